"""Linear propagation: one solve for each variable, whose effects then add as variances."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from vnalab.bounds.study import Study, Trials, batch_size, corrected_by
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.waves import Waves

# In standard deviations: small enough to be linear, and far above the solvers' rounding.
_STEP = 0.02
# With this many points, the noise of one hardly moves a value that is fitted to all.
_POINTS_THAT_AVERAGE = 4
_LARGEST_SUMMARY = 2e7


class Spread:
    """The covariance of the real and imaginary part of every S-parameter."""

    def __init__(self) -> None:
        self._power: Any = 0.0
        self._pseudo: Any = 0.0

    def add(self, changes: Complex) -> None:
        self._power = self._power + (changes.real**2 + changes.imag**2).sum(axis=0)
        self._pseudo = self._pseudo + (changes**2).sum(axis=0)

    def radius(self) -> Real:
        """Of the circle that holds 95 %: from 1.96 σ for a line to 2.45 σ for a round cloud."""
        major = (self._power + np.abs(self._pseudo)) / 2
        ratio = np.sqrt(np.maximum(self._power - major, 0) / np.maximum(major, 1e-300))
        return np.asarray(np.sqrt(major) * np.interp(ratio, np.linspace(0, 1, len(_RADII)), _RADII))


def _radii(ratios: Real) -> Real:
    """P(x² + ratio²·y² < r²) = 0.95 for normal x and y, by integrating over the angle and bisecting."""
    angles = (np.arange(200) + 0.5) * np.pi / 400
    stretch = np.cos(angles) ** 2 + (ratios[:, None] * np.sin(angles)) ** 2
    radius = np.full(len(ratios), 2.2)
    for step in 0.5 ** np.arange(2, 22):
        radius += np.where(np.exp(-(radius[:, None] ** 2) / (2 * stretch)).mean(axis=1) > 0.05, step, -step)
    return radius


_RADII = _radii(np.linspace(0, 1, 21))


class LinearBounds:
    def __init__(self, study: Study) -> None:
        self._study = study

    def with_budget(self, s: Complex) -> tuple[Real, dict[str, Real]]:
        total, by_source = Spread(), dict[str, Spread]()
        for source, changes in chain(self._of_device(s), self._of_calibration(s, self._moved_terms())):
            total.add(changes)
            by_source.setdefault(source, Spread()).add(changes)
        return total.radius() + np.zeros(s.shape), {
            source: spread.radius() for source, spread in by_source.items()
        }

    def bounds(self, s: Complex) -> Real:
        """For many devices. After the first, it needs no more solves unless the error model is very large."""
        total = Spread()
        for _, changes in chain(
            self._of_device(s), self._of_calibration(s, self._summary or self._moved_terms())
        ):
            total.add(changes)
        return total.radius() + np.zeros(s.shape)

    @cached_property
    def _base(self) -> Trials:
        """Solved as the trials are, so that only the variation remains in a difference."""
        return self._study.solve(self._unchanged)

    @cached_property
    def _unchanged(self) -> dict[str, Waves]:
        study = self._study
        return {
            role: study.standard_as_measured(role, np.zeros((1, len(modes))), None)
            for role, modes in study.modes.items()
        }

    def _moved_terms(self) -> Iterator[tuple[str, Trials]]:
        """The error terms after a small step in each variable of each standard."""
        study, size = self._study, batch_size(self._study)
        refit_for_noise = len(study.frequency) < _POINTS_THAT_AVERAGE
        for role, modes in study.modes.items():
            for source in dict.fromkeys(mode.source for mode in modes):
                steps = _STEP * np.eye(len(modes))[[mode.source == source for mode in modes]]
                for first in range(0, len(steps), size):
                    yield source, self._solve_with(role, steps[first : first + size], None, True)
            for noise in self._noise_steps():
                yield (
                    "noise",
                    self._solve_with(role, np.zeros((len(noise), len(modes))), noise, refit_for_noise),
                )

    def _solve_with(self, role: str, amounts: Real, noise: Any, refit: bool) -> Trials:
        study = self._study
        changed = {
            name: replace(waves, a=_repeated(waves.a, len(amounts)), b=_repeated(waves.b, len(amounts)))
            for name, waves in self._unchanged.items()
        }
        return study.solve(changed | {role: study.standard_as_measured(role, amounts, noise)}, refit=refit)

    def _noise_steps(self) -> Iterator[Complex]:
        study, size = self._study, batch_size(self._study)
        entries = int(np.prod(study.raw_shape[1:])) if study.noise.any() else 0
        units = np.concatenate([np.eye(entries), 1j * np.eye(entries)]).reshape(-1, 1, *study.raw_shape[1:])
        for first in range(0, len(units), size):
            yield _STEP * study.scaled_noise(units[first : first + size])

    def _of_calibration(self, s: Complex, moved: Any) -> Iterator[tuple[str, Complex]]:
        waves = self._study.device_as_measured(s, [], np.zeros((1, 0)), None)
        base = corrected_by(self._base, waves)
        for source, trials in moved:
            yield source, (corrected_by(trials, waves) - base) / _STEP

    def _of_device(self, s: Complex) -> Iterator[tuple[str, Complex]]:
        study, modes = self._study, self._study.modes_of_device(s)
        steps: list[tuple[str, Real, Any]] = [("contact", _STEP * np.eye(len(modes)), None)] if modes else []
        steps += [("noise", np.zeros((len(noise), len(modes))), noise) for noise in self._noise_steps()]
        for source, amounts, noise in steps:
            yield (
                source,
                (corrected_by(study.nominal, study.device_as_measured(s, modes, amounts, noise)) - s) / _STEP,
            )

    @cached_property
    def _summary(self) -> list[tuple[str, Trials]] | None:
        """The error terms' principal directions at each frequency: few, and with the same covariance."""
        base = _packed(self._base)
        if base.shape[1] * (2 * base.shape[2]) ** 2 > _LARGEST_SUMMARY:
            return None
        covariance = np.zeros((base.shape[1], 2 * base.shape[2], 2 * base.shape[2]))
        for _, trials in self._moved_terms():
            steps = np.ascontiguousarray(np.nan_to_num(_packed(trials) - base)).view(float).swapaxes(0, 1)
            covariance += steps.mT @ steps
        variances, directions = np.linalg.eigh(covariance)
        needed = (variances > 1e-6 * variances[:, -1:]).any(axis=0)
        steps = np.ascontiguousarray(
            (directions * np.sqrt(np.abs(variances))[:, None, :])[..., needed].transpose(2, 0, 1)
        )
        return [("all", _unpacked(base + steps.view(complex), self._base))]


def _repeated(array: Complex, count: int) -> Complex:
    return np.broadcast_to(array, (count, *array.shape[1:]))


def _arrays(trials: Trials) -> list[Complex]:
    terms, crosstalk = trials
    return [
        *(getattr(terms, field.name) for field in fields(terms)),
        *([] if crosstalk is None else [crosstalk]),
    ]


def _packed(trials: Trials) -> Complex:
    """[trial, frequency, number]"""
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in _arrays(trials)], axis=-1)


def _unpacked(packed: Complex, like: Trials) -> Trials:
    shapes = [array.shape[2:] for array in _arrays(like)]
    parts = np.split(packed, np.cumsum([np.prod(shape) for shape in shapes])[:-1], axis=-1)
    arrays = [part.reshape(*packed.shape[:2], *shape) for part, shape in zip(parts, shapes, strict=True)]
    terms = type(like[0])(*arrays[: len(fields(like[0]))])
    return terms, None if like[1] is None else arrays[-1]
