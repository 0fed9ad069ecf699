"""Calibrating through a plain switch matrix.

Each test port has one error box for each analyzer port that it is reached from, so paths that share a route
share a box. Standards that connect nothing outside a path give its equations. A thru that leads out of the
path shows the idle port's termination.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vnalab.rf.arrays import Complex, Mask, per_port
from vnalab.rf.error_boxes import ErrorBoxes
from vnalab.rf.least_squares import Equation, solve_sparse
from vnalab.rf.paths import PathTerms, Routes, paths_of, ports_of
from vnalab.rf.waves import Waves
from vnalab.solvers.mobius import cascade_map

_M, _H, _L, _K = range(4)
_UNCONNECTED = 1e-6


@dataclass(frozen=True)
class PathModel:
    routes: Routes

    @property
    def ports(self) -> int:
        return ports_of(len(self.routes))

    @property
    def unknowns(self) -> int:
        return 4 * (int(self._boxes.max()) + 1) - 1

    @cached_property
    def _boxes(self) -> Any:
        """The number of the box at each end of each path."""
        ends = np.stack([paths_of(self.ports), self.routes], axis=-1).reshape(-1, 2)
        return np.unique(ends, axis=0, return_inverse=True)[1].reshape(-1, 2)

    def information(self, s: Complex) -> Complex:
        """The normal matrix of one placement's equations on a perfect analyzer."""
        ends = np.array(paths_of(self.ports))
        normal: Complex = np.zeros((*s.shape[:-2], self.unknowns + 1, self.unknowns + 1), complex)
        for equation in self._equations(s, s[..., ends[:, :, None], ends[:, None, :]]):
            for row, one in equation.items():
                for column, other in equation.items():
                    normal[..., row, column] += np.conj(one) * other
        return normal

    def solve(self, known: Sequence[Complex], raw: Sequence[Waves]) -> tuple[PathTerms, None]:
        equations = (
            item for s, waves in zip(known, raw, strict=True) for item in self._equations(s, waves.s)
        )
        x = per_port(*solve_sparse(equations, self.unknowns), 1.0)
        m, h, l, k = (x[..., self._index(term, self._boxes)] for term in (_M, _H, _L, _K))  # noqa: E741
        boxes = ErrorBoxes.from_transfer(k, -m, l, -h)
        seen: list[list[Complex]] = [[] for _ in range(self.ports)]
        for s, waves in zip(known, raw, strict=True):
            for idle, reflection in self._terminations(boxes, s, waves):
                seen[idle].append(reflection)
        termination = per_port(*(np.mean(values, axis=0) if values else np.nan for values in seen))
        return PathTerms(
            boxes.directivity, boxes.source_match, boxes.outward, boxes.inward, termination
        ), None

    def _index(self, term: int, box: Any) -> Any:
        """Every K comes last, because only they tie the boxes together."""
        return term * ((self.unknowns + 1) // 4) + box

    def _equations(self, s: Complex, raw: Complex) -> Iterator[Equation]:
        joined = _connections(s)
        for path, (ports, boxes) in enumerate(zip(paths_of(self.ports), self._boxes.tolist(), strict=True)):
            closed = joined[ports] and joined[list(ports)].sum() == 2
            blocks = [(0, 1)] if closed else [(end,) for end in (0, 1) if not joined[ports[end]].any()]
            for i, j, block in [(i, j, ends) for ends in blocks for i in ends for j in ends]:
                equation: dict[int, Any] = {
                    self._index(_L, boxes[p]): -s[..., ports[i], ports[p]] * raw[..., path, p, j]
                    for p in block
                }
                equation[self._index(_H, boxes[j])] = s[..., ports[i], ports[j]]
                equation[self._index(_K, boxes[i])] = raw[..., path, i, j]
                yield equation | ({self._index(_M, boxes[i]): -1.0} if i == j else {})

    def _terminations(self, boxes: ErrorBoxes, s: Complex, waves: Waves) -> Iterator[tuple[int, Complex]]:
        joined = _connections(s)
        reflections = [boxes.correct_reflection(waves.s[..., end, end], end + 1) for end in (0, 1)]
        for path, ports in enumerate(paths_of(self.ports)):
            for end, port in enumerate(ports):
                idle = int(joined[port].argmax())
                if joined[port].sum() == joined[idle].sum() == 1 and idle not in ports:
                    thru = cascade_map(s[..., [[port], [idle]], [port, idle]])
                    yield idle, thru.inverse(reflections[end][..., path])


def _connections(s: Complex) -> Mask:
    strongest = np.abs(s).reshape(-1, *s.shape[-2:]).max(axis=0)
    return np.asarray(
        (np.maximum(strongest, strongest.T) > _UNCONNECTED) & ~np.eye(len(strongest), dtype=bool)
    )
