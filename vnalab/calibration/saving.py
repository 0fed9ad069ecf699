"""Saving a calibration without losing a better one."""

from pathlib import Path

from vnalab.calibration.calibration import Calibration, read_calibration
from vnalab.errors import InputError


def save_guarded(calibration: Calibration, path: Path) -> Path:
    """A failed calibration goes beside a good one, not over it. Returns where it went."""
    if calibration.verdict == "fail" and _holds_good_calibration(path):
        path = path.with_suffix(".failed.vcal")
    calibration.save(path)
    return path


def _holds_good_calibration(path: Path) -> bool:
    try:
        return read_calibration(path).verdict != "fail"
    except InputError:
        return False
