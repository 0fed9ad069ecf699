"""What misfits say of the deviations behind them, by Bayes' rule for a linear model with normal errors.

The misfits are J·x + noise, for amounts x of the deviations. How large each family of deviations is on this
bench is not known either, so everything is worked out for a grid of such sizes and weighed by how well each fits.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from vnalab.checks.deviations import Deviation, Family
from vnalab.rf.arrays import Mask, Real

# Multiples of the everyday tolerances, and how often a bench has each.
_SIZES: dict[Family, dict[float, float]] = {
    "landing": {0.03: 0.1, 0.3: 0.25, 1.0: 0.55, 2.5: 0.1},
    "definition": {0.03: 0.1, 0.3: 0.2, 1.0: 0.62, 2.2: 0.08},
    "loss": {0.1: 0.35, 1.0: 0.55, 4.0: 0.1},
    "stated": {1.0: 0.98, 5.0: 0.02},
}
# A kit with an [uncertainty] says that whatever it does not list there is next to nothing.
_OF_A_CHARACTERISED_KIT = {0.03: 0.9, 0.3: 0.07, 1.0: 0.025, 2.2: 0.005}


class LinearModel:
    """`slopes` is J, [misfit, deviation]. It and all misfits are in units of their noise."""

    def __init__(self, slopes: Real, spreads: Real, sizes: Real | None = None) -> None:
        """`sizes` is [size, deviation], in multiples of `spreads`. The first row counts as the everyday one."""
        self._slopes = slopes
        spreads_by_size = spreads * (np.ones((1, 1)) if sizes is None else sizes)
        self._variances = spreads_by_size**2
        # Only the few directions that any deviation can move the misfits in need more than a dot product.
        widest = slopes * spreads_by_size.max(axis=0)
        strengths, directions = np.linalg.eigh(widest.T @ widest)
        kept = strengths > max(1e-3, 1e-13 * strengths[-1])
        self._basis = np.linalg.qr(widest @ directions[:, kept])[0]
        self._reduced = self._basis.T @ slopes
        covariance = np.eye(int(kept.sum())) + (self._reduced * self._variances[:, None]) @ self._reduced.T
        self._inverse = np.linalg.inv(covariance)
        self.log_determinant: Real = np.linalg.slogdet(covariance)[1]

    def product(self, first: Real, second: Real, sizes: slice = slice(None)) -> Real:
        """firstᵀ·C⁻¹·second for the misfits' covariance C. From two of [trial, misfit], [size, trial]."""
        one, other = first @ self._basis, second @ self._basis
        outside = ((first - one @ self._basis.T) * second).sum(axis=-1)
        return np.asarray(outside + ((one @ self._inverse[sizes]) * other).sum(axis=-1))

    def amounts(self, misfits: Real) -> Real:
        """The expected amounts, [size, deviation], from misfits that are one vector or one for each size."""
        weighted = (self._inverse @ (misfits @ self._basis)[..., None])[..., 0]
        return np.asarray(self._variances * (weighted @ self._reduced))

    def covariance(self, weights: Real) -> Real:
        """Of the amounts about their expected values, averaged over the sizes."""
        used = weights > 1e-4
        variances, weights = self._variances[used], weights[used]
        spread = self._reduced * variances[:, None]
        learnt = spread.mT @ self._inverse[used] @ spread
        return np.asarray(np.diag(weights @ variances) - np.tensordot(weights, learnt, 1))

    def surprise(self, misfits: Real) -> float:
        """In standard deviations, the most that any one deviation would help beyond what is everyday."""
        slopes, first = self._slopes.T, slice(1)
        along = self.product(slopes, np.broadcast_to(misfits, slopes.shape), first)[0]
        return float(
            (np.abs(along) / np.sqrt(np.maximum(self.product(slopes, slopes, first)[0], 1e-9))).max()
        )


def grid_of_sizes(deviations: Sequence[Deviation], characterised: bool) -> tuple[Real, Real, Mask]:
    """[size, deviation] with the everyday size first; the log of how likely each is; and which of them take
    definitions to be no better than everyday."""
    families = list(dict.fromkeys(item.family for item in deviations))
    table = _SIZES | ({"definition": _OF_A_CHARACTERISED_KIT} if characterised else {})
    choices = [sorted(table[family].items(), key=lambda item: item[0] != 1) for family in families]
    grid = np.array(list(product(*choices)))
    sizes = grid[:, [families.index(item.family) for item in deviations], 0]
    cautious = np.ones(len(grid), bool)
    if "definition" in families:
        cautious = grid[:, families.index("definition"), 0] >= 1
    return sizes, np.log(grid[..., 1]).sum(axis=1), cautious
