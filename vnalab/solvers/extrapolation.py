"""The sign of a standard on a sweep that has no low end.

Its phase against the estimate is known up to half turns. At DC that phase would be zero, so each way in which it
could have come from there is weighed by how well it fits and how likely it is beforehand: a delay that the
estimate lacks, a reactance, or a waveguide, whose phase does not lead back to DC in a straight line.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vnalab.rf.arrays import Real

_BINS = 8
# The phase's ripple in radians, and how often each is met.
_RIPPLES = np.array([0.01, 0.03, 0.1, 0.3])
_RIPPLE_WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])
# How wrong an estimate's delay is: a part of that delay, seconds on top, and how often.
_DELAY_ERRORS = ((0.05, 0.15e-12, 0.5), (0.2, 0.8e-12, 0.3), (0.5, 4e-12, 0.17), (1.0, 50e-12, 0.03))
# How far from zero a line's phase arrives at DC: radians, a part of the whole phase on top, and how often.
_ARRIVALS = ((0.12, 0.005, 0.6), (0.3, 0.03, 0.4))
# An estimate that only describes the band, such as an open for an offset short, is this close in radians.
_RIGHT_IN_THE_BAND = 0.5
_HALF_TURNS = np.arange(-6, 7)


class _Shape(NamedTuple):
    """The phase is `fixed` − delay·`axis`, with a delay near `expected`."""

    weight: float
    axis: Real
    fixed: Real
    expected: float = 0.0
    only_in_the_band: float = 0.005


def log_evidence(frequency: Real, phase: Real, delay: float, travel_time: float) -> tuple[float, float]:
    """For `phase` being an even, and an odd, number of half turns from the truth.

    `delay` is what the estimate states, and `travel_time` how long a wave spends in the standard by it.
    """
    bins = np.array_split(np.arange(len(frequency)), min(_BINS, len(frequency)))
    starts, counts = [part[0] for part in bins], [len(part) for part in bins]

    def binned(values: Real) -> Real:
        return np.asarray(np.add.reduceat(values, starts, axis=-1) / counts)

    shapes = list(_shapes(frequency, delay))
    axis = binned(np.array([shape.axis for shape in shapes]))
    fixed = binned(np.array([shape.fixed for shape in shapes]))
    weight, expected, only_in_the_band = np.array(
        [(shape.weight, shape.expected, shape.only_in_the_band) for shape in shapes]
    ).T[..., None, None]
    line = _Line(axis, binned(phase) - fixed)

    # Arrays are [shape, ripple, half turn] from here on.
    if line.has_slope:
        nearest = np.rint((line.level + line.centre * line.delay) / np.pi)
    else:
        nearest = np.rint((line.level + line.centre * expected) / np.pi)
    half_turns = nearest + _HALF_TURNS
    whole_phase = line.centre * (travel_time + np.abs(line.delay - expected) * line.has_slope)
    level = line.level + line.centre * expected - np.pi * half_turns
    parts = []
    for part, seconds, often in _DELAY_ERRORS:
        variance = (part * travel_time + seconds) ** 2
        for radians, of_phase, usual in _ARRIVALS:
            at_centre = (radians + of_phase * whole_phase) ** 2 + variance * line.centre**2
            fit = line.log_density(level, expected, at_centre, -variance * line.centre, variance)
            parts.append(np.log(weight * often * usual) + fit)
    turns_in_band = np.rint(binned(phase).mean() / np.pi) + _HALF_TURNS + 0 * nearest
    off_in_band = binned(phase).mean() - np.pi * turns_in_band
    any_delay = (travel_time + 4e-12) ** 2
    in_band = np.log(weight * only_in_the_band) + line.log_density(
        off_in_band, expected, _RIGHT_IN_THE_BAND**2, 0.0, any_delay
    )
    best = max(np.max(parts), in_band.max())
    evidence = np.concatenate([np.exp(np.array(parts) - best).sum(axis=0), np.exp(in_band - best)])
    even = np.concatenate([half_turns, turns_in_band]) % 2 == 0
    of_even, of_odd = (best + np.log((evidence * chosen).sum() + 1e-300) for chosen in (even, ~even))
    return float(of_even), float(of_odd)


class _Line:
    """For each shape, the straight line through the phase over its axis, and how sure it is for each ripple."""

    def __init__(self, axis: Real, phase: Real) -> None:
        count = axis.shape[1]
        along = axis - axis.mean(axis=1, keepdims=True)
        above = phase - phase.mean(axis=1, keepdims=True)
        spread = np.maximum((along**2).sum(axis=1), 1.0)
        slope = (along * above).sum(axis=1) / spread
        left = ((above - slope[:, None] * along) ** 2).sum(axis=1)[:, None, None]
        ripple = _RIPPLES[:, None]
        self.has_slope = count > 1
        self.centre = axis.mean(axis=1)[:, None, None]
        self.level = phase.mean(axis=1)[:, None, None]
        self.delay = -slope[:, None, None]
        self._level_variance = ripple**2 / count
        self._delay_variance = ripple**2 / spread[:, None, None]
        self._straightness = (
            np.log(_RIPPLE_WEIGHTS[:, None] / np.sqrt(spread)[:, None, None])
            - (count - 2) * np.log(ripple)
            - left / (2 * ripple**2)
        )

    def log_density(
        self, level: Real, delay: Real, of_level: Real | float, of_both: Real | float, of_delay: float
    ) -> Real:
        """`level` is the line's against what is expected, `delay` the expected one; then their covariance."""
        of_level, variance = of_level + self._level_variance, of_delay + self._delay_variance
        determinant = of_level * variance - of_both**2
        off = self.delay - delay
        distance = (level**2 * variance - 2 * level * off * of_both + off**2 * of_level) / determinant
        return np.asarray(self._straightness - (distance + np.log(determinant)) / 2)


def _shapes(frequency: Real, delay: float) -> Iterator[_Shape]:
    omega = 2 * np.pi * frequency
    middle = float(frequency.mean())
    yield _Shape(0.7, omega, 0 * omega)
    # An inductance or capacitance at the end of a reflect; 1 is 10 fF at 320 GHz.
    for reactance in np.array([-2, -1, -0.5, 0.5, 1, 2]) * middle / 320e9:
        yield _Shape(0.02, omega, -2 * np.arctan(reactance * frequency / middle))
    # A guide is used above its cutoff and below twice that.
    lowest, highest = frequency[-1] / 2.05, frequency[0] / 1.08
    cutoffs = np.linspace(lowest, highest, 9) if lowest < highest else ()
    for cutoff in cutoffs:
        slower = np.sqrt(1 - (cutoff / middle) ** 2)
        guided = 2 * np.pi * np.sqrt(frequency**2 - cutoff**2)
        # The estimate may state the phase delay, the length in free space, or the group delay.
        for free_space in (delay / slower, delay, delay * slower):
            yield _Shape(0.15 / 27, guided, omega * delay, free_space, 0.1)
