"""Guided calibration on a bench: calibrate, its dry run, and resume."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from vnalab.bench.settings import Bench, read_bench
from vnalab.calibration.calibration import Calibration, read_calibration
from vnalab.calibration.saving import save_guarded
from vnalab.drivers.registry import prober_opener
from vnalab.errors import InputError, InstrumentError, Stopped, located
from vnalab.files import PathLike
from vnalab.jobs.recipe import Recipe
from vnalab.kits.kit import Kit, read_kit
from vnalab.runs.solving import run_job
from vnalab.runs.store import Run
from vnalab.sequencer.calibrating import CalibrationSequencer, standard_named
from vnalab.sequencer.events import Listener, Notice, ignore
from vnalab.sequencer.operator import Operator, Unattended
from vnalab.sequencer.plan import Placement, list_moves
from vnalab.sequences import sequence_for
from vnalab.workflows.connecting import connected_analyzer, connected_chuck
from vnalab.workflows.planning import recipe_for


def dry_run(bench: PathLike, kit: PathLike, method: str, *, manual: bool = False) -> list[str]:
    """The steps and moves of a calibration, checked against the limits. No instrument is touched."""
    settings = _station(read_bench(bench), manual)
    return list_moves(settings, _plan(settings, read_kit(kit), method)[1])


def calibrate(
    bench: PathLike,
    kit: PathLike,
    method: str,
    out: PathLike,
    *,
    manual: bool = False,
    operator: Operator | None = None,
    on_event: Listener | None = None,
) -> Calibration:
    """Run a guided calibration into the folder `out`. Without an operator, routine prompts are answered."""
    settings, standards = _station(read_bench(bench), manual), read_kit(kit)
    recipe, placements = _plan(settings, standards, method)
    run = Run.create(out, settings, standards, recipe.method.name)
    return _carry_out(run, recipe, placements, settings, operator, on_event or ignore)


def resume(
    run: PathLike,
    *,
    redo: Iterable[str] = (),
    bench: PathLike | None = None,
    operator: Operator | None = None,
    on_event: Listener | None = None,
) -> Calibration:
    """Go on with a run, measuring the standards in `redo` again. Sweep and kit stay those of the run."""
    stored, emit = Run.open(run), on_event or ignore
    facts, kit = stored.facts, stored.kit()
    placements = sequence_for(recipe_for(stored.bench(), kit, facts["method"]))
    again = [standard_named(name, placements) for name in ([redo] if isinstance(redo, str) else redo)]
    if not again and all(placement.standard in stored.measured_times() for placement in placements):
        if "finished" in facts and (saved := stored.folder / Path(facts["calibration"]).name).exists():
            emit(Notice("The run is already complete."))
            return read_calibration(saved)
        # The run may have been killed in contact, so a chuck still has to be lowered.
        if "finished" in facts or facts["manual"]:
            return _save(stored, run_job(stored).solve(), emit)
    settings = _station(_current_bench(stored, bench), facts["manual"])
    recipe, placements = _plan(settings, kit, facts["method"])
    for name in again:
        stored.discard(name)
    return _carry_out(stored, recipe, placements, settings, operator, emit)


def _station(bench: Bench, manual: bool) -> Bench:
    return replace(bench, prober=None) if manual else bench


def _current_bench(run: Run, path: PathLike | None) -> Bench:
    """Heights and addresses come from the file as it is now: a stored height could be out of date."""
    if path is None:
        path = Path(run.facts["bench"])
        if not path.exists():
            raise InputError(f"{path}, the bench file of {run.folder}, is gone. Give it with --bench.")
    original, current = run.bench(), read_bench(path)
    if not run.measured_times():
        return current
    if current.wiring != original.wiring:
        raise InputError(f"{path}: the ports were {original.wiring} when the run began. Restore them.")
    return replace(current, sweep=original.sweep)


def _plan(bench: Bench, kit: Kit, method: str) -> tuple[Recipe, list[Placement]]:
    """Everything that can be refused without an instrument is refused here."""
    recipe = recipe_for(bench, kit, method)
    placements = sequence_for(recipe)
    if bench.prober is not None:
        with located(bench.origin):
            prober_opener(bench.prober)
    list_moves(bench, placements)
    return recipe, placements


def _carry_out(
    run: Run,
    recipe: Recipe,
    placements: list[Placement],
    bench: Bench,
    operator: Operator | None,
    emit: Listener,
) -> Calibration:
    try:
        with ExitStack() as stack:
            # The chuck is entered last, so that it is the first thing made safe.
            analyzer, stimulus = stack.enter_context(connected_analyzer(bench, emit))
            chuck = stack.enter_context(connected_chuck(bench, emit)) if bench.prober else None
            run.bind(bench, analyzer.identity, chuck.identity if chuck else "manual", stimulus)
            sequencer = CalibrationSequencer(
                run, recipe, placements, bench, analyzer, chuck, operator or Unattended(), emit
            )
            return _save(run, sequencer.run(), emit)
    except (InstrumentError, Stopped, KeyboardInterrupt) as error:
        error.add_note(f"What was measured is kept. Go on with: vnalab resume {run.folder}")
        raise


def _save(run: Run, calibration: Calibration, emit: Listener) -> Calibration:
    path = save_guarded(calibration, run.calibration_file)
    run.finish(path)
    emit(Notice(f"Saved {path}"))
    return calibration
