import { badge, element, statusLine } from "./dom.js";
import { drawStandard, drawSubstrate } from "./drawings.js";
import { idle, reply, start, state, turnTo, watchBlocks } from "./server.js";
import { button, choices, div, fill, hint, link, Pedal, tick } from "./widgets.js";

function methodChooser(onLeave) {
  const [methods, pedal, refused] = [div("methods"), new Pedal(), element("details")];
  const [manual, unpaced] = [
    tick("I place the standards by hand"),
    tick("Let the chuck go on without asking", true),
  ];
  const [back, sweep] = [button("Back to the last calibration", onLeave), hint("")];
  const node = div(
    "chooser stack",
    element("h2", {}, "Choose a method"),
    sweep,
    methods,
    refused,
    div("spacer"),
    div("row", manual, unpaced, back),
    pedal.node,
  );
  const method = () => methods.querySelector(":checked")?.value;
  const option = ({ name, summary, touchdowns, spacings }, index) =>
    element(
      "label",
      { className: "card method" },
      element("input", {
        type: "radio",
        name: "method",
        value: name,
        checked: name === "srm-half" || !index,
        onclick: (event) => event.detail && event.target.blur(),
      }),
      element("b", {}, name),
      element("span", {}, summary),
      element("small", {}, `${touchdowns} touchdowns${spacings > 1 ? `, ${spacings} probe spacings` : ""}`),
    );
  manual.input.onchange = () => (unpaced.hidden = manual.input.checked);
  function update() {
    const { setup } = state;
    const others = setup.methods.filter((item) => item.refusal);
    sweep.textContent = `${setup.ports} ports, ${setup.sweep_words}. The sweep is set under Bench.`;
    fill(methods, setup.methods, () => setup.methods.filter((item) => !item.refusal).map(option));
    fill(
      refused,
      others,
      () =>
        others.length > 0 && [
          element("summary", {}, `${others.length} more that this kit and bench do not support`),
          ...others.map((item) => hint(`${item.name}: ${item.refusal}`)),
        ],
    );
    refused.hidden = !others.length;
    manual.hidden = !setup.prober;
    unpaced.hidden = !setup.prober || manual.input.checked;
    back.hidden = !state.calibration?.placements.length;
    const begin = () => {
      start("calibrate", { method: method(), manual: manual.input.checked, unpaced: unpaced.input.checked });
      onLeave();
    };
    pedal.set(idle() ? "Start the calibration" : "Working…", idle() && method() ? begin : null);
  }
  return { node, update };
}

function step(item, index, run, next, redo) {
  const measured = run.measured.includes(item.standard);
  const suspected = run.suspects?.includes(item.standard);
  const level = suspected ? run.verdict : (run.checks[item.standard]?.level ?? "pass");
  const mark =
    item === next
      ? badge("busy", "now")
      : measured
        ? badge(level, suspected ? "suspect" : level === "pass" ? "done" : "check")
        : null;
  const again =
    measured &&
    Object.assign(
      button("Redo", () => redo(item.standard), "small"),
      { disabled: !redo, ariaLabel: `Redo ${item.role}` },
    );
  return element(
    "li",
    { className: item === next ? "next" : "" },
    element("span", { className: "name" }, `${index + 1}. ${item.role}`),
    mark,
    again,
  );
}

function finishingTools() {
  const [structure, name, replace] = [
    element("select", { ariaLabel: "Structure" }),
    element("input", { value: "vnalab", ariaLabel: "Cal set name" }),
    tick("replace"),
  ];
  const report = link("Report", "");
  const node = element(
    "fieldset",
    { className: "stack" },
    div(
      "row",
      structure,
      button("Verify", () => start("verify", { structure: structure.value })),
    ),
    div(
      "row",
      name,
      replace,
      button("Upload", () => start("upload", { name: name.value, replace: replace.input.checked })),
    ),
    div("row", link("Save .vcal", "/download/calibration.vcal"), report),
  );
  function update(run) {
    const own = run.measured.map((standard) => [standard, `${standard} (drift)`]);
    choices(structure, [
      ...state.setup.defined
        .filter((standard) => !run.measured.includes(standard))
        .map((standard) => [standard]),
      ...own,
    ]);
    report.href = `/download/report/${encodeURIComponent(run.run)}`;
    Object.assign(node, { hidden: !run.finished, disabled: !idle() });
  }
  return { node, update };
}

