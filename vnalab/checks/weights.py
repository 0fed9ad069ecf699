"""How far each misfit is trusted at each frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vnalab.checks.inference import LinearModel
from vnalab.checks.misfit import TYPICAL, Misfit
from vnalab.checks.noise import local_mean
from vnalab.checks.rehearsal import Rehearsal
from vnalab.rf.arrays import Complex, Mask, Real

# Smooth errors do not average out: however many points a wide sweep has, it holds about this many different ones.
_INDEPENDENT_POINTS = 5
# No model of a standard is better than this, nor a linear one better than this part of what it explains.
_FLOOR = 1.5e-4
_NOT_LINEAR = 0.02
# Real errors are no sum of our deviations. The fit absorbs most of them, and this is the whole against what it leaves.
_ABSORBED = 6.0
_MOST_COPIES = 6.0
_MOST_COMPARED = 600


@dataclass(frozen=True, eq=False)
class Weights:
    """`values` is [series, frequency], for the series that are `used`."""

    used: Mask
    values: Real

    def flatten(self, misfits: Complex) -> Real:
        """[trial, series, frequency] as one real vector for each trial, in units of its noise."""
        weighted = np.ascontiguousarray(misfits[..., self.used, :] * self.values, complex)
        return weighted.view(float).reshape(*misfits.shape[:-2], -1)


class NoiseInMisfits:
    """`gains` is the power that noise of 1 has in each misfit, and `power` that of the real noise.

    Both are [series, frequency]. One equation to spare may show in several misfits: `copies` says for each in how
    many, so that it counts once.
    """

    def __init__(self, noise: Real, samples: Complex, misfits: Sequence[Misfit]) -> None:
        self.gains: Real = np.mean(np.abs(samples) ** 2, axis=0)
        self.power: Real = noise * self.gains
        self.copies: Real = np.ones(len(misfits))
        if len(misfits) > _MOST_COMPARED:
            return
        counts = np.array([item.sort not in ("gain", "loss") for item in misfits])[:, None]
        scaled = samples * counts / np.sqrt(len(samples) * (self.gains + 0.01))
        some = scaled.T[:: 1 + samples.shape[-1] // 6]
        likeness = np.mean(np.abs(some @ some.conj().mT) ** 2, axis=0)
        # With few samples, any two are alike by chance.
        self.copies = np.clip(np.maximum(likeness - 1 / len(samples), 0).sum(axis=1), 1, _MOST_COPIES)


def weights_for(rehearsal: Rehearsal, change: Complex, slopes: Complex, noise_in: NoiseInMisfits) -> Weights:
    """For what is left of the misfits after a fault's `change`, given their `slopes`."""
    frequency, misfits, left = rehearsal.frequency, rehearsal.misfits, rehearsal.nominal - change
    used = np.array([_is_used(item, values) for item, values in zip(misfits, left, strict=True)])
    firm = np.array([item.sort == "firm" for item in misfits])[used]
    usual = np.array(
        [np.broadcast_to(item.slack * (item.sort == "hint") * TYPICAL, left.shape[1:]) for item in misfits]
    )
    beforehand = np.nan_to_num(_FLOOR**2 + usual**2 + np.abs(_NOT_LINEAR * rehearsal.nominal) ** 2, nan=1.0)[
        used
    ]
    independent = 1 + (_INDEPENDENT_POINTS - 1) * (1 - frequency[0] / max(frequency[-1], 1.0))
    repeats = max(1.0, len(frequency) / independent)
    noise, gains, copies = noise_in.power[used], noise_in.gains[used], noise_in.copies[used, None]
    # A complex misfit's noise is shared between its two parts.
    in_one_part = noise / (1 + left[used].imag.any(axis=1, keepdims=True))
    weights = Weights(used, (copies * in_one_part + repeats * beforehand) ** -0.5)
    for _ in range(2):
        model = LinearModel(weights.flatten(slopes).T, np.ones(len(slopes)))
        amounts = model.amounts(weights.flatten(left))[0]
        power = np.abs(left - np.tensordot(amounts, slopes, 1))[used] ** 2
        around = np.maximum(local_mean(power, 9), 0.5 * _overall(power))
        unexplained = _ABSORBED * np.maximum(np.maximum(around, power / 3) - 1.5 * noise, 0)
        # One series may fit by chance, or by a deviation that is not there, where its fellows do not.
        shared = unexplained[firm].sum(axis=0) / np.maximum(gains[firm].sum(axis=0), 0.1)
        unexplained = np.maximum(unexplained, 0.5 * shared * np.minimum(gains, 1))
        weights = Weights(used, (copies * in_one_part + repeats * (beforehand + unexplained)) ** -0.5)
    return weights


def _overall(power: Real) -> Real:
    """A ripple that passes through zero is no more trustworthy there."""
    return np.asarray(np.quantile(power, 0.4, axis=1, keepdims=True))


def _is_used(misfit: Misfit, values: Complex) -> bool:
    """An unknown network may lose anything, so its magnitude only counts where it shows a gain."""
    if misfit.sort == "magnitude" and misfit.role == "network":
        return bool(values.real.mean() > 0)
    return misfit.sort not in ("gain", "loss")
