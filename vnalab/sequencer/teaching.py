"""Teaching positions. The operator jogs and says where the probes are; nothing is guessed.

Except near the place where a contact height has been marked, the chuck moves sideways only at its parked height.
"""

import cmath
import math
from typing import Any

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Heights, Position
from vnalab.bench.limits import millimetres
from vnalab.bench.settings import XY, Bench
from vnalab.errors import InputError
from vnalab.quantities import show

DEFAULT_SEPARATION = 300e-6

_LARGEST_RISE = 500e-6
_LARGEST_RISE_IN_CONTACT = 10e-6
_WELL_BELOW = 1e-3
_FINE_MOVE = 2e-3
_SAME_PLACE = 200e-6
_SHORTEST_BASE = 1e-3
_MOST_ROTATION = 10.0


class Teacher:
    """Lengths are in the substrate's directions, and positive z is towards the probes."""

    def __init__(self, chuck: Chuck, bench: Bench, site: str) -> None:
        self.site = site
        self._chuck, self._bench, self._signs = chuck, bench, bench.stage.signs
        self._gap = bench.site(site).separation or DEFAULT_SEPARATION
        self._station_heights = chuck.teach_on(site)
        self._parked = chuck.lowest_separation(chuck.position().z)
        self._contact: float | None = None
        self._marks: dict[XY, XY] = {}
        self._marked_at: XY = chuck.position()[:2]

    @property
    def position(self) -> Position:
        return self._chuck.confirm_unmoved()

    @property
    def sets_heights(self) -> bool:
        """False on a station that keeps its own."""
        return self._station_heights is None

    def jog(self, dx: float, dy: float) -> None:
        x, y, _ = self.position
        self._go((x + self._signs.x * dx, y + self._signs.y * dy))

    def go_to(self, point: XY) -> None:
        """To a point of the substrate, by the marks so far, or else by the bench file."""
        self._go(self._taught_bench().locate(self.site, point))

    def rise(self, dz: float) -> None:
        if self._station_heights is not None:
            raise InputError(
                "This station keeps its own heights. Set them there, and use touch and separate here."
            )
        z, limit, where = self.position.z + self._signs.z * dz, _LARGEST_RISE, ""
        beyond = None if self._contact is None else self._signs.z * (z - self._contact)
        if beyond is not None and beyond > 1e-9:
            limit, where = _LARGEST_RISE_IN_CONTACT, "That is beyond the contact height. "
        elif beyond is not None and beyond < -_WELL_BELOW:
            limit = math.inf
        if dz > limit + 1e-12:
            raise InputError(f"{where}Rise by at most {show(limit, 'm')} a step, and watch the probes.")
        self._chuck.jog_vertically(z)

    def mark_contact(self) -> None:
        """The probes are on the pads now, with the overtravel that they need."""
        if self._station_heights is not None:
            raise InputError("This station keeps its own heights. Set the contact height there.")
        if self._signs.z * (self.position.z - self._parked) < self._gap - 1e-6:
            raise InputError(
                "The chuck has hardly risen, so this is no contact height. Raise it until the probes touch."
            )
        self._contact, self._marked_at = self.position.z, self.position[:2]

    def touch(self) -> None:
        if self._station_heights is not None:
            self._refuse_over_higher_site(self._station_heights)
            self._chuck.contact()
        elif self._contact is None or not self._near_mark(self.position[:2]):
            raise InputError(
                "No contact height is marked near here. Raise the chuck until the probes touch, and mark it."
            )
        else:
            self._chuck.jog_vertically(self._contact)

    def separate(self) -> None:
        if self._contact is None or not self._near_mark(self.position[:2]):
            self._chuck.separate()
        elif self._signs.z * (self.position.z - self._separation) > 0:
            self._chuck.jog_vertically(self._separation)

    def mark(self, point: XY) -> None:
        """Port 1's probe is over this point of the substrate now."""
        marks = self._marks | {point: self.position[:2]}
        self._frame(marks)
        self._marks = marks

    def height_marked_here(self) -> float | None:
        here = math.dist(self._marked_at, self.position[:2]) < _SAME_PLACE
        return self._contact if here else None

    def point_under_probe(self) -> XY:
        taught = self._taught_bench()
        origin, (x, y, _) = taught.locate(self.site, (0.0, 0.0)), self.position
        shifted = complex(self._signs.x * (x - origin[0]), self._signs.y * (y - origin[1]))
        point = shifted * cmath.exp(-1j * math.radians(taught.site(self.site).rotation))
        return point.real, point.imag

    def taught(self) -> dict[str, Any]:
        """The site's keys that have been taught, in SI units and degrees."""
        keys = self._frame(self._marks)
        return (
            keys
            if self._contact is None
            else keys | {"contact_height": self._contact, "separation": self._gap}
        )

    @property
    def _separation(self) -> float:
        assert self._contact is not None
        return self._contact - self._signs.z * self._gap

    def _near_mark(self, *places: XY) -> bool:
        """Further away the probes could be over another site, which may be higher."""
        return all(math.dist(self._marked_at, place) <= _FINE_MOVE for place in places)

    def _go(self, target: XY) -> None:
        near = self._near_mark(self.position[:2], target)
        if self._station_heights is not None:
            clear = self._station_heights.separation if near else self._chuck.lowest_separation()
        else:
            clear = self._separation if near and self._contact is not None else self._parked
        self._chuck.jog_sideways(target, clear)

    def _refuse_over_higher_site(self, own: Heights) -> None:
        here = self.position[:2]
        distance = math.dist(here, self._bench.site(self.site).origin or self._marked_at)
        for name, heights in self._chuck.known_heights().items():
            origin = self._bench.site(name).origin
            if (
                origin
                and math.dist(here, origin) < distance
                and heights.contact > own.contact + _LARGEST_RISE_IN_CONTACT
            ):
                raise InputError(
                    f"The probes are nearer to site '{name}', which stands higher. Move back to '{self.site}'."
                )

    def _taught_bench(self) -> Bench:
        return self._bench.with_site(self.site, **self._frame(self._marks))

    def _frame(self, marks: dict[XY, XY]) -> dict[str, Any]:
        """The origin from the first mark, and the rotation from it and the mark furthest away."""
        if not marks:
            return {}
        points = {
            complex(*point): complex(self._signs.x * x, self._signs.y * y) for point, (x, y) in marks.items()
        }
        first = next(iter(points))
        other = max(points, key=lambda point: abs(point - first))
        rotation, keys = self._bench.site(self.site).rotation, {}
        if len(points) > 1:
            base, travelled = other - first, points[other] - points[first]
            if abs(base) < _SHORTEST_BASE:
                raise InputError(
                    f"The marks are too close to give an angle. Choose one {millimetres(_SHORTEST_BASE)} or more away."
                )
            if abs(abs(travelled) - abs(base)) > 0.01 * abs(base) + 20e-6:
                raise InputError(
                    f"The chuck moved {millimetres(abs(travelled))} between marks that are {millimetres(abs(base))} "
                    "apart. Check which structure the probes are on."
                )
            turn = math.degrees(cmath.phase(travelled / base * cmath.exp(-1j * math.radians(rotation))))
            if abs(turn) > _MOST_ROTATION:
                raise InputError(
                    f"That would turn the site by {turn:.0f}°. Check prober.signs, or first give the site a "
                    "rough rotation."
                )
            keys["rotation"] = rotation = rotation + turn
        origin = points[first] - first * cmath.exp(1j * math.radians(rotation))
        return keys | {"origin": (self._signs.x * origin.real, self._signs.y * origin.imag)}
