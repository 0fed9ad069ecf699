"""Accounting for the misfits: by everyday deviations alone, or with faults on top, and how likely each account is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from vnalab.checks.catalogue import Catalogue
from vnalab.checks.faults import Fault, Fitted, fit_faults
from vnalab.checks.inference import LinearModel, grid_of_sizes
from vnalab.checks.rehearsal import Outcome, Rehearsal
from vnalab.checks.weights import NoiseInMisfits, weights_for
from vnalab.rf.arrays import Real

MOST_FAULTS = 3

_STEP = 1e-4
# A fault is looked for if one deviation stands out by so many standard deviations, or if this much harm is seen.
_SURPRISING, _VERY_SURPRISING = 2.5, 5.0
_WORTH_A_SEARCH = 0.015
_SURE = 0.9
# Where only a gain would explain a reflect, its loss is no explanation.
_WITHOUT_LOSS = 0.15


@dataclass(frozen=True, eq=False)
class Account:
    """For each size of the everyday deviations: the log of the evidence, and their amounts in units of `scale`.

    `change` is what the `faults` do, as one trial.
    """

    faults: tuple[Fault, ...]
    change: Outcome
    evidence: Real
    amounts: Real


@dataclass(frozen=True, eq=False)
class Belief:
    """The accounts that matter, likeliest first, each with its probability and its everyday amounts.

    `covariance` is that of those amounts.
    """

    accounts: list[Account]
    probabilities: Real
    amounts: Real
    covariance: Real


class Accounts:
    """`slopes` is what one `scale` of each of the `deviations` does."""

    def __init__(self, rehearsal: Rehearsal, catalogue: Catalogue, noise: NoiseInMisfits) -> None:
        self._rehearsal, self._catalogue, self._noise = rehearsal, catalogue, noise
        self.deviations = catalogue.everyday()
        steps = np.diag([_STEP * item.scale for item in self.deviations])
        self.slopes = rehearsal.with_deviations(self.deviations, steps).map(lambda array: array / _STEP)
        # A fit is made to hide a reflect's loss, so the little that is left of that is real.
        self.slopes.misfits[
            self.slopes.too_faint(rehearsal.firm) & [item.cause != "loss" for item in self.deviations]
        ] = 0
        self._spreads = np.array([item.spread / item.scale for item in self.deviations])
        nothing = self.slopes[:1].map(np.zeros_like)
        self._weigh(nothing)
        self._accounts = [self._without_more_faults((), nothing)]
        if self._forbid_gain():
            self._accounts = [self._without_more_faults((), nothing)]
        # For each fault that is named, the accounts that it was chosen from, likeliest first.
        self.rivals: list[list[tuple[Account, float]]] = []
        while len(self.rivals) < MOST_FAULTS and self._may_hide_a_fault() and self._search():
            pass

    def belief(self, *, cautious: bool = False) -> Belief:
        """A `cautious` one never takes definitions to be better than everyday, however well those fit that show."""
        evidence = np.array([account.evidence for account in self._accounts])
        weights = softmax(np.where(self._cautious | (not cautious), evidence, -np.inf))
        probabilities = weights.sum(axis=1)
        order = [index for index in np.argsort(-probabilities) if probabilities[index] > 0.02][:8]
        order = order or [int(probabilities.argmax())]
        covariance, means = self._model.covariance(weights.sum(axis=0)), []
        for index in order:
            amounts = self._accounts[index].amounts
            means.append(weights[index] @ amounts / probabilities[index])
            covariance += (amounts - means[-1]).T * weights[index] @ (amounts - means[-1])
        kept = probabilities[order]
        return Belief(
            [self._accounts[index] for index in order], kept / kept.sum(), np.array(means), covariance
        )

    def _weigh(self, change: Outcome) -> None:
        """What no deviation can explain, even a large one, sets how far each misfit is trusted."""
        self._weights = weights_for(self._rehearsal, change.misfits[0], self.slopes.misfits, self._noise)
        self._build()

    def _build(self) -> None:
        sizes, self._priors, self._cautious = grid_of_sizes(self.deviations, self._catalogue.characterised)
        self._model = LinearModel(self._weights.flatten(self.slopes.misfits).T, self._spreads, sizes)

    def _left(self, change: Outcome) -> Real:
        return self._weights.flatten(self._rehearsal.nominal - change.misfits)

    def _without_more_faults(self, faults: tuple[Fault, ...], change: Outcome) -> Account:
        left = self._left(change)
        evidence = self._priors - (self._model.product(left, left)[:, 0] + self._model.log_determinant) / 2
        return Account(faults, change, evidence, self._model.amounts(left))

    def _forbid_gain(self) -> bool:
        amounts, losses = self.belief().amounts[0], dict[object, list[int]]()
        for index, item in enumerate(self.deviations):
            if item.cause == "loss":
                losses.setdefault(item.places, []).append(index)
        gaining = [
            index
            for indices in losses.values()
            if amounts[indices].sum() < -0.01 and not self._catalogue.may_gain(self.deviations[indices[0]])
            for index in indices
        ]
        if gaining:
            self._spreads[gaining] *= _WITHOUT_LOSS
            self._build()
        return bool(gaining)

    def _may_hide_a_fault(self) -> bool:
        belief = self.belief()
        surprise = self._model.surprise(self._left(belief.accounts[0].change)[0])
        if self.rivals:
            return surprise > _VERY_SURPRISING
        harm = np.abs(np.tensordot(belief.amounts[0], self.slopes.devices, 1)).max()
        # A large fault is not linear, so no deviation may seem to help against it.
        left = np.abs(self._rehearsal.nominal - np.tensordot(belief.amounts[0], self.slopes.misfits, 1))
        firm = np.array([item.sort in ("firm", "gain") for item in self._rehearsal.misfits])
        unexplained = np.quantile((left - 3 * np.sqrt(self._noise.power))[firm].max(axis=0, initial=0), 0.8)
        return bool(surprise > _SURPRISING or max(harm, unexplained) > _WORTH_A_SEARCH)

    def _search(self) -> bool:
        """Try each fault on top of those that are named. True if one more is."""
        known = self.belief().accounts[0]
        fits = fit_faults(
            self._rehearsal, self._catalogue, known.faults, known.change, self._weights, self._model
        )
        if not fits:
            return False
        # A large fault bends the misfits in ways that a linear model takes for noise.
        self._weigh(fits[0].change)
        self._accounts = [
            self._without_more_faults(known.faults, known.change),
            *self._with(known.faults, fits),
        ]
        probabilities = softmax([logsumexp(account.evidence) for account in self._accounts])
        if 1 - probabilities[0] < _SURE:
            return False
        order = np.argsort(-probabilities[1:])
        self.rivals.append([(self._accounts[1 + index], float(probabilities[1 + index])) for index in order])
        return True

    def _with(self, known: tuple[Fault, ...], fits: Sequence[Fitted]) -> list[Account]:
        model = self._model
        left = np.concatenate([self._left(fit.change) for fit in fits])
        slopes = np.concatenate([self._weights.flatten(fit.slope.misfits) for fit in fits])
        found = np.array([fit.fault.amount / fit.fault.deviation.scale for fit in fits])
        # Faults come in all sizes, so the odds of a large one fall only with a power of its size.
        prior = 1 / np.maximum(found**2, 1)
        pull, curvature = model.product(slopes, left) - prior * found, model.product(slopes, slopes) + prior
        misfit = model.product(left, left) + prior * found**2 - pull**2 / curvature
        evidence = (self._priors - model.log_determinant / 2)[:, None] - (
            misfit + np.log(curvature / prior**3)
        ) / 2
        return [
            Account(
                (*known, fit.fault),
                fit.change,
                evidence[:, index] + np.log(fit.likelihood),
                model.amounts(left[index] - (pull / curvature)[:, index, None] * slopes[index]),
            )
            for index, fit in enumerate(fits)
        ]
