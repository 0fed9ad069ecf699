"""Wafer maps on a bench: the dry run, the map, and going on with one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Analyzer, Stimulus
from vnalab.bench.limits import millimetres, route
from vnalab.bench.settings import Bench, read_bench
from vnalab.calibration.calibration import Calibration
from vnalab.errors import InputError, InstrumentError, Stopped, located
from vnalab.files import PathLike, unused_path
from vnalab.kits.kit import Kit, read_kit
from vnalab.quantities import show
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.runs.map_results import Bins, Tally
from vnalab.runs.map_run import MapRun
from vnalab.runs.store import holding_run
from vnalab.sequencer.calibrating import CalibrationSequencer
from vnalab.sequencer.drift import DriftWatch, monitor_position
from vnalab.sequencer.events import Listener, Notice, ignore
from vnalab.sequencer.hooks import require_hook
from vnalab.sequencer.mapping import MapSequencer
from vnalab.sequencer.operator import Operator, Prompt, Unattended
from vnalab.wafers.alignment import Alignment, align, check_reach
from vnalab.wafers.evaluation import check_plan
from vnalab.wafers.layout import Layout, lay_out, parse_cell
from vnalab.wafers.picture import draw
from vnalab.wafers.plan import DriftRules, WaferFile, read_wafer
from vnalab.wafers.route import length_of
from vnalab.workflows.connecting import connected_for, current_bench
from vnalab.workflows.guided import prepare
from vnalab.workflows.measuring import bench_for, confirm_spacing, require_same_analyzer
from vnalab.workflows.offline import usable_calibration


def dry_run_map(
    bench: PathLike, calibration: Calibration | PathLike, wafer: PathLike, *, force: bool = False
) -> list[str]:
    """The map and its duration, with every target checked against the limits. No instrument is touched."""
    usable, plan = usable_calibration(calibration, force), read_wafer(wafer)
    settings, layout = bench_for(read_bench(bench), usable, force, ignore), lay_out(plan)
    _, warnings = _check(settings, plan, layout, _monitor_kit(plan), usable)
    return [*describe_map(settings, layout), *warnings]


def map_wafer(
    bench: PathLike,
    calibration: Calibration | PathLike,
    wafer: PathLike,
    out: PathLike,
    *,
    hook: object = None,
    force: bool = False,
    operator: Operator | None = None,
    on_event: Listener | None = None,
) -> Tally:
    """Measure a wafer into the folder `out`. `hook` has `before(target)`, `after(target)` or both."""
    usable, operator, emit = (
        usable_calibration(calibration, force),
        operator or Unattended(),
        on_event or ignore,
    )
    settings, plan = read_bench(bench), read_wafer(wafer)
    settings, layout, kit = bench_for(settings, usable, force, emit), lay_out(plan), _monitor_kit(plan)
    alignment, warnings = _check(settings, plan, layout, kit, usable)
    if hook is not None:
        require_hook(hook)
    with holding_run(out):
        run = MapRun.create(out, settings, plan, layout, kit, usable, hooked=hook is not None, forced=force)
        _confirm_wafer(run, settings, operator, emit, warnings)
        return _carry_out(run, alignment, hook, operator, emit)


def _confirm_wafer(
    run: MapRun, bench: Bench, operator: Operator, emit: Listener, warnings: Sequence[str] = ()
) -> None:
    emit(Notice("\n".join([*describe_map(bench, run.layout), *warnings])))
    question = Prompt("Does the wafer lie on the chuck as shown? Then the chuck will move.", True)
    if operator.ask(question).action != "proceed":
        raise Stopped("Stopped before anything moved.")
    run.note(confirmed=True)


def resume_map(
    run: MapRun,
    redo: Iterable[str],
    bench: PathLike | None,
    calibration: Calibration | PathLike | None,
    hook: object,
    force: bool,
    operator: Operator,
    emit: Listener,
) -> Tally:
    facts, layout = run.facts, run.layout
    again = [str(number) for name in redo for number in layout.numbers_of(parse_cell(name))]
    if "finished" in facts and not again:
        emit(Notice("The run is already complete."))
        return Bins(layout, run.results()).tally(facts["touchdowns"])
    if facts["hooked"] and hook is None:
        raise InputError(
            f"{run.folder} was measured with a hook, and the other dies need the same. Give it with --hook."
        )
    latest = (
        run.calibration(facts["calibrations"])
        if calibration is None
        else usable_calibration(calibration, force)
    )
    settings = current_bench(run, bench)
    if calibration is not None or not run.has_touchdowns:
        fitted = bench_for(settings, latest, force or facts["forced"], emit)
        if run.has_touchdowns and fitted is not settings:
            raise InputError(
                "That calibration is for another sweep than the run's. Calibrate with the run's sweep."
            )
        settings = fitted
    alignment, _ = _check(
        settings, _realigned(run), layout, run.kit() if run.wafer.tables.drift else None, latest
    )
    # After a finished map, another wafer may well lie on the chuck.
    if "finished" in facts or "confirmed" not in facts:
        _confirm_wafer(run, settings, operator, emit)
    return _carry_out(
        run, alignment, hook, operator, emit, again, None if calibration is None else latest, force
    )


def describe_map(bench: Bench, layout: Layout) -> list[str]:
    points, sweep = layout.all_points(), bench.sweep
    sweeps = 2 * len(bench.routes) if bench.routes else bench.ports ** (2 if bench.test_set else 1)
    seconds = len(layout) * sweeps * sweep.averages * len(sweep.frequency) / sweep.if_bandwidth
    if (stage := bench.prober) is not None:
        gap = max((site.separation or 250e-6 for site in bench.sites.values()), default=0)
        seconds += (length_of(points) + len(layout) * (gap + 3 * stage.backlash)) / stage.speed + len(
            layout
        ) * gap / stage.contact_speed
    return [
        *draw(layout),
        f"{len(layout.route)} of {len(layout.cells)} dies, {len(layout)} touchdowns, "
        f"{millimetres(length_of(points))} of travel.",
        f"Sweeps and moves take about {timedelta(seconds=round(seconds))}, without retries and drift checks.",
    ]


def _monitor_kit(wafer: WaferFile) -> Kit | None:
    with located(f"{wafer.origin}: drift.kit"):
        return None if wafer.tables.drift is None else read_kit(wafer.folder.path(wafer.tables.drift.kit))


def _realigned(run: MapRun) -> WaferFile:
    """Like the bench's heights, the alignment comes from the file as it is now, if that is still there."""
    if not Path(run.facts["wafer"]).exists():
        return run.wafer
    now = read_wafer(run.facts["wafer"])
    taught = {"alignment": now.tables.alignment, "aligned_height": now.tables.aligned_height}
    return replace(run.wafer, tables=run.wafer.tables.model_copy(update=taught), origin=now.origin)


