"""Going on with a run of either kind."""

from collections.abc import Iterable

from vnalab.calibration.calibration import Calibration
from vnalab.errors import InputError
from vnalab.files.reading import PathLike
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.runs.map_results import Tally
from vnalab.runs.map_run import MapRun
from vnalab.runs.store import holding_run, kind_of
from vnalab.sequencer.events import Listener, Notice, ignore
from vnalab.sequencer.operator import Operator, Unattended
from vnalab.workflows.guided import resume_calibration
from vnalab.workflows.mapping import resume_map


def resume(
    run: PathLike,
    *,
    redo: Iterable[str] = (),
    bench: PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    hook: object = None,
    force: bool = False,
    operator: Operator | None = None,
    on_event: Listener | None = None,
) -> Calibration | Tally:
    """Go on with a run, measuring again the standards, or the dies ("col,row"), in `redo`.

    Sweep and kit stay those of the run. A map may be given a new `calibration`, and needs its `hook` again.
    """
    kind, names, emit = kind_of(run), [redo] if isinstance(redo, str) else redo, on_event or ignore
    with holding_run(run):
        stored = (MapRun if kind == "map" else CalibrationRun).open(run)
        damaged = stored.damaged()
        for name in damaged:
            emit(
                Notice(
                    f"The stored sweep of {stored.describe(name)} is damaged, and is to be measured again."
                )
            )
        if kind == "map":
            return resume_map(
                MapRun.open(run),
                names,
                damaged,
                bench,
                calibration,
                hook,
                force,
                operator or Unattended(),
                emit,
            )
        if calibration is not None or hook is not None:
            raise InputError(f"{run} is a calibration run. --cal and --hook are for maps: leave them out.")
        return resume_calibration(CalibrationRun.open(run), names, damaged, bench, operator, emit)
