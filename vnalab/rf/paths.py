"""Measuring through a plain switch matrix: one two-port path at a time, with the other ports terminated."""

from dataclasses import dataclass
from itertools import combinations
from math import isqrt
from typing import ClassVar

import numpy as np

from vnalab.errors import InputError
from vnalab.rf.arrays import Complex, Real, solve
from vnalab.rf.error_boxes import ErrorBoxes
from vnalab.rf.waves import Waves

Routes = tuple[tuple[int, int], ...]


def paths_of(ports: int) -> list[tuple[int, int]]:
    """Every pair of ports, counted from 0, in the order in which paths are stored."""
    return list(combinations(range(ports), 2))


def ports_of(paths: int) -> int:
    return (1 + isqrt(1 + 8 * paths)) // 2


@dataclass(frozen=True, eq=False)
class PathWaves(Waves):
    """`a` and `b` are [frequency, path, 2, 2]. `routes` names the analyzer port at each end of each path."""

    routes: Routes = ()

    @property
    def ports(self) -> int:
        return ports_of(self.b.shape[-3])


@dataclass(frozen=True, eq=False)
class PathTerms:
    """Error boxes as [frequency, path, end], and each port's reflection while it is idle, [frequency, port]."""

    kind: ClassVar[str] = "per-path"

    directivity: Complex
    source_match: Complex
    outward: Complex
    inward: Complex
    termination: Complex

    @property
    def ports(self) -> int:
        return int(self.termination.shape[-1])

    @property
    def boxes(self) -> ErrorBoxes:
        return ErrorBoxes(self.directivity, self.source_match, self.outward, self.inward)

    def correct(self, raw: Waves) -> Complex:
        """With a − Γ·b as the incident wave, an idle port is matched, and each path is a plain submatrix.

        (Tippet and Speciale, IEEE Trans. Microw. Theory Techn., 1982.)
        """
        if not isinstance(raw, PathWaves):
            raise InputError(
                "this calibration is for a switch matrix. Use it with vnalab measure or vnalab map."
            )
        ends = np.array(paths_of(self.ports))
        pairs = _referred_to(self.boxes.correct(raw), self.termination[..., ends])
        whole = np.zeros((*pairs.shape[:-3], self.ports, self.ports), complex)
        for path, index in enumerate(ends):
            whole[..., index[:, None], index] += pairs[..., path, :, :]
        whole /= 1 + (self.ports - 2) * np.eye(
            self.ports
        )  # Each reflection was seen on every path to its port.
        return _referred_to(whole, -self.termination)

    def correct_reflection(self, reading: Complex, port: int) -> Complex:
        raise InputError("a reflection depends on its path through the switch matrix. Leave out --port.")

    def embed(self, frequency: Real, s: Complex) -> Waves:
        ends = np.array(paths_of(self.ports))
        pairs = _referred_to(s, self.termination)[..., ends[:, :, None], ends[:, None, :]]
        raw = self.boxes.embed(frequency, _referred_to(pairs, -self.termination[..., ends]))
        return PathWaves(frequency, raw.a, raw.b)


def _referred_to(s: Complex, reflection: Complex) -> Complex:
    """(1 − S·Γ)⁻¹·S. The same with −Γ undoes it."""
    matrix = np.eye(s.shape[-1]) - s * reflection[..., None, :]
    return solve(matrix, np.broadcast_to(s, matrix.shape))