def _check(
    bench: Bench, wafer: WaferFile, layout: Layout, kit: Kit | None, calibration: Calibration
) -> tuple[Alignment, list[str]]:
    """Everything that can be refused without an instrument is refused here. Also returns any warnings."""
    check_plan(wafer, calibration)
    tables = wafer.tables
    if bench.prober is None:
        if tables.drift:
            raise InputError(
                f"{wafer.origin}: a manual station cannot return to a monitor standard. Remove [drift]."
            )
        return Alignment(bench, tables.site), []
    alignment = align(bench, wafer, layout)
    check_reach(alignment, layout)
    if not (tables.drift and kit):
        return alignment, []
    with located(f"{wafer.origin}: drift"):
        return alignment, _check_drift(bench, tables.drift, tables.spacing, kit, calibration.method)


def _check_drift(
    bench: Bench, rules: DriftRules, of_devices: float | None, kit: Kit, method: str
) -> list[str]:
    """Returns a warning if recalibrating needs an operator: better said in the evening than found in the morning."""
    route(bench, monitor_position(bench, kit, rules.monitor)[1], "the monitor")
    spacing = kit.structure(rules.monitor).spacing
    if spacing and of_devices and abs(spacing - of_devices) > 1e-6:
        raise InputError(
            f"the monitor needs the probes {show(spacing, 'm')} apart, unlike the devices. Choose another."
        )
    placements = prepare(bench, kit, method)[1] if rules.action == "recalibrate" else []
    if not any(item.turned or (spacing and item.spacing not in (None, spacing)) for item in placements):
        return []
    return [
        f"Warning: past the drift limit this run will stop, because {method} needs an operator to "
        "move a probe or the substrate. To run unattended, calibrate with standards at the monitor's spacing."
    ]


def _carry_out(
    run: MapRun,
    alignment: Alignment,
    hook: object,
    operator: Operator,
    emit: Listener,
    again: Sequence[str] = (),
    fresh: Calibration | None = None,
    force: bool = False,
) -> Tally:
    """The run is changed only once the instruments have answered, and suit the calibration."""
    bench, tables, facts = alignment.bench, run.wafer.tables, run.facts
    latest, forced = fresh or run.calibration(facts["calibrations"]), force or (facts["forced"] and not fresh)
    with connected_for(run, bench, emit) as (analyzer, stimulus, chuck):
        if not forced:
            require_same_analyzer(bench, analyzer.identity, latest)
        if chuck and (fresh or not run.has_touchdowns):
            confirm_spacing("The wafer", tables.spacing, latest, analyzer, operator)
        run.note(forced=forced)
        if fresh:
            run.add_calibration(fresh)
        run.discard(*again)
        drift = None
        if tables.drift and chuck:
            recalibrate = partial(_recalibrate, run, latest.method, bench, analyzer, stimulus, chuck, emit)
            drift = DriftWatch(run, tables.drift, bench, analyzer, chuck, recalibrate, emit)
        return MapSequencer(run, alignment, analyzer, chuck, drift, hook, operator, emit).run()


def _recalibrate(
    parent: MapRun,
    method: str,
    bench: Bench,
    analyzer: Analyzer,
    stimulus: Stimulus,
    chuck: Chuck,
    emit: Listener,
    number: int,
) -> Calibration:
    """Into a run of its own, inside the map's. One that was cut short is stale by now, and is left alone."""
    folder = unused_path(parent.folder, f"calibration-{number}")
    kit, rules = parent.kit(), parent.wafer.tables.drift
    assert rules is not None
    kit.origin = parent.facts["kit"]
    recipe, placements = prepare(bench, kit, method)
    with holding_run(folder):
        run = CalibrationRun.begin(folder, bench, kit, {"method": method}, [])
        run.bind(bench, analyzer.identity, chuck.identity, stimulus)
        sequencer = CalibrationSequencer(
            run, recipe, placements, bench, analyzer, chuck, Unattended(), ignore
        )
        sequencer.probes_are_at(kit.structure(rules.monitor).spacing)
        calibration = sequencer.run()
        run.finish(calibration)
    if calibration.verdict == "fail":
        raise InstrumentError(
            f"The new calibration in {folder} has failed. Calibrate by hand, and give that to resume with --cal."
        )
    emit(Notice(f"Calibration {number}: verdict {calibration.verdict}."))
    return calibration
