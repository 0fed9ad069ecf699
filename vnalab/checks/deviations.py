"""Ways in which a standard can differ from what a method assumes of it, as small circuits at its ports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from vnalab.rf.arrays import Complex, Real, diagonal_matrix, divide
from vnalab.rf.crosstalk import without_shunt
from vnalab.solvers.trials import delayed

# The role of whatever is measured afterwards: it is landed on, and sees the probes couple, as the standards do.
DEVICE = "(device)"

Cause = Literal[
    "placement", "contact", "cable", "definition", "length", "loss", "crosstalk", "network", "scatter"
]
Effect = Literal["line", "series", "shunt", "between", "step", "cable"]
# Deviations of one family are all large or all small on one bench, so those that show tell of those that do not.
Family = Literal["landing", "definition", "loss", "stated"]


class Place(NamedTuple):
    """`port` counts from 0."""

    role: str
    port: int
    weight: float = 1.0


class Value(NamedTuple):
    """What a deviation adds to. `key` is None where the kit has no key for it, as in a file."""

    quantity: str
    unit: str
    key: str | None = None
    stated: float = 0.0


@dataclass(frozen=True, eq=False)
class Deviation:
    """Amounts of it are the truth less the assumption, in SI units.

    `shape` gives the effect of an amount of 1 by frequency: γ·length of a line, a normalised impedance or
    admittance, or a step's reflection. `scale` is the amount of a typical fault, and `spread` the everyday standard
    deviation. It lies behind an offset of `depth` seconds.
    """

    cause: Cause
    places: tuple[Place, ...]
    effect: Effect
    shape: Callable[[Real], Any]
    scale: float
    spread: float = 0.0
    family: Family = "landing"
    value: Value | None = None
    depth: float = 0.0
    # Of a cable: the probes' reflections, [frequency, port], which lie between it and the standard.
    mismatch: Callable[[Real], Complex] | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(place.role for place in self.places if place.role != DEVICE))


def deviated(
    s: Complex, frequency: Real, role: str, deviations: Sequence[Deviation], amounts: Real
) -> Complex:
    """`s` is [..., trial, frequency, port, port], and `amounts` [trial, deviation]."""
    ports, result = s.shape[-1], np.array(np.broadcast_to(s, (*s.shape[:-4], len(amounts), *s.shape[-3:])))
    groups: dict[tuple[float, Effect], list[tuple[int, Real]]] = {}
    for index in np.flatnonzero(amounts.any(axis=0)).tolist():
        deviation, weights = deviations[index], np.zeros(ports)
        for place in deviation.places:
            if place.role == role:
                weights[place.port] += place.weight
        if weights.any():
            groups.setdefault((deviation.depth, deviation.effect), []).append((index, weights))
    for depth, effect in sorted(groups, key=lambda key: (-abs(key[0]), list(_APPLY).index(key[1]))):
        indices = [index for index, _ in groups[depth, effect]]
        tables = [
            np.broadcast_to(deviations[index].shape(frequency), frequency.shape)[:, None] * weights
            for index, weights in groups[depth, effect]
        ]
        rows = np.flatnonzero(amounts[:, indices].any(axis=1))
        sizes = np.asarray(np.tensordot(amounts[rows][:, indices], np.array(tables), 1), complex)
        part = result[..., rows, :, :, :]
        if (mismatch := deviations[indices[0]].mismatch) is not None:
            part = _loaded(_with_line(_loaded(part, mismatch(frequency)), sizes), -mismatch(frequency))
        elif depth:
            offset = np.exp(-4j * np.pi * frequency * depth)[:, None, None]
            part = _APPLY[effect](part / offset, sizes) * offset
        else:
            part = _APPLY[effect](part, sizes)
        result[..., rows, :, :, :] = part
    return result


def _loaded(s: Complex, reflection: Complex) -> Complex:
    """With the echoes between it and a mismatch at each port. The opposite mismatch undoes that."""
    return divide(s, np.eye(s.shape[-1]) - reflection[..., None] * s)


def _with_step(s: Complex, reflection: Complex) -> Complex:
    return divide(s + diagonal_matrix(reflection), np.eye(s.shape[-1]) + reflection[..., None] * s)


def _with_shunt(s: Complex, admittance: Complex) -> Complex:
    return without_shunt(s, -diagonal_matrix(admittance))


def _with_series(s: Complex, impedance: Complex) -> Complex:
    """A series impedance is the dual of a shunt admittance."""
    return -_with_shunt(-s, impedance)


def _with_coupling(s: Complex, admittance: Complex) -> Complex:
    """Between each finger of one probe and the finger that faces it."""
    half = s.shape[-1] // 2
    facing = np.zeros(s.shape[-2:])
    facing[: 2 * half, : 2 * half] = np.kron([[1, -1], [-1, 1]], np.eye(half))
    return without_shunt(s, -admittance[..., None] * facing)


def _with_line(s: Complex, propagation: Complex) -> Complex:
    return delayed(s, np.exp(-propagation))


# From the standard outwards.
_APPLY: dict[Effect, Callable[[Complex, Complex], Complex]] = {
    "series": _with_series,
    "shunt": _with_shunt,
    "step": _with_step,
    "line": _with_line,
    "between": _with_coupling,
    "cable": _with_line,
}
