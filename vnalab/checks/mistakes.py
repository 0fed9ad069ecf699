"""Mistakes in a job, found by trying the job without each: swapped files, switch terms, a line's length."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from vnalab.calibration.findings import Finding
from vnalab.checks.misfit import misfits, score
from vnalab.checks.retrial import Mistake, Retrial
from vnalab.files.quantities import show
from vnalab.rf.arrays import Complex
from vnalab.rf.error_boxes import RatioTerms
from vnalab.rf.paths import PathWaves
from vnalab.rf.waves import Waves
from vnalab.solvers.method import Readings, Role, Solution

CHECK_THE_LINE = "Check the layout, and that it is the right line."

_MOST_SWAPS = 45
_FEWEST_POINTS = 5
# In units of what is typical, squared: the least misfit that is worth a mistake, and the most that it may leave.
_WORTH_EXPLAINING = 2.0
_EXPLAINED = 400.0
_FAR_BETTER = 5.0
_NEGLIGIBLE = 0.02
# A smaller error of a length is a deviation like any other.
_GROSS_PHASE = 0.5


class MistakeSearch:
    def __init__(
        self, readings: Readings, roles: Sequence[Role], solution: Solution, retrial: Retrial
    ) -> None:
        self._readings, self._roles, self._solution = readings, roles, solution
        self._method, self._misfit = retrial.method, retrial.misfit

    def best(self, *, troubled: bool = True) -> Mistake | None:
        """Wrong switch terms can pass for noise, so they are tried even where nothing looks `troubled`."""
        # A network that is not as estimated is no reason to doubt the switch terms.
        known = [item for item in misfits(self._readings, self._roles, self._solution) if item.sort != "hint"]
        shows = (
            np.sum(score(known, np.ones(len(self._readings.frequency), bool)) ** 2)
            > _FAR_BETTER * _NEGLIGIBLE / 2
        )
        if shows and (mistake := self._best_of([*self._of_switch_terms()], 0.0, hints=False)):
            return mistake
        if not troubled:
            return None
        return self._best_of([*self._swaps(), *self._of_lengths()], _WORTH_EXPLAINING, hints=True)

    def _best_of(self, candidates: Sequence[Mistake], least: float, *, hints: bool) -> Mistake | None:
        before = self._misfit(self._readings, self._roles, hints=hints) if candidates else 0.0
        if not before > least:
            return None
        # Of two that fit alike, the earlier is the likelier.
        after = [
            self._misfit(item.mended, self._roles, hints=hints) * 1.001**index
            for index, item in enumerate(candidates)
        ]
        best = candidates[int(np.argmin(after))]
        return (
            best if best.gross and min(after) + _NEGLIGIBLE < min(before / _FAR_BETTER, _EXPLAINED) else None
        )

    def odd_one_out(self) -> Finding | None:
        """One standard without which the others agree, where the method has one to spare."""
        readings, after = self._readings, {}
        for role in self._roles:
            rest = [other for other in self._roles if other is not role]
            standards = {other.name: readings.standards[other.name] for other in rest}
            if len(rest) > 3 and {needed.name for needed in self._method.roles(standards)} == set(standards):
                waves = {name: readings.waves[name] for name in standards}
                after[role.name] = self._misfit(replace(readings, standards=standards, waves=waves), rest)
        name = min(after, key=after.__getitem__, default=None)
        if name is None or not after[name] < self._misfit(readings, self._roles) / 10:
            return None
        message = f"{name}: the other standards agree without it. Check that it is the right one, and measure it again."
        return Finding("warn", message, (name,), (), "identity")

    def _swaps(self) -> Iterator[Mistake]:
        waves = self._readings.waves
        for one, other in list(combinations([role.name for role in self._roles], 2))[:_MOST_SWAPS]:
            message = (
                f"{one} and {other} seem to be swapped: the other way round, the standards agree far better. "
                "Check their files or positions."
            )
            mended = replace(self._readings, waves={**waves, one: waves[other], other: waves[one]})
            yield Mistake(Finding("fail", message, (one, other), (), "identity"), mended)

    def _of_switch_terms(self) -> Iterator[Mistake]:
        terms = _given_switch_terms(self._readings)
        if terms is None or len(terms) < _FEWEST_POINTS or isinstance(self._solution.error_terms, RatioTerms):
            return
        for words, mended in (
            (
                "The files seem to be switch-corrected already: they agree far better without them. If the "
                "analyzer had removed them, remove the key.",
                None,
            ),
            (
                "Forward and reverse seem to be swapped: the other way round, the standards agree far better.",
                terms.mT,
            ),
            (
                "They seem to be b/a: with their reciprocals, a/b, the standards agree far better.",
                _reciprocal(terms),
            ),
        ):
            waves = {
                name: Waves.from_ratios(raw.frequency, raw.ratios, mended)
                for name, raw in self._readings.waves.items()
            }
            finding = Finding("warn", f"switch_terms: {words}", (), (), "switch terms")
            yield Mistake(finding, replace(self._readings, waves=waves), (terms, mended))

    def _of_lengths(self) -> Iterator[Mistake]:
        """Each TRL line in turn is given the length that its delay has among those of the others."""
        readings = self._readings
        lines = [role.name for role in self._roles if role.needs == "length"]
        if len(lines) < 3 or len(readings.frequency) < 3:
            return
        stated = np.array([readings.standards[name].length for name in lines], float)
        s21 = np.array([self._solution.error_terms.correct(readings.waves[name])[:, 1, 0] for name in lines])
        s21 = s21 * s21[0].conj()
        steps = np.angle(s21[:, 1:] * s21[:, :-1].conj()) / np.diff(readings.frequency)
        delays = -np.nanmedian(steps[:, steps.shape[1] // 3 :], axis=1) / (2 * np.pi)
        found = []
        for index, name in enumerate(lines):
            others = np.arange(len(lines)) != index
            if not np.isfinite(delays).all() or np.ptp(stated[others]) == 0:
                continue
            slowness, start = np.polyfit(stated[others], delays[others], 1)
            length = float((delays[index] - start) / slowness)
            phase = 2 * np.pi * readings.frequency[-1] * slowness * abs(length - stated[index])
            if slowness > 0 and length > -0.02 * stated.max():
                found.append(
                    (abs(np.log(slowness / readings.settings.slowness)), name, max(length, 0.0), phase)
                )
        for _, name, length, phase in sorted(found):
            standards = {**readings.standards, name: replace(readings.standards[name], length=length)}
            finding = Finding(
                "warn",
                f"{length_in_words(name, length, readings)} {CHECK_THE_LINE}",
                (name,),
                (),
                "definition",
            )
            yield Mistake(finding, replace(readings, standards=standards), gross=phase > _GROSS_PHASE)


def length_in_words(role: str, length: float, readings: Readings) -> str:
    stated = show(readings.standards[role].length or 0.0, "m")
    return f'{role}: against the other lines, length = "{show(length, "m")}" would fit it, and not {stated}.'


def _given_switch_terms(readings: Readings) -> Complex | None:
    """[frequency, i, j], if one set of terms was applied to every standard. Measured a waves differ by noise."""
    sweeps = list(readings.waves.values())
    if isinstance(sweeps[0], PathWaves) or not any(waves.has_switch_terms for waves in sweeps):
        return None
    a, b = np.array([waves.a for waves in sweeps]), np.array([waves.b for waves in sweeps])
    idle = 1 - np.eye(readings.size)
    terms = np.nan_to_num((a * b.conj()).sum(axis=0) / (np.abs(b) ** 2).sum(axis=0)) * idle
    return np.asarray(terms) if np.allclose(a, terms * b + 1 - idle, rtol=1e-9, atol=1e-14) else None


def _reciprocal(terms: Complex) -> Complex:
    return np.asarray(np.divide(1, terms, out=np.zeros_like(terms), where=terms != 0))
