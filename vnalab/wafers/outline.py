"""How far a wafer and its dies reach, as its own file says."""

import numpy as np

from vnalab.bench.limits import millimetres
from vnalab.bench.settings import Extent
from vnalab.bench.sites import rectangle_around
from vnalab.errors import InputError
from vnalab.wafers.layout import Layout, Target
from vnalab.wafers.plan import WaferTables

# Between five directions, a tilt reaches at most 24 % further than along the nearest of them.
_DIRECTIONS = 5
_NEARBY = 12e-3


def extent_of_wafer(tables: WaferTables, layout: Layout) -> Extent:
    """A map file does not say where its dies lie on the wafer, so they stand for it."""
    if tables.map is not None or tables.diameter is None:
        points = layout.point_of(layout.cells)
        corners = [complex(end(points.real), end(points.imag)) for end in (np.min, np.max)]
        return rectangle_around(corners, complex(*layout.grid_places()[1]))
    centre = complex(layout.point_of((0, 0))) - complex(*tables.grid_offset)
    # The origin may be anywhere in its die, which shifts the disc by as much.
    reach = float(np.abs(layout.all_points() - centre).max()) + 1e-6
    return Extent.model_construct(diameter=max(tables.diameter, 2 * reach), centre=(centre.real, centre.imag))


def outermost_targets(layout: Layout, first: Target) -> list[Target]:
    """Round the map's edge, leaving out any that lie near `first` or near each other."""
    points, found = layout.all_points(), [first]
    for direction in np.exp(2j * np.pi * (np.arange(_DIRECTIONS) + 0.25) / _DIRECTIONS):
        target = layout.target(int((points / direction).real.argmax()))
        if all(abs(target.point - other.point) > _NEARBY for other in found):
            found.append(target)
    return found[1:]


def require_within_outline(tables: WaferTables, layout: Layout) -> None:
    """Subsites lie inside their die, and the dies on the wafer."""
    pitch = layout.grid_places()[1]
    offsets = np.array([subsite.offset for subsite in layout.subsites.values()])
    # The die's reference point may be anywhere in it, so only the distances count.
    spans = np.ptp([*offsets, (0.0, 0.0)], axis=0)
    for axis in np.flatnonzero(spans >= np.array(pitch) - 1e-9):
        name = list(layout.subsites)[int(np.abs(offsets[:, axis]).argmax())]
        raise InputError(
            f"subsites.{name}.offset: {millimetres(*layout.subsites[name].offset)} does not lie in one die of "
            f"{millimetres(*pitch)} with the other subsites and the die's reference point. Check its unit, and "
            "the pitch."
        )
    points = layout.point_of(layout.cells)
    width = float(max(np.ptp(points.real), np.ptp(points.imag)))
    if tables.diameter is not None and width > tables.diameter:
        raise InputError(
            f"the dies span {millimetres(width)}, on a wafer of {millimetres(tables.diameter)}. Check the pitch "
            "and the diameter."
        )


def unchecked_directions(tables: WaferTables, layout: Layout) -> list[str]:
    """Only marks in different columns and rows show that the map counts its dies as the wafer does."""
    marked = [mark.die for mark in tables.alignment]
    chosen = layout.cells[layout.route]
    if all(len({die[axis] for die in marked}) > 1 or not np.ptp(chosen[:, axis]) for axis in range(2)):
        return []
    return [
        "Note: no alignment dies in different columns and rows have been marked, so nothing checks the pitch, "
        "the notch, or the ways in which columns and rows count. Mark some with vnalab teach --wafer."
    ]
