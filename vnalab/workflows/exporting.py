"""Runs and calibrations in forms that other tools read."""

from pathlib import Path

from vnalab.calibration.calibration import Calibration, apply_to_waves
from vnalab.calibration.export import export_calibration
from vnalab.errors import InputError
from vnalab.files import PathLike, unique_stem
from vnalab.jobs.stored import read_calibration
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.mixed_mode import require_pairs
from vnalab.rf.sweep import Sweep
from vnalab.rf.touchstone import write_touchstone
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.runs.export import export_run
from vnalab.runs.map_export import export_map
from vnalab.runs.map_run import MapRun
from vnalab.runs.store import kind_of
from vnalab.wafers.evaluation import check_plan
from vnalab.workflows.measuring import require_same_analyzer, require_same_path, require_same_power
from vnalab.workflows.offline import usable_calibration


def export(
    source: PathLike,
    out: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    mixed_mode: bool = False,
    bounds: bool = False,
    force: bool = False,
) -> Path:
    """Write a run or a .vcal file into `out`. Returns a map's dies.csv, a calibration run's job, or the folder.

    A map's raw waves are corrected again if another `calibration` is given.
    """
    kind = kind_of(source) if Path(source).is_dir() else "file"
    if kind == "map":
        run = MapRun.open(source)
        require_pairs(run.bench().ports * mixed_mode)
        if bounds and run.wafer.tables.dummies:
            raise InputError("Bounds are not carried through de-embedding. Leave out --bounds.")
        instead = (
            None if calibration is None else _fitting(run, usable_calibration(calibration, force), force)
        )
        return export_map(run, Path(out), instead, mixed_mode, bounds)
    if calibration is not None or mixed_mode or bounds:
        raise InputError(f"{source} is no wafer map. Leave out the options that are for maps.")
    if kind == "file":
        export_calibration(read_calibration(Path(source)), Path(out))
        return Path(out)
    return _export_calibration_run(CalibrationRun.open(source), Path(out))


def _fitting(run: MapRun, calibration: Calibration, force: bool) -> Calibration:
    own = run.calibration(1)
    if not same_grid(own.frequency, calibration.frequency):
        difference = describe_difference(calibration.frequency, "the run", own.frequency)
        raise InputError(
            f"The calibration {difference}. Error terms are never interpolated: give one of the run's sweep."
        )
    if own.ports != calibration.ports or (own.error_terms.kind == "per-path") != (
        calibration.error_terms.kind == "per-path"
    ):
        raise InputError(
            f"The calibration is not for the run's {own.ports} ports and test set. Give one that is."
        )
    if not force and run.has_touchdowns:
        require_same_analyzer(run.bench(), run.facts["analyzer"], calibration)
        require_same_path(run.facts.get("path"), calibration)
        swept = Sweep.restored(run.facts["sweep"])
        if "path" not in run.facts or "path" not in calibration.provenance:
            require_same_power(run.bench().origin, swept, calibration)
    check_plan(run.wafer, calibration)
    return calibration


def _export_calibration_run(run: CalibrationRun, out: Path) -> Path:
    job_file = export_run(run, out)
    if "finished" in run.facts and (calibration := run.calibration()).verdict != "fail":
        export_calibration(calibration, out / "calibration")
        stems: set[str] = set()
        for name, waves in run.waves().items():
            target = out / "corrected" / f"{unique_stem(name, stems)}.s{waves.ports}p"
            write_touchstone(target, apply_to_waves(calibration, waves, "none"))
    return job_file