export function calibratePage(root) {
  let choosing = false;
  const choose = (wanted) => {
    choosing = wanted;
    update();
  };
  const [chooser, tools, pedal] = [methodChooser(() => choose(false)), finishingTools(), new Pedal()];
  const [steps, title, pictures, check] = [
    element("ol", { className: "steps" }),
    element("h3"),
    div("pictures"),
    div(""),
  ];
  const [trace, result, words] = [
    div("charts"),
    div("blocks scrolls"),
    element("p", { className: "instruction" }),
  ];
  const [poorly, keep] = [
    tick("Simulate a poor touchdown"),
    button("Keep it as it is", () => reply({ action: "keep" })),
  ];
  const known = element("p", { className: "hint" });
  const another = button("New calibration", () => choose(true));
  const work = div("work", div("card stack", pictures), trace);
  const guided = div(
    "guided",
    div("card stack", title, steps, known, tools.node, another),
    div(
      "stack",
      work,
      result,
      check,
      div("prompt", div("stack", words, div("row", poorly, keep)), pedal.node),
    ),
  );
  root.append(chooser.node, guided);
  const refresh = { trace: watchBlocks("trace", trace), result: watchBlocks("result", result) };

  function takePoorly() {
    const wanted = poorly.input.checked;
    poorly.input.checked = false;
    return { poorly: wanted };
  }

  function update(ours = true) {
    const run = state.calibration;
    const guiding = Boolean(run) && (run.placements.length > 0 || !idle()) && !(choosing && idle());
    [chooser.node.hidden, guided.hidden] = [guiding, !guiding];
    if (!guiding) return chooser.update();
    const prompt = ours ? state.prompt : null;
    const next = run.placements.find((item) =>
      prompt?.retry ? item.standard === prompt.standard : !run.measured.includes(item.standard),
    );
    const solved = Boolean(run.verdict) && !next;
    const midRun = prompt && state.activity !== "verify";
    const redo = idle()
      ? (standard) => start("resume_calibration", { redo: standard })
      : midRun
        ? (standard) => reply({ action: "redo", standard })
        : null;
    title.textContent = `${run.method}: ${run.measured.length} of ${run.placements.length} measured`;
    fill(steps, [run, next, idle(), Boolean(midRun)], () =>
      run.placements.map((item, index) => step(item, index, run, next, redo)),
    );
    tools.update(run);
    Object.assign(known, { textContent: `So far: ${run.known}`, hidden: solved || !run.known });
    another.hidden = !idle();
    [work.hidden, result.hidden] = [solved, !solved];
    const shown = next ?? run.placements.at(-1);
    fill(
      pictures,
      [shown, run.measured],
      () =>
        shown && [
          element("h3", {}, `Under the probes: ${shown.role}`),
          drawStandard(shown),
          drawSubstrate(state.setup.structures, shown.structure, run.measured),
        ],
    );
    const latest = !solved && run.checks[run.latest];
    fill(
      check,
      [latest, run.latest],
      () =>
        latest &&
        statusLine(latest.level, latest.level === "pass" ? `${run.latest}: ${latest.text}` : latest.text),
    );
    words.textContent =
      prompt?.text ??
      (!idle()
        ? (next?.instruction ?? "")
        : run.finished
          ? `Saved as ${run.run}.`
          : "Stopped. What was measured is kept.");
    poorly.hidden = !(state.demo && prompt?.standard && !prompt.routine);
    keep.hidden = !prompt?.retry;
    const label = prompt?.retry
      ? "Measure it again"
      : prompt?.standard
        ? `Measure ${next?.role ?? prompt.standard}`
        : "Finish and save";
    if (!ours) pedal.set("Working…");
    else if (pedal.followActivity(label, takePoorly));
    else if (run.finished) pedal.set("Next: live sweep", () => turnTo("live"));
    else pedal.set("Go on", () => start("resume_calibration"));
    refresh[solved ? "result" : "trace"]();
  }
  return { update };
}
