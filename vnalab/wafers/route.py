"""A short way through the chosen dies."""

from typing import Any

import numpy as np

from vnalab.rf.arrays import Complex

_MOST_FOR_SEARCH = 1500
_MOST_PASSES = 10


def length_of(points: Complex) -> float:
    return float(np.abs(np.diff(points)).sum())


def short_route(points: Complex) -> Any:
    """The order of visits. A full map is best snaked through; a sparse one gains from a search."""
    routes = [_snake(points), _snake(points * 1j)]
    best = min(routes, key=lambda order: round(length_of(points[order]), 9))
    if 3 < len(points) <= _MOST_FOR_SEARCH:
        searched = _uncrossed(points, _nearest_neighbours(points, int(best[0])))
        # An orderly route is easier to follow on the map, and worth a few per cent.
        if length_of(points[searched]) < 0.9 * length_of(points[best]):
            return searched
    return best


def _snake(points: Complex) -> Any:
    _, row = np.unique(-points.imag.round(9), return_inverse=True)
    return np.lexsort((np.where(row % 2, -points.real, points.real), row))


def _nearest_neighbours(points: Complex, first: int) -> Any:
    order, visited = [first], np.zeros(len(points))
    for _ in range(len(points) - 1):
        visited[order[-1]] = np.inf
        order.append(int(np.argmin(np.abs(points - points[order[-1]]) + visited)))
    return np.array(order)


def _uncrossed(points: Complex, order: Any) -> Any:
    """2-opt: reverse any stretch whose reversal shortens the way."""
    for _ in range(_MOST_PASSES):
        improved = False
        for start in range(1, len(order) - 1):
            way = points[order]
            ends, after = way[start:], way[start + 1 :]
            gain = abs(way[start] - way[start - 1]) - np.abs(ends - way[start - 1])
            gain[:-1] += np.abs(after - ends[:-1]) - np.abs(after - way[start])
            if gain[end := int(gain.argmax())] > 1e-9:
                order[start : start + end + 1], improved = order[start : start + end + 1][::-1].copy(), True
        if not improved:
            break
    return order
