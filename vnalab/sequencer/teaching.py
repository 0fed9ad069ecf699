"""Teaching positions. The operator jogs and says where the probes are; nothing is guessed.

Until a contact height has been marked, the chuck moves sideways only at the height where it was parked.
"""

import cmath
import math
from typing import Any

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Position
from vnalab.bench.limits import millimetres
from vnalab.bench.settings import XY, Bench
from vnalab.errors import InputError
from vnalab.quantities import show

DEFAULT_SEPARATION = 300e-6

_LARGEST_RISE = 500e-6
_LARGEST_RISE_IN_CONTACT = 10e-6
_FINE_MOVE = 2e-3
_SHORTEST_BASE = 1e-3
_MOST_ROTATION = 10.0


class Teacher:
    """Lengths are in the substrate's directions, and positive z is towards the probes."""

    def __init__(self, chuck: Chuck, bench: Bench, site: str) -> None:
        self.site = site
        self._chuck, self._bench, self._signs = chuck, bench, bench.stage.signs
        self._gap = bench.site(site).separation or DEFAULT_SEPARATION
        self._station_heights = chuck.teach_on(site)
        self._parked = chuck.position().z
        self._contact: float | None = None
        self._marks: dict[XY, XY] = {}
        self._marked_at: XY = (0.0, 0.0)

    @property
    def position(self) -> Position:
        return self._chuck.confirm_unmoved()

    @property
    def knows_contact(self) -> bool:
        return self._station_heights is not None or self._contact is not None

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
        z = self.position.z + self._signs.z * dz
        if (
            self._contact is not None
            and self._signs.z * (z - self._contact) > 0
            and dz > _LARGEST_RISE_IN_CONTACT + 1e-12
        ):
            raise InputError(
                "That is beyond the contact height. Rise there by at most "
                f"{show(_LARGEST_RISE_IN_CONTACT, 'm')} a step."
            )
        if dz > _LARGEST_RISE + 1e-12:
            raise InputError(f"Rise by at most {show(_LARGEST_RISE, 'm')} a step, and watch the probes.")
        self._chuck.jog_vertically(z)

    def mark_contact(self) -> None:
        """The probes are on the pads now, with the overtravel that they need."""
        if self._station_heights is not None:
            raise InputError("This station keeps its own heights. Set the contact height there.")
        if self._signs.z * (self.position.z - self._parked) < self._gap:
            raise InputError(
                "The chuck has hardly risen, so this is no contact height. Raise it until the probes touch."
            )
        self._contact, self._marked_at = self.position.z, self.position[:2]

    def touch(self) -> None:
        if self._station_heights is not None:
            self._chuck.contact()
        elif self._contact is None:
            raise InputError(
                "No contact height is marked yet. Raise the chuck until the probes touch, and mark it."
            )
        else:
            self._chuck.jog_vertically(self._contact)

    def separate(self) -> None:
        if self._contact is None:
            self._chuck.separate()
        elif self._signs.z * (self.position.z - self._separation) > 0:
            self._chuck.jog_vertically(self._separation)

    def mark(self, point: XY) -> None:
        """Port 1's probe is over this point of the substrate now."""
        marks = self._marks | {point: self.position[:2]}
        self._frame(marks)
        self._marks = marks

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

    def _go(self, target: XY) -> None:
        here = self.position[:2]
        if self._station_heights is not None:
            far = math.dist(here, target) > _FINE_MOVE
            clear = (
                self._chuck.lowest_separation(self._station_heights.separation)
                if far
                else self._station_heights.separation
            )
        elif self._contact is None:
            clear = self._parked
        elif max(math.dist(self._marked_at, point) for point in (here, target)) <= _FINE_MOVE:
            clear = self._separation
        else:
            clear = self._chuck.lowest_separation(self._separation)
        self._chuck.jog_sideways(target, clear)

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
