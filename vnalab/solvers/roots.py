"""Choosing between two roots by following them across the sweep.

An estimate's phase error grows with frequency, so the root nearest to it is the wrong one wherever that
error passes 90°. The ratio of result to estimate, though, turns smoothly. It is anchored at the low end,
where the estimate is best, and followed upwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from vnalab.calibration.findings import Finding, where
from vnalab.rf.arrays import Complex, Mask, Real, finite_or_zero
from vnalab.solvers.method import Readings

# How wrong an estimate's delay is allowed to be, and the phase error beyond which a choice is a guess.
DELAY_TOLERANCE = 0.15
DOUBTFUL_PHASE = np.radians(70)
_WINDOW = 7
_LOST_TRACK = np.radians(50)
_SMOOTH_STEP = np.radians(10)


@dataclass(frozen=True)
class Evidence:
    """What one standard would be under either root, and roughly what it is."""

    name: str
    first: Complex
    second: Complex
    estimate: Complex
    travel_time: float


def reflect_evidence(readings: Readings, role: str, port: int, first: Complex, second: Complex) -> Evidence:
    estimate = readings.estimate(role)
    return Evidence(role, first, second, readings.reflection(estimate, port), estimate.travel_time)


def choose_root(readings: Readings, evidence: Sequence[Evidence]) -> tuple[Mask, list[Finding]]:
    """Where the second root is the right one, and any doubt about it."""
    if readings.trial:
        from_first, from_second = (
            sum(_distance(getattr(item, root), readings.memory[item.name]) for item in evidence)
            for root in ("first", "second")
        )
        return np.asarray(from_first > from_second), []
    frequency = readings.frequency
    votes = [_vote(frequency, item) for item in evidence]
    trusted = [vote for vote, doubts in votes if not doubts]
    counted = trusted or [vote for vote, _ in votes]
    findings = [] if trusted else votes[0][1]
    if len(counted) > 1:
        findings += where(
            frequency,
            (reduce(np.maximum, counted) > 0.3) & (reduce(np.minimum, counted) < -0.3),
            f"{' and '.join(item.name for item in evidence)}: their estimates favour opposite roots at "
            "{bands}. Check that each estimate and each file belongs to its standard.",
            [item.name for item in evidence],
        )
    use_second = reduce(np.add, counted) < 0
    readings.memory.update({item.name: np.where(use_second, item.second, item.first) for item in evidence})
    return use_second, [replace(finding, kind="root") for finding in findings]


def _distance(root: Complex, known: Complex) -> Real:
    return np.fmin(np.abs(root - known), 10)


def _lean(item: Evidence) -> Complex:
    """About +1 where the first root is the estimate, and −1 where the second is."""

    def bounded(z: Complex) -> Complex:  # A wrong root may pass through infinity.
        return finite_or_zero(z * (1 / (1 + np.abs(z) ** 2)))

    return finite_or_zero((bounded(item.first) - bounded(item.second)) * np.conj(item.estimate))


def _vote(frequency: Real, item: Evidence) -> tuple[Real, list[Finding]]:
    """Positive for the first root, once the smooth phase of result over estimate is taken out."""
    lean = _lean(item)
    angle = np.angle(lean)
    # Half turns only say which root came first at each point.
    steps = angle[1:] - angle[:-1]
    half_turns = np.rint(steps / np.pi)
    if (np.abs(steps - np.pi * half_turns) < _SMOOTH_STEP).all():
        flips = np.zeros(len(angle), np.int64)
        np.cumsum(half_turns.astype(np.int64), out=flips[1:])
        phase = angle - np.pi * flips
        agreement = 1.0 - 2.0 * (flips & 1)
    else:
        phase = _unwrap(frequency, np.exp(2j * angle)) / 2
        agreement = np.cos(angle - phase)
    sign, doubts = _sign_at_start(frequency, phase, item)
    return sign * agreement * np.abs(lean), doubts


def _sign_at_start(frequency: Real, phase: Real, item: Evidence) -> tuple[int, list[Finding]]:
    """Whether `phase` follows the root that the estimate means or the other, and any doubt about that."""
    start, uncertainty = _anchor(frequency, phase, item.travel_time)
    half_turns = round(start / np.pi)
    start_error, sign = abs(start - half_turns * np.pi), -1 if half_turns % 2 else 1

    if max(start_error, uncertainty) > DOUBTFUL_PHASE:
        cause = (
            "the sweep starts too high for its estimate to decide the sign"
            if uncertainty > DOUBTFUL_PHASE
            else f"its estimate is {np.degrees(start_error):.0f}° off at the low end, too far to decide the sign"
        )
        message = (
            f"{item.name}: {cause} ({{bands}}). Start the sweep lower, or check the estimate and the result."
        )
        return sign, where(frequency, np.ones(len(frequency), bool), message, [item.name])
    unseen_turn = (frequency[1:] - frequency[:-1]) * (2 * np.pi * DELAY_TOLERANCE * item.travel_time)
    lost = (np.abs(phase[1:] - phase[:-1]) > _LOST_TRACK) | (unseen_turn > np.pi - DOUBTFUL_PHASE)
    if not lost.any():
        return sign, []
    message = (
        f"{item.name}: the sweep is too coarse, or the data too rough, to follow the sign at {{bands}}. "
        "Add points, or improve the estimate."
    )
    return sign, where(frequency, np.cumsum(np.append(False, lost)) > 0, message, [item.name])


def _unwrap(frequency: Real, phasor: Complex) -> Real:
    """A smoothed, unwrapped phase that a stray point cannot throw by a whole turn."""
    if len(frequency) < _WINDOW:
        return np.unwrap(np.angle(phasor))
    step = np.diff(frequency)
    slope = median_filter(np.angle(phasor[1:] * phasor[:-1].conj()) / step, _WINDOW, mode="mirror")
    trend = np.append(0, np.cumsum(slope * step))
    remainder = uniform_filter1d(phasor * np.exp(-1j * trend), _WINDOW, mode="mirror")
    return np.asarray(trend + np.unwrap(np.angle(remainder)))


def _anchor(frequency: Real, phase: Real, travel_time: float) -> tuple[float, float]:
    """The phase where the estimate is best, and how far an honest estimate could be off there."""
    at_start = float(phase[0]), float(2 * np.pi * frequency[0] * DELAY_TOLERANCE * travel_time)
    # Where the start is sure by itself, it has the last word: dispersion bends the line below.
    if max(abs(at_start[0] - np.pi * round(at_start[0] / np.pi)), at_start[1]) < DOUBTFUL_PHASE / 2:
        return at_start
    # A banded sweep has no low end, but a wrong delay draws a straight line that can be extended to DC.
    count = max(_WINDOW, int(np.searchsorted(frequency, 2 * frequency[0])))
    low = frequency[:count] / frequency[:count][-1]
    if len(low) < _WINDOW or not 0.25 < low[0] < 0.85:
        return at_start
    slope, intercept = np.polyfit(low, phase[:count], 1)
    scatter = np.std(phase[:count] - slope * low - intercept)
    uncertainty = float(3 * scatter / np.std(low))
    return at_start if uncertainty > DOUBTFUL_PHASE / 2 else (float(intercept), uncertainty)
