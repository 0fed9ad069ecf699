"""Checks on a solution: the standards, once corrected, must be physical and roughly as expected."""

from collections.abc import Sequence

import numpy as np

from vnalab.calibration.findings import Finding, where
from vnalab.quantities import show
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.error_models import ErrorModel
from vnalab.solvers.method import Readings, Role

_GAIN_WARN = 1.15
_GAIN_FAIL = 1.5
_DELAY_OFF = 0.3


def check_solution(readings: Readings, roles: Sequence[Role], terms: ErrorModel) -> list[Finding]:
    corrected = {role.name: terms.correct(readings.waves[role.name]) for role in roles}
    broken = ~np.all([np.isfinite(s).all(axis=(1, 2)) for s in corrected.values()], axis=0)
    if broken.any():
        message = (
            "There is no solution at {bands}: the standards do not determine the error terms. Check them."
        )
        return where(readings.frequency, broken, message, [], "fail")
    findings = []
    for role in roles:
        findings += _check_passive(readings, role.name, corrected[role.name])
        if role.transmits and role.needs == "estimate":
            findings += _check_delay(readings, role.name, corrected[role.name])
    return findings


def _check_passive(readings: Readings, role: str, s: Complex) -> list[Finding]:
    ports = [port - 1 for port in readings.ports(role)]
    gain = np.abs(s[:, ports][:, :, ports]).max(axis=(1, 2))
    # A definition may rightly show gain: an offset that is negative and lossy, or an active line.
    if definition := readings.standards[role].definition:
        gain = gain / np.maximum(1, np.abs(readings.matrix(definition)).max(axis=(1, 2)))
    if np.mean(gain > _GAIN_WARN) < 0.05:
        return []
    message = (
        f"{role}: comes out with a gain of up to {gain.max():.2f} at {{bands}}, which a passive standard cannot "
        "have. Check contact, the definitions, and that each measurement belongs to its standard."
    )
    failed = np.mean(gain > _GAIN_FAIL) > 0.25
    return where(readings.frequency, gain > _GAIN_WARN, message, [role], "fail" if failed else "warn")


def _check_delay(readings: Readings, role: str, s: Complex) -> list[Finding]:
    """Half-network loads taken for full ones, or the reverse, give a smooth result on the wrong planes."""
    frequency = readings.frequency
    expected = readings.matrix(readings.estimate(role))[:, 1, 0]
    if len(frequency) < 3 or not (stated := readings.estimate(role).travel_time):
        return []
    excess = _group_delay(frequency, s[:, 1, 0] * expected.conj())
    if abs(excess) < _DELAY_OFF * stated or abs(excess) * (frequency[-1] - frequency[0]) < 0.05:
        return []
    message = (
        f"{role}: its delay comes out as {show(stated + excess, 's', 3)}, but its estimate is "
        f"{show(stated, 's', 3)}. Correct the estimate, or check that the method fits the standards' layout."
    )
    return [Finding("warn", message, (role,))]


def _group_delay(frequency: Real, trace: Complex) -> float:
    return float(-np.median(np.angle(trace[1:] * trace[:-1].conj()) / np.diff(frequency)) / (2 * np.pi))
