"""What a calibration's imperfections would do to a passive device, at each frequency.

Deviations are worked out at a few dozen frequencies. Noise, and whatever no deviation explains, at every one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vnalab.calibration.findings import NO_BOUND, FittedValue
from vnalab.checks.accounts import Accounts, Belief
from vnalab.checks.catalogue import Catalogue
from vnalab.checks.noise import (
    LEAST_GAIN,
    broadly,
    common_level,
    local_mean,
    ripple,
    roughness,
    spikes,
    with_outliers,
)
from vnalab.checks.rehearsal import Rehearsal
from vnalab.checks.switch_terms import forgotten_switch_terms
from vnalab.checks.weights import NoiseInMisfits
from vnalab.rf.arrays import Complex, Mask, Real
from vnalab.rf.waves import MAX_PORTS
from vnalab.solvers.method import Method, Readings, Role, Solution

# By the most ports that they are for.
_KNOTS = {2: 40, 4: 12, 8: 6, MAX_PORTS: 3}
_ENTRIES_PER_PART = 1 << 17
_MOST_NOISE_TRIALS = 28
# Standard deviations that hold 95 %, of an error along a line and of the worst of several round ones.
_ALONG_A_LINE = 1.96
_ROUND = 2.0
# An account at least this likely has to be covered.
_POSSIBLE = 0.07
# Between two knots, a change of the magnification by more than this is no mere ripple.
_PEAK = 1.6
# Premises fail in more ways than the deviations describe.
_BEYOND_THE_MODEL = 1.3
# A point with this many times its neighbours' power is one standard's fault, which does more than if all shared it.
_STANDS_OUT = 25.0
_OF_ONE_STANDARD = 2.0


@dataclass(frozen=True, eq=False)
class Harm:
    """Errors of the worst passive device by frequency: the likely size of each kind, and the 95 % `bound` of all.

    `seen` comes of deviations that the misfits show, and `unseen` of those that they leave open. `spikes` are
    single points that jump, `doubt` is the solver's own, and `misfit` is what nothing explains.
    """

    seen: Real
    unseen: Real
    noise: Real
    spikes: Real
    misfit: Real
    leakage: Real
    switch_terms: Real
    doubt: Real
    bound: Real


class Assessment:
    """`left` has the misfits that the likeliest account leaves, and `spiky` each unknown's spikes, by role."""

    def __init__(self, readings: Readings, roles: Sequence[Role], method: Method, solution: Solution) -> None:
        self._frequency, self._solution = readings.frequency, solution
        most = next(count for ports, count in _KNOTS.items() if readings.size <= ports)
        self._knots = _knots(readings.frequency, most)
        self.few = Rehearsal(readings.at(self._knots), roles, method)
        count = 1 + next(iter(readings.waves.values())).b.size // _ENTRIES_PER_PART
        # Each part spans the band, so that a fit comes out the same in all.
        self._parts = (
            [self.few]
            if len(self._knots) == len(self._frequency)
            else [Rehearsal(readings.at(slice(first, None, count)), roles, method) for first in range(count)]
        )
        samples = self.few.with_noise(min(len(roles) * readings.size**2, _MOST_NOISE_TRIALS))
        self._gains = samples.rms()
        self._misfit_gains = self._between_knots(self._gains.misfits.real)
        self._nominal = self._everywhere(lambda part: part.nominal)
        self._find_noise(readings.settings.uncertainty.noise)
        noise = NoiseInMisfits(self.noise[self._knots], samples.misfits, self.few.misfits)
        self.accounts = Accounts(self.few, Catalogue(readings, roles, solution), noise)
        self.belief, self._cautious = self.accounts.belief(), self.accounts.belief(cautious=True)
        self.left = self._everywhere(self._left_by_the_likeliest)
        self._peaks = self._find_peaks()
        self.harm = self._harm()

    def fitted(self) -> dict[str, FittedValue]:
        """With standard deviations that include what the premises of the fit can do to it."""
        belief, slopes = self._cautious, self.accounts.slopes.fitted
        shifts = belief.amounts @ slopes + [account.change.fitted[0] for account in belief.accounts]
        variances = belief.probabilities @ shifts**2 + (slopes * (belief.covariance @ slopes)).sum(axis=0)
        return {
            name: FittedValue(
                item.value,
                None
                if item.uncertainty is None
                else float(np.sqrt(item.uncertainty**2 + _BEYOND_THE_MODEL**2 * max(variance, 0))),
                item.unit,
            )
            for (name, item), variance in zip(self._solution.fitted.items(), variances, strict=True)
        }

    def harm_of(self, change: Complex | Real) -> Real:
        """By frequency, from a change of the test devices at the knots."""
        return np.asarray(self._between_knots(np.abs(change).max(axis=0)) * self._peaks)

    def of_sort(self, *sorts: str) -> Mask:
        return np.array([item.sort in sorts for item in self.few.misfits])

    def _everywhere(self, evaluate: Callable[[Rehearsal], Any]) -> Any:
        values = [evaluate(part) for part in self._parts]
        whole = np.empty((*values[0].shape[:-1], len(self._frequency)), values[0].dtype)
        for first, part in enumerate(values):
            whole[..., first :: len(values)] = part
        return whole

    def _between_knots(self, values: Real) -> Real:
        rows = [np.interp(self._frequency, self.few.frequency, row) for row in np.atleast_2d(values)]
        return np.reshape(rows, (*values.shape[:-1], len(self._frequency)))

    def _find_noise(self, stated: float) -> None:
        """Its power in a corrected entry. Leakage shows the receivers' floor, and the rest also their trace noise."""
        frequency, gains = self._frequency, self._misfit_gains
        expected = self._everywhere(lambda part: np.mean(part.raw_noise_gain**2, axis=(1, 2)))
        rough = roughness(frequency, self._nominal)
        unknown_rough = roughness(frequency, self._everywhere(lambda part: part.unknown_values()))
        unknown_gains = self._between_knots(self._gains.unknowns.real)
        leaks, others = self.of_sort("leak"), self.of_sort("firm", "hint", "magnitude")
        self.floor = common_level(rough[leaks], gains[leaks], expected)
        overall = common_level(
            np.vstack([rough[others], unknown_rough]), np.vstack([gains[others], unknown_gains]), expected
        )
        self.noise = np.maximum(np.maximum(self.floor, overall), stated**2 * expected)
        jumps = spikes(unknown_rough, unknown_gains)
        self.spiky = {role: np.zeros(len(frequency)) for role, _, _ in self.few.unknowns}
        for (role, _, _), power in zip(self.few.unknowns, jumps, strict=True):
            self.spiky[role] = np.maximum(self.spiky[role], np.sqrt(power))

    def _left_by_the_likeliest(self, part: Rehearsal) -> Complex:
        faults, everyday = self.belief.accounts[0].faults, self.accounts.deviations
        amounts = [
            *(self.belief.amounts[0] * [item.scale for item in everyday]),
            *(item.amount for item in faults),
        ]
        deviations = [*everyday, *(item.deviation for item in faults)]
        return np.asarray(part.nominal - part.with_deviations(deviations, np.array([amounts])).misfits[0])

    def _find_peaks(self) -> Real:
        """Where a method is degenerate between two knots, by how much more it magnifies than they suggest."""
        if self._parts == [self.few]:
            return np.ones(len(self._frequency))
        magnification = self._everywhere(lambda part: part.with_noise(2).rms().devices.max(axis=0))
        ratio = magnification / np.maximum(self._between_knots(magnification[self._knots]), 1e-9)
        return np.where((ratio > _PEAK) | (ratio < 1 / _PEAK), ratio, 1.0)

    def _harm(self) -> Harm:
        magnification = self.harm_of(self._gains.devices)
        noise = np.sqrt(self.noise * (magnification**2 + 2))
        misfit = magnification * np.maximum(self._unexplained(), self._gain_beyond_noise())
        leakage = 1.5 * self._beyond_noise(self.left, self.of_sort("leak"))
        jumps = magnification * np.max([0 * noise, *self.spiky.values()], axis=0) / 2
        switch_terms = forgotten_switch_terms(
            self.few, self._frequency, self.left, self.floor[self._knots], self._knots
        )
        doubt = self._solution.doubt + 0 * noise
        means, deviation = self._of_devices(self._cautious)
        possible = means[self._cautious.probabilities >= min(_POSSIBLE, self._cautious.probabilities[0])]
        smooth = self.harm_of(np.hypot(possible.max(axis=0) + 0.8 * deviation, 1.79 * deviation))
        rough = np.sqrt(noise**2 + np.maximum(misfit, switch_terms) ** 2 + leakage**2 + jumps**2 + doubt**2)
        bound = np.hypot(smooth, _ROUND * rough)
        # Errors this large are no longer linear, and grow faster.
        bound = np.nan_to_num(bound * np.maximum(1, 0.5 + bound), nan=NO_BOUND).clip(max=NO_BOUND)
        means, deviation = self._of_devices(self.belief)
        seen = self.harm_of(np.tensordot(self.belief.probabilities, means, 1))
        return Harm(seen, self.harm_of(deviation), noise, jumps, misfit, leakage, switch_terms, doubt, bound)

    def _of_devices(self, belief: Belief) -> tuple[Real, Real]:
        """At the knots: the size of each account's error of the test devices, and the standard deviation about it."""
        slopes = self.accounts.slopes.devices
        flat = np.ascontiguousarray(slopes).view(float).reshape(len(slopes), -1)
        variance = (flat * (belief.covariance @ flat)).sum(axis=0).reshape(*slopes.shape[1:], 2).sum(axis=-1)
        means = np.tensordot(belief.amounts, slopes, 1) + [item.change.devices[0] for item in belief.accounts]
        return np.abs(means), np.sqrt(np.maximum(variance, 0))

    def _unexplained(self) -> Real:
        """A reflect may lose what it likes, but smoothly, so ripple in its magnitude counts as a firm misfit."""
        reflects = self.of_sort("magnitude") & [item.role != "network" for item in self.few.misfits]
        left = self.left.copy()
        left[reflects] = np.minimum(np.abs(ripple(self._frequency, left[reflects])), np.abs(left[reflects]))
        here = self._beyond_noise(left, self.of_sort("firm") | reflects)
        # Misfits show only a part of the errors. The rest need not rise and fall with them.
        around = np.sqrt(broadly(self._frequency, np.minimum(here, 0.1) ** 2))
        alone = here**2 > _STANDS_OUT * np.maximum(local_mean(here**2, 5), self.noise)
        return np.where(alone, _OF_ONE_STANDARD * here, np.clip(np.sqrt(here * around), here / 2, 1.5 * here))

    def _beyond_noise(self, left: Complex, series: Mask) -> Real:
        """The error in every standard that would leave as much of these misfits unexplained."""
        gains = (self._misfit_gains[series] ** 2).sum(axis=0)
        power = with_outliers((np.abs(left[series]) ** 2).sum(axis=0) / np.maximum(gains, LEAST_GAIN))
        return np.asarray(np.sqrt(np.maximum(power - 2 * self.noise, 0)))

    def _gain_beyond_noise(self) -> Real:
        gain = self.left[self.of_sort("gain")].real.max(axis=0, initial=0)
        return np.asarray(np.maximum(gain - 4 * np.sqrt(self.noise), 0) / 2)


def _knots(frequency: Real, most: int) -> Any:
    """Half are spread over the points and half over the hertz, which differ on a log sweep."""
    count = len(frequency)
    if count <= most:
        return np.arange(count)
    by_point = np.linspace(0, count - 1, most // 2 + 1)
    hertz = np.linspace(frequency[0], frequency[-1], most + 1)[1::2]
    by_hertz = np.interp(hertz, frequency, np.arange(count))
    return np.unique(np.rint([*by_point, *by_hertz]).astype(int))
