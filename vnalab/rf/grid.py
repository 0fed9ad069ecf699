"""Comparing and describing frequency grids."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from vnalab.files.quantities import show
from vnalab.rf.arrays import Mask, Real

Band = tuple[float, float]

PRINTED_ROUNDING = 1e-5


def same_grid(first: Real, second: Real) -> bool:
    """True if the grids differ by no more than the rounding of a printed file."""
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or not _differing(first, second).any()


def _differing(first: Real, second: Real) -> Mask:
    tolerance = np.maximum(PRINTED_ROUNDING * first, 0.501 * max(_last_place(first), _last_place(second)))
    if len(first) > 1:
        tolerance = np.minimum(tolerance, 0.05 * np.abs(np.gradient(first)))
    return np.asarray(np.abs(first - second) > tolerance)


def _last_place(frequency: Real) -> float:
    """In Hz, for a grid printed with fixed decimals, of which its highest point keeps five digits or more.

    The lowest points of such a grid keep far fewer.
    """
    for place in 10.0 ** (np.floor(np.log10(np.nanmax(frequency, initial=1.0))) - np.arange(4, 12)):
        if np.abs(frequency / place - np.rint(frequency / place)).max() < 1e-3:
            return float(place)
    return 0.0


def describe_grid(frequency: Real) -> str:
    if len(frequency) == 1:
        return f"1 point at {show(frequency[0], 'Hz')}"
    return f"{len(frequency)} points from {show(frequency[0], 'Hz')} to {show(frequency[-1], 'Hz')}"


def describe_difference(grid: Real, other_name: str, other: Real) -> str:
    """How a grid differs from another, to follow its owner's name in a message."""
    if describe_grid(grid) != describe_grid(other):
        return f"has {describe_grid(grid)}, but {other_name} has {describe_grid(other)}"
    point = int(np.argmax(_differing(grid, other)))
    ours, theirs = show(grid[point], "Hz", 9), show(other[point], "Hz", 9)
    return f"has point {point + 1} at {ours}, but {other_name} has it at {theirs}"


def bands(frequency: Real, where: Mask) -> tuple[Band, ...]:
    """The first and last frequency of each unbroken stretch of `where`."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    return tuple(
        (float(frequency[first]), float(frequency[after - 1])) for first, after in edges.reshape(-1, 2)
    )


def describe_bands(stretches: tuple[Band, ...], most: int = 4) -> str:
    words = [
        show(low, "Hz") if low == high else f"{show(low, 'Hz')} to {show(high, 'Hz')}"
        for low, high in stretches[:most]
    ]
    if len(stretches) > most:
        words.append(f"and {len(stretches) - most} more up to {show(stretches[-1][1], 'Hz')}")
    return ", ".join(words)


def within(frequency: Real, stretches: Iterable[Band]) -> Mask:
    inside = np.zeros(len(frequency), bool)
    for low, high in stretches:
        inside[np.searchsorted(frequency, low) : np.searchsorted(frequency, high, "right")] = True
    return inside


def share_of_span(frequency: Real, where: Mask) -> float:
    """In hertz, so that it does not depend on how the points are spaced."""
    return float(np.average(where, weights=np.gradient(frequency) if len(frequency) > 1 else None))


def points_in(frequency: Real, band: Band) -> slice:
    """An edge counts as inside if it is a point as a file or a message prints it."""
    low, high = band[0] * (1 - PRINTED_ROUNDING), band[1] * (1 + PRINTED_ROUNDING)
    return slice(int(np.searchsorted(frequency, low)), int(np.searchsorted(frequency, high, "right")))


def subset_of(grid: Real, part: Real) -> NDArray[np.intp] | None:
    """Which points of `grid` are those of `part`. None if it has one that the grid lacks."""
    nearest = np.rint(np.interp(part, grid, np.arange(len(grid)))).astype(np.intp)
    tolerance = np.maximum(PRINTED_ROUNDING * part, 0.501 * _last_place(part))
    if len(grid) > 1:
        tolerance = np.minimum(tolerance, 0.05 * np.gradient(grid)[nearest])
    matches = (np.abs(grid[nearest] - part) <= tolerance).all() and (np.diff(nearest) > 0).all()
    return nearest if matches else None
