"""Wafer maps on a bench: the dry run, the map, and going on with one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

from vnalab.bench.chuck import Chuck
from vnalab.bench.limits import millimetres
from vnalab.bench.records import describe_changes, teach_again
from vnalab.bench.settings import Bench, read_bench
from vnalab.calibration.calibration import Calibration
from vnalab.errors import InputError, InstrumentError, Stopped, located
from vnalab.files.names import unused_path
from vnalab.files.quantities import show
from vnalab.files.reading import PathLike
from vnalab.kits.kit import Kit, read_kit
from vnalab.rf.sweep import Sweep
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.runs.map_results import Bins, Tally
from vnalab.runs.map_run import MapRun
from vnalab.runs.store import holding_run
from vnalab.sequencer.calibrating import CalibrationSequencer
from vnalab.sequencer.drift import DriftWatch
from vnalab.sequencer.events import Listener, Notice, ignore
from vnalab.sequencer.hooks import require_hook
from vnalab.sequencer.mapping import MapSequencer
from vnalab.sequencer.operator import Operator, Prompt, Unattended
from vnalab.sequencer.rig import Rig
from vnalab.wafers.alignment import Alignment
from vnalab.wafers.layout import Layout, lay_out, parse_cell
from vnalab.wafers.picture import draw
from vnalab.wafers.plan import WaferFile, read_wafer
from vnalab.wafers.route import length_of
from vnalab.workflows.connecting import connected_for, current_bench, with_whole_sweep
from vnalab.workflows.guided import prepare
from vnalab.workflows.map_checks import check_map
from vnalab.workflows.measuring import bench_for, confirm_spacing, require_fit
from vnalab.workflows.offline import usable_calibration


@dataclass(frozen=True)
class _Order:
    """What one sitting is to do. `again` are targets to measure again, and `fresh` a calibration to go on with."""

    alignment: Alignment
    hook: object
    again: frozenset[int] = frozenset()
    fresh: Calibration | None = None
    force: bool = False
    same_device: float | None = None


def dry_run_map(
    bench: PathLike, calibration: Calibration | PathLike, wafer: PathLike, *, force: bool = False
) -> list[str]:
    """The map and its duration, with every target checked against the limits. No instrument is touched."""
    usable, plan = usable_calibration(calibration, force), read_wafer(wafer)
    settings, layout = (
        bench_for(_as_calibrated(read_bench(bench), usable), usable, force, ignore),
        lay_out(plan),
    )
    _, warnings = check_map(settings, plan, layout, _monitor_kit(plan), usable)
    return [*describe_map(settings, layout), *warnings]


def _as_calibrated(bench: Bench, calibration: Calibration) -> Bench:
    """For a dry run, the operator's channel is taken to sweep as the calibration did."""
    if bench.known_sweep is not None:
        return bench
    if "sweep" not in calibration.provenance:
        raise InputError(
            f"{bench.origin}: a dry run does not ask channel {bench.vna.channel} for its sweep, and the calibration "
            "records none. State all of it under [sweep], with type and averages."
        )
    return replace(bench, known_sweep=Sweep.restored(calibration.provenance["sweep"]))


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
    settings = with_whole_sweep(settings, emit)
    settings, layout, kit = bench_for(settings, usable, force, emit), lay_out(plan), _monitor_kit(plan)
    alignment, warnings = check_map(settings, plan, layout, kit, usable)
    if hook is not None:
        require_hook(hook)
    with holding_run(out):
        run = MapRun.create(out, settings, plan, layout, kit, usable, hooked=hook is not None, forced=force)
        _confirm_wafer(run, settings, operator, emit, warnings)
        return _carry_out(run, _Order(alignment, hook), operator, emit)


def _confirm_wafer(
    run: MapRun, bench: Bench, operator: Operator, emit: Listener, warnings: Sequence[str] = ()
) -> None:
    emit(Notice("\n".join([*describe_map(bench, run.layout), *warnings])))
    question = Prompt("Does the wafer lie on the chuck as shown? Then the chuck will move.", True)
    if operator.ask(question).action != "proceed":
        raise Stopped("Stopped before anything moved. Park the chuck before you handle the wafer.")
    run.note(confirmed=True)


def resume_map(
    run: MapRun,
    redo: Iterable[str],
    damaged: Iterable[str],
    bench: PathLike | None,
    calibration: Calibration | PathLike | None,
    hook: object,
    force: bool,
    operator: Operator,
    emit: Listener,
) -> Tally:
    state, layout = run.state, run.layout
    again = frozenset(number for name in redo for number in layout.numbers_of(parse_cell(name)))
    again |= set(map(int, damaged))
    if state.finished and not again:
        emit(Notice("The run is already complete."))
        return Bins(layout, run.results()).tally(state.touchdowns)
    if state.hooked and hook is None:
        raise InputError(
            f"{run.folder} was measured with a hook, and the other dies need the same. Give it with --hook."
        )
    fresh = None if calibration is None else usable_calibration(calibration, force)
    latest = fresh or run.calibration(state.calibrations)
    settings = current_bench(run, bench, emit)
    if fresh or not run.has_touchdowns:
        fitted = bench_for(settings, latest, force or state.forced, emit)
        if run.has_touchdowns and fitted is not settings:
            raise InputError(
                "That calibration is for another sweep than the run's. Calibrate with the run's sweep."
            )
        settings = fitted
    wafer = _as_it_is_now(run)
    alignment, _ = check_map(settings, wafer, layout, run.kit() if wafer.tables.drift else None, latest)
    if state.confirmed and run.has_touchdowns:
        _confirm_untouched(wafer, operator)
    else:
        _confirm_wafer(run, settings, operator, emit)
    order = _Order(alignment, hook, again, fresh, force, wafer.tables.contact.same_device)
    return _carry_out(run, order, operator, emit)


