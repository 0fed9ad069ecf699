"""Finding the size at which each possible fault explains the misfits best.

Faults are too large for a linear model, so the calibration is solved again with each one in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vnalab.checks.catalogue import Catalogue
from vnalab.checks.deviations import Deviation
from vnalab.checks.inference import LinearModel
from vnalab.checks.rehearsal import Outcome, Rehearsal
from vnalab.checks.weights import Weights
from vnalab.rf.arrays import Complex, Real

_STEP = 1e-3
_CANDIDATES = 16
_ROUNDS = 6
# In units of a fault's scale.
_LARGEST_STEP = 2.0
_WIDEST = 4.0
# A probe that is further off has missed its pad.
_MOST_SCALES = 6.0
_SETTLED = 0.005
# A wrong delay may be whole turns off, so it is scanned in parts of a turn at the top of the sweep.
_SCAN = np.arange(-16, 49) / 16
_GROSS = 0.3

_EVERYDAY = slice(1)


class Fault(NamedTuple):
    deviation: Deviation
    amount: float


@dataclass(frozen=True, eq=False)
class Fitted:
    """`change` is what it does, and `slope` what one `scale` more would. Each is one trial."""

    fault: Fault
    likelihood: float
    change: Outcome
    slope: Outcome


def fit_faults(
    rehearsal: Rehearsal,
    catalogue: Catalogue,
    known: Sequence[Fault],
    so_far: Outcome,
    weights: Weights,
    model: LinearModel,
) -> list[Fitted]:
    """The best candidates for one more fault beside the `known` ones, whose change is `so_far`. The best is first."""
    taken = [(item.deviation.cause, item.deviation.places, item.deviation.value) for item in known]
    faults = [
        item for item in catalogue.faults() if (item[0].cause, item[0].places, item[0].value) not in taken
    ]
    search = _Search(rehearsal, known, weights, model)
    sizes = search.starting_sizes([deviation for deviation, _ in faults])
    distortion = np.repeat(so_far.unknowns, len(faults), axis=0)
    for remaining in reversed(range(_ROUNDS)):
        deviations = [deviation for deviation, _ in faults]
        change, slope = search.change_and_slope(deviations, sizes, distortion)
        steps, misfit = search.step(change, slope, sizes)
        best = np.argsort(misfit - 2 * np.log([likelihood for _, likelihood in faults]))[:_CANDIDATES]
        faults, change, slope = [faults[index] for index in best], change[best], slope[best]
        sizes, steps = sizes[best], steps[best]
        if not remaining or (np.abs(steps) < _SETTLED * np.abs(sizes))[:4].all():
            break
        steps = np.clip(steps, -_LARGEST_STEP - np.abs(sizes), _LARGEST_STEP + np.abs(sizes))
        sizes = sizes + steps
        distortion = change.unknowns + steps[:, None, None] * slope.unknowns
    fits = [
        Fitted(Fault(deviation, float(size * deviation.scale)), likelihood, change[[index]], slope[[index]])
        for index, ((deviation, likelihood), size) in enumerate(zip(faults, sizes, strict=True))
    ]
    visible = [
        fit
        for fit in fits
        if fit.fault.deviation.cause == "loss" or not fit.change.too_faint(rehearsal.firm)[0]
    ]
    return [fit for fit in visible if _counts(fit.fault, rehearsal, catalogue)]


def _counts(fault: Fault, rehearsal: Rehearsal, catalogue: Catalogue) -> bool:
    cause, limits = fault.deviation.cause, rehearsal.readings.settings.checks
    if cause == "contact":
        return fault.amount >= limits.contact_resistance
    if cause in ("placement", "cable"):
        return limits.placement <= abs(fault.amount) <= _MOST_SCALES * fault.deviation.scale
    if cause == "loss":
        return fault.amount > 0 or catalogue.may_gain(fault.deviation)
    return bool(np.isfinite(fault.amount))


class _Search:
    """Sizes are in units of each deviation's scale, one deviation to a trial."""

    def __init__(
        self, rehearsal: Rehearsal, known: Sequence[Fault], weights: Weights, model: LinearModel
    ) -> None:
        self._rehearsal, self._known, self._weights, self._model = rehearsal, known, weights, model

    def starting_sizes(self, deviations: Sequence[Deviation]) -> Real:
        sizes, rehearsal = np.zeros(len(deviations)), self._rehearsal
        if rehearsal.readings.size > 2 or np.abs(rehearsal.nominal).max() < _GROSS:
            return sizes
        for index, item in enumerate(deviations):
            if item.value and item.value.quantity in ("offset", "delay"):
                scanned = _SCAN / rehearsal.frequency[-1] / item.scale
                left = (
                    rehearsal.nominal
                    - rehearsal.with_deviations(*self._beside_known([item], scanned[:, None])).misfits
                )
                misfit = np.minimum(np.abs(left[:, self._weights.used]), 1).mean(axis=(1, 2))
                sizes[index] = scanned[np.argmin(misfit * (1 + 0.02 * np.abs(_SCAN)))]
        return sizes

    def change_and_slope(
        self, deviations: Sequence[Deviation], sizes: Real, distortion: Complex
    ) -> tuple[Outcome, Outcome]:
        both = self._beside_known(deviations, np.array([np.diag(sizes), np.diag(sizes + _STEP)]))
        change, further = self._rehearsal.with_faults(*both, distortion)
        return change, further.map(lambda far, near: (far - near) / _STEP, change)

    def step(self, change: Outcome, slope: Outcome, sizes: Real) -> tuple[Real, Real]:
        """Gauss-Newton's, and the misfit that it promises."""
        left = self._weights.flatten(self._rehearsal.nominal - change.misfits)
        slopes = self._weights.flatten(slope.misfits)
        prior = 1 / np.maximum(np.abs(sizes), _WIDEST) ** 2
        pull = self._model.product(slopes, left, _EVERYDAY)[0] - prior * sizes
        curvature = self._model.product(slopes, slopes, _EVERYDAY)[0] + prior
        misfit = self._model.product(left, left, _EVERYDAY)[0] + prior * sizes**2
        return pull / curvature, misfit - pull**2 / curvature

    def _beside_known(self, deviations: Sequence[Deviation], sizes: Real) -> tuple[list[Deviation], Real]:
        known = np.tile([item.amount for item in self._known], (*sizes.shape[:-1], 1))
        amounts = np.concatenate([known, sizes * [item.scale for item in deviations]], axis=-1)
        return [*(item.deviation for item in self._known), *deviations], amounts
