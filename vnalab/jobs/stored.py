"""Opening stored calibrations, and saving one without losing a better one."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from vnalab.calibration import vcal
from vnalab.calibration.calibration import Calibration
from vnalab.calibration.findings import SEVERITIES, Finding, Judgement, Verdict, verdict_of, where
from vnalab.checks.devices import error_of
from vnalab.errors import InputError
from vnalab.files.authorship import CALIBRATION, require_ours
from vnalab.files.reading import read_bytes
from vnalab.jobs.job import judge_recipe, solve_again

# Solvers of different releases agree far better than this, unless one of them chose a wrong root.
_ANOTHER_RESULT = 0.03


def read_calibration(path: Path) -> Calibration:
    return calibration_from(read_bytes(path), path)


def calibration_from(content: bytes, origin: object) -> Calibration:
    fields, version = vcal.from_bytes(content, origin)
    stored = Calibration(**fields)
    return stored if version > 1 else replace(stored, judge=partial(_judged_again, stored))


def stored_verdict(path: Path) -> Verdict:
    """As it was written, which takes no solving."""
    return Calibration(**vcal.from_bytes(read_bytes(path), path)[0]).verdict


def save_guarded(calibration: Calibration, path: Path) -> Path:
    """A failed calibration goes beside a good one, not over it. Returns where it went."""
    if calibration.verdict == "fail" and _holds_good_calibration(path):
        path = path.with_suffix(".failed.vcal")
    require_ours(path, CALIBRATION)
    calibration.save(path)
    return path


def _holds_good_calibration(path: Path) -> bool:
    try:
        return stored_verdict(path) != "fail"
    except InputError:
        return False


def _judged_again(stored: Calibration) -> Judgement:
    """Version 1 has no expected error, but has the waves that it comes from. Its own findings stay."""
    then = stored.judge()
    try:
        recipe, readings, solution = solve_again(stored)
    except InputError as error:
        return replace(
            then, notes=(f"Its expected error is not known, as it cannot be solved again: {error}",)
        )
    now = judge_recipe(recipe, readings, solution)
    with np.errstate(all="ignore"):
        difference = error_of(stored.error_terms, solution.error_terms, stored.frequency)
    message = (
        "Solved again from its own waves, it comes out differently at {bands}: the release that wrote it chose a "
        "wrong root there. Solve its job or run again."
    )
    added: list[Finding] = []
    if now.verdict != "fail":
        added = where(
            stored.frequency,
            (difference > _ANOTHER_RESULT) & (difference > np.minimum(now.expected_error, 0.5)),
            message,
            [],
            "fail",
            "root",
        )
    if SEVERITIES.index(now.verdict) > SEVERITIES.index(verdict_of(then.findings)):
        added += now.findings
    bound = np.minimum(now.expected_error + difference, then.expected_error)
    return replace(now, findings=(*added, *then.findings), residuals=then.residuals, expected_error=bound)
