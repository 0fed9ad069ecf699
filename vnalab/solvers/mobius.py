"""Möbius maps over a whole sweep: the core of the two-port methods.

A measurement is M = A·T·B, with T = [[−det S, S11], [−S22, 1]] / S21, and a load ρ reads A(ρ) at port 1.
A map is kept as four arrays, which is faster than a stack of 2×2 matrices and reads like the papers. Points
are pairs (z, w) that stand for z/w, so that ideal standards, which some maps send to infinity, need no
special case. Frequency is the last axis; any axes before it are carried along.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vnalab.rf.arrays import Complex, Mask, entries, finite_or_zero

Point = tuple[Any, Any]

# Most points are finite, and multiplying a sweep by 1 costs as much as by anything else.
_ONE = 1.0


class Mobius(NamedTuple):
    """z → (a·z + b)/(c·z + d). `x @ y` applies y first."""

    a: Any
    b: Any
    c: Any
    d: Any

    def __call__(self, z: Complex) -> Complex:
        return np.asarray((self.a * z + self.b) / (self.c * z + self.d))

    def __matmul__(self, other: "Mobius") -> "Mobius":
        return Mobius(
            self.a * other.a + _times(self.b, other.c),
            self.a * other.b + _times(self.b, other.d),
            self.c * other.a + _times(self.d, other.c),
            self.c * other.b + _times(self.d, other.d),
        )

    def move(self, point: Point) -> Point:
        z, w = point
        if w is _ONE:
            return self.a * z + self.b, self.c * z + self.d
        return self.a * z + self.b * w, self.c * z + self.d * w

    @property
    def det(self) -> Any:
        return self.a * self.d - self.b * self.c

    @property
    def trace(self) -> Any:
        return self.a + self.d

    @property
    def inverse(self) -> "Mobius":
        """The inverse map. As a matrix it is the adjugate: `det` times the inverse."""
        return Mobius(self.d, -self.b, -self.c, self.a)

    @property
    def times_p(self) -> "Mobius":
        """self·P, where P = [[0, 1], [1, 0]] is z → 1/z."""
        return Mobius(self.b, self.a, self.d, self.c)

    @property
    def traceless(self) -> "Mobius":
        """The matrix with the same eigenvectors and opposite eigenvalues."""
        half = (self.a - self.d) * 0.5
        return Mobius(half, self.b, self.c, -half)

    def scaled(self, factor: Any) -> "Mobius":
        return Mobius(self.a * factor, self.b * factor, self.c * factor, self.d * factor)

    def unless(self, condition: Mask, other: "Mobius") -> "Mobius":
        return Mobius(*(np.where(condition, theirs, ours) for ours, theirs in zip(self, other, strict=True)))


def cascade_map(s: Complex) -> Mobius:
    """S21·T: takes a load at a two-port's far end to the reflection at its near end."""
    s11, s12, s21, s22 = entries(s)
    return Mobius(s12 * s21 - s11 * s22, s11, -s22, _ONE)


def point(z: Complex) -> Point:
    return z, _ONE


def gap(p: Point, q: Point) -> Any:
    """p − q, up to the scale of each."""
    return _times(p[0], q[1]) - _times(q[0], p[1])


def _times(z: Any, w: Any) -> Any:
    return z if w is _ONE else z * w


def columns(first: Point, second: Point) -> Mobius:
    return Mobius(first[0], second[0], first[1], second[1])


def through(sources: Sequence[Point], images: Sequence[Point]) -> Mobius:
    """The map that takes each source to its image: exactly for three, by least squares for more."""
    if len(sources) == 3:
        return _frame(*images) @ _frame(*sources).inverse
    rows = [
        np.stack(np.broadcast_arrays(-z * v, -w * v, z * u, w * u), axis=-1)
        for (z, w), (u, v) in zip(sources, images, strict=True)
    ]
    null_vector = np.linalg.svd(finite_or_zero(np.stack(rows, axis=-2)))[2][..., -1, :].conj()
    return Mobius(*np.moveaxis(null_vector, -1, 0))


def _frame(p: Point, q: Point, r: Point) -> Mobius:
    """The map that takes ∞, 0 and 1 to p, q and r."""
    first, second = gap(r, q), gap(p, r)
    return Mobius(first * p[0], second * q[0], _times(first, p[1]), _times(second, q[1]))


def quadratic_roots(a: Any, b: Any, c: Any) -> tuple[Point, Point]:
    """Both roots of a·z² + b·z + c, without cancellation. One is infinite when a is 0."""
    root = np.sqrt(b * b - (4 + 0j) * a * c)
    q = -0.5 * (b + towards(root, b))
    return (q, a), (c, q)


def towards(root: Complex, guide: Complex) -> Complex:
    """A square root with the sign that puts it within 90° of `guide`."""
    return np.asarray(root * np.copysign(1.0, (np.conj(guide) * root).real))


def scaling(factor: Any) -> Mobius:
    return Mobius(factor, 0.0, 0.0, 1.0)


def eigenvectors(traceless: Mobius) -> tuple[Mobius, Any]:
    """As columns, first that of the eigenvalue with a positive real part, which is also returned."""
    a, b, c, _ = traceless
    value = np.sqrt(a * a + b * c)
    # Each vector has two forms, and either may vanish: for error boxes that are ideal, one always does.
    direct = (np.conj(a) * value).real >= 0
    vectors = Mobius(b, a - value, value - a, c).unless(direct, Mobius(a + value, -b, c, a + value))
    return vectors, value
