import { badge, element, statusLine } from "./dom.js";
import { idle, start, state, turnTo } from "./server.js";
import { button, card, div, field, fill, hint, Pedal } from "./widgets.js";

const LABELS = {
  start: "Start",
  stop: "Stop",
  points: "Points",
  if_bandwidth: "IF bandwidth",
  power: "Power",
  averages: "Averages",
  power_slope: "Power slope",
  source_attenuation: "Source attenuation",
  receiver_attenuation: "Receiver attenuation",
  max_power: "Power limit",
};
const LEVELS = { ok: "pass", note: "warn", fault: "fail" };

function instrument(address, checks = []) {
  const identity = checks.find((check) => check.subject === "identity")?.detail;
  const sweep = checks.find((check) => check.subject === "sweep" && check.outcome === "ok")?.detail;
  const troubles = checks.filter((check) => check.outcome !== "ok");
  const failed = troubles.some((check) => check.outcome === "fault");
  const line = (check) => element("li", {}, badge(LEVELS[check.outcome], check.subject), ` ${check.detail}`);
  return [
    element(
      "p",
      { className: "large" },
      checks.length ? badge(failed ? "fail" : "pass", failed ? "Fault" : "Ready") : "Not connected",
    ),
    identity && element("p", {}, identity.replaceAll(",", " · ")),
    hint(address),
    sweep && hint(`Sweep: ${sweep}`),
    ...troubles.map((check) => statusLine(LEVELS[check.outcome], `${check.subject}: ${check.detail}`)),
    checks.length > 0 &&
      element(
        "details",
        {},
        element("summary", {}, `All ${checks.length} checks`),
        element("ul", {}, ...checks.map(line)),
      ),
  ];
}

export function benchPage(root) {
  const [analyzer, prober, files] = [div("stack"), div("stack"), div("stack")];
  const inputs = Object.fromEntries(Object.keys(LABELS).map((key) => [key, element("input", { name: key })]));
  const asChannel = element("option", { value: "" }, "as the channel");
  const type = element(
    "select",
    {},
    element("option", {}, "linear"),
    element("option", {}, "log"),
    asChannel,
  );
  const value = (key) => {
    const text = inputs[key].value.trim();
    return ["points", "averages"].includes(key) && /^\d+$/.test(text) ? Number(text) : text;
  };
  const sweep = () => ({
    type: type.value,
    ...Object.fromEntries(Object.keys(LABELS).map((key) => [key, value(key)])),
  });
  const form = element(
    "fieldset",
    { className: "stack" },
    div(
      "fields",
      ...Object.keys(LABELS).map((key) => field(LABELS[key], inputs[key])),
      field("Spacing", type),
    ),
    div(
      "row",
      button("Save to the bench file", () => start("set_sweep", { sweep: sweep() })),
    ),
  );
  const [pedal, note] = [new Pedal(), hint("")];
  root.append(
    div("stack", card("Analyzer", analyzer), card("Probe station", prober)),
    div("stack", card("Sweep", form, note), card("Files", files), pedal.node),
  );
  let shownSweep;
  return {
    update() {
      const { setup, checks = {} } = state;
      fill(analyzer, [setup.analyzer, checks.analyzer], () => instrument(setup.analyzer, checks.analyzer));
      fill(prober, [setup.prober, checks.prober], () =>
        instrument(setup.prober ?? "A manual station", checks.prober),
      );
      fill(files, [setup.bench, setup.kit], () => [
        hint(`Bench: ${setup.bench}`),
        hint(`Kit: ${setup.kit}`),
        state.demo && hint("This bench is simulated."),
      ]);
      if (shownSweep !== JSON.stringify([setup.sweep, setup.channel])) {
        shownSweep = JSON.stringify([setup.sweep, setup.channel]);
        for (const key in inputs) {
          inputs[key].value = setup.sweep[key] ?? "";
          inputs[key].placeholder = setup.channel && key !== "max_power" ? `as channel ${setup.channel}` : "";
        }
        asChannel.hidden = !setup.channel;
        type.value = setup.sweep.type ?? "";
      }
      const segmented = setup.sweep.type === "segmented";
      form.disabled = segmented || !idle();
      note.textContent = segmented
        ? "A segmented sweep is changed in the bench file."
        : "New frequencies or attenuations need a new calibration. A semicolon parts the ports' values.";
      const all = Object.values(checks).flat();
      if (!idle()) pedal.set("Working…");
      else if (all.length && all.every((check) => check.outcome !== "fault"))
        pedal.set("Next: calibrate", () => turnTo("calibrate"));
      else pedal.set("Connect and check", () => start("connect"));
    },
  };
}