def _confirm_untouched(wafer: WaferFile, operator: Operator) -> None:
    """A stop is just when people unload a wafer."""
    spacing = wafer.tables.spacing
    probes = f", with the probes {show(spacing, 'm')} apart" if spacing else ""
    text = (
        f"Does the same wafer still lie there, untouched{probes}? Its last good die will be measured again."
    )
    if operator.ask(Prompt(text, True)).action != "proceed":
        raise Stopped("Stopped before anything moved. For another wafer, start a new map.")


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


def _as_it_is_now(run: MapRun) -> WaferFile:
    """Like the bench's heights, the alignment comes from the file as it is now, if that is still there."""
    if not run.state.wafer_file.exists():
        return run.wafer
    now, tables = read_wafer(run.state.wafer_file), run.wafer.tables
    current = {
        "alignment": now.tables.alignment,
        "aligned_height": now.tables.aligned_height,
        "contact": tables.contact.model_copy(update={"same_device": now.tables.contact.same_device}),
    }
    return replace(run.wafer, tables=tables.model_copy(update=current), origin=now.origin)


def _carry_out(run: MapRun, order: _Order, operator: Operator, emit: Listener) -> Tally:
    """The run is changed only once the instruments have answered, and suit the calibration."""
    bench, tables, state = order.alignment.bench, run.wafer.tables, run.state
    latest = order.fresh or run.calibration(state.calibrations)
    forced = order.force or (state.forced and not order.fresh)
    with connected_for(run, bench, operator, emit, partial(require_fit, latest, forced)) as rig:
        if rig.chuck:
            _require_same_loading(run, rig.chuck, bench)
            _prepare_probes(run, rig, latest, ask=bool(order.fresh) or not run.has_touchdowns)
        run.note(forced=forced)
        if order.fresh:
            run.add_calibration(order.fresh)
        drift = None
        if tables.drift and rig.chuck:
            drift = DriftWatch(run, tables.drift, rig, partial(_recalibrate, run, latest.method, rig))
        return MapSequencer(run, order.alignment, rig, drift, order.hook).run(order.again, order.same_device)


def _prepare_probes(run: MapRun, rig: Rig, calibration: Calibration, ask: bool) -> None:
    """A run that goes on as it was has asked about the spacing together with the wafer."""
    tables = run.wafer.tables
    spacing = tables.spacing or (run.kit().structure(tables.drift.monitor).spacing if tables.drift else None)
    if spacing is None and rig.hands is not None:
        rig.hands.set_up_for_wafer()
    elif ask:
        confirm_spacing(rig, "The wafer", spacing, calibration)
    else:
        rig.expect_spacing("The wafer", spacing)


def _require_same_loading(run: MapRun, chuck: Chuck, bench: Bench) -> None:
    """What the prober says of the wafer is noted at the start, and must be the same when the run goes on."""
    site, state = run.wafer.tables.site, run.state
    chuck.lookout.require_same_frame(site)
    frame, wafer_id = chuck.lookout.frame(site), chuck.lookout.wafer_id()
    if not run.has_touchdowns:
        run.note(frame=frame, wafer_id=wafer_id)
    elif state.wafer_id and wafer_id and state.wafer_id != wafer_id:
        raise InstrumentError(
            f"The station holds wafer {wafer_id!r:.60}, but the run began on {state.wafer_id!r:.60}. Load that "
            "one, or start a new map."
        )
    # A site with a record has just been held against the frame, and may have been taught since.
    elif bench.site(site).taught is None and (changes := describe_changes(state.frame, frame)):
        raise InstrumentError(f"Since the run began, {changes}. If it is the same wafer, {teach_again(site)}")


def _recalibrate(parent: MapRun, method: str, rig: Rig, number: int) -> Calibration:
    """Into a run of its own, inside the map's. One that was cut short is stale by now, and is left alone."""
    folder = unused_path(parent.folder, f"calibration-{number}")
    kit, rules = parent.kit(), parent.wafer.tables.drift
    assert rules is not None
    assert rig.chuck is not None
    kit.origin = parent.facts["kit"]
    recipe, placements = prepare(rig.bench, kit, method)
    with holding_run(folder):
        run = CalibrationRun.begin(folder, rig.bench, kit, {"method": method}, [])
        run.bind(rig.bench, rig.analyzer.identity, rig.chuck.identity, rig.stimulus)
        sequencer = CalibrationSequencer(
            run, recipe, placements, rig.bench, rig.analyzer, rig.chuck, Unattended(), ignore
        )
        sequencer.probes_are_at(kit.structure(rules.monitor).spacing)
        calibration = sequencer.run()
        run.finish(calibration)
    if calibration.verdict == "fail":
        raise InstrumentError(
            f"The new calibration in {folder} has failed. Calibrate by hand, and give that to resume with --cal."
        )
    rig.tell(f"Calibration {number}: verdict {calibration.verdict}.")
    return calibration
