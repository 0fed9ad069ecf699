"""The rules that keep the probes whole, for every prober.

The chuck moves sideways only after its height has been read back as separated. Every move is confirmed by
position. However the work ends, the chuck is lowered.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from types import TracebackType
from typing import Self

from vnalab.bench.instruments import Heights, NoContactHeight, Position, Prober
from vnalab.bench.interrupts import uninterrupted
from vnalab.bench.limits import millimetres, require_within_travel, route, stated_heights
from vnalab.bench.settings import XY, Bench
from vnalab.errors import InputError, InstrumentError

_UNCONFIRMED = "SEPARATION IS NOT CONFIRMED. Look at the chuck, and lower it before anything moves sideways."


class Chuck:
    def __init__(self, prober: Prober, bench: Bench) -> None:
        self.touchdowns = 0
        self._prober = prober
        self._bench = bench
        self._up = bench.stage.signs.z
        self._site: str | None = None
        self._heights: Heights | None = None
        self._clear_height: float | None = None
        self._expected: Position | None = None
        self._parked = 0.0
        self._extra_gap: dict[str, float] = {}
        self._trusted = False

    def __enter__(self) -> Self:
        # Starting is itself the attempt to separate, so there is nothing more to try if it fails.
        try:
            self._start()
        except (InstrumentError, KeyboardInterrupt) as error:
            error.add_note(_UNCONFIRMED)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._make_safe(error)

    @property
    def identity(self) -> str:
        return self._prober.identity

    def position(self) -> Position:
        return self._prober.position()

    def touch_down(self, site: str, target: XY, name: str, rise: float = 0.0) -> None:
        self.move_to(site, target, name)
        self.contact(rise)

    def move_to(self, site: str, target: XY, name: str) -> None:
        """Go to controller coordinates on a site, and stay separated."""
        waypoints = route(self._bench, target, name)
        if site != self._site:
            self._change_site(site)
        self._follow(waypoints)
        # Only now is the chuck over this site, and may travel at its separation height.
        assert self._heights is not None
        self._clear_height = self._heights.separation - self._up * self._extra_gap.get(site, 0.0)

    def contact(self, rise: float = 0.0) -> None:
        """`rise` is added to the site's contact height, for a wafer that is not level."""
        assert self._heights is not None, "move_to chooses the site first"
        assert self._clear_height is not None
        x, y, z = self.confirm_unmoved()
        heights = replace(self._heights, contact=self._heights.contact + rise)
        require_within_travel(self._bench, "z", heights.contact, "the contact height")
        self._expected = None
        if self._above(self._clear_height, z):
            self._prober.move_z(self._clear_height)
        self.touchdowns += 1
        self._prober.contact(heights)
        reached = self._prober.position()
        # The station may or may not be set to add its overtravel.
        beyond = min(max(self._up * (reached.z - heights.contact), 0), heights.overtravel)
        self._confirm(Position(x, y, heights.contact + self._up * beyond), reached)

    def allow_for_tilt(self, site: str, rises: Sequence[float]) -> None:
        """Separate further on a site, so that its highest point is still cleared by the whole separation."""
        self._extra_gap[site] = max(0.0, *(-self._up * rise for rise in rises))
        self._site = None

    def teach_on(self, site: str) -> Heights | None:
        """Begin to teach a site. Returns its heights if the station keeps them; ours are never trusted here."""
        if self._prober.heights(self._bench.site(site)) is not None:
            self._change_site(site)
        return self._heights

    def jog_sideways(self, target: XY, clear_height: float) -> None:
        waypoints = route(self._bench, target, "that position")
        self._clear_height = clear_height
        self._follow(waypoints)

    def jog_vertically(self, z: float) -> None:
        """The next sideways move, and every exit, lowers the chuck again."""
        require_within_travel(self._bench, "z", z, "that height")
        here = self.confirm_unmoved()
        self._expected = None
        if self._above(z, here.z):
            self._prober.contact(Heights(z, here.z))
        else:
            self._prober.move_z(z)
        self._confirm(here._replace(z=z))

    def known_heights(self) -> dict[str, Heights]:
        known = {}
        for name in self._bench.sites:
            with suppress(InputError, NoContactHeight):
                known[name] = self._heights_of(name)
        return known

    def lowest_separation(self, *heights: float) -> float:
        """The height that clears these and every site. With a site's heights unknown, that is where it parked."""
        known = self.known_heights()
        parked = [self._parked] if len(known) < len(self._bench.sites) else []
        return min(
            [*heights, *parked, *(item.separation for item in known.values())], key=lambda z: self._up * z
        )

    def _follow(self, waypoints: Sequence[XY]) -> None:
        for x, y in waypoints:
            z = self.separate().z
            self._expected = None
            self._prober.move_xy(x, y)
            self._confirm(Position(x, y, z))

    def separate(self) -> Position:
        """Lower the chuck if it is not low enough already, and confirm it. This never raises the chuck."""
        assert self._clear_height is not None, "the chuck is used as a context manager"
        here = self.confirm_unmoved()
        if self._above(here.z, self._clear_height):
            self._expected = None
            self._prober.move_z(self._clear_height)
            here = self._confirm(here._replace(z=self._clear_height))
        return here

    def confirm_unmoved(self) -> Position:
        """Catches a reset, an alarm or a hand on the controls since the last move."""
        return self._confirm(self._expected) if self._expected else self._prober.position()

    def _start(self) -> None:
        self._prober.start()
        self._expected = self._prober.position()
        self._parked = self._expected.z
        self._site, self._heights, self._clear_height, self._trusted = None, None, self._expected.z, True

    def _change_site(self, name: str) -> None:
        site = self._bench.site(name)
        # The way there may lead over any other site, and each has its own height.
        self._clear_height = self.lowest_separation() - self._up * max(self._extra_gap.values(), default=0)
        self.separate()
        self._expected = None
        self._prober.select_site(site)
        self._site, self._heights = name, self._heights_of(name)
        if self._above(self._clear_height, self._heights.separation):
            self._clear_height = self._heights.separation
        self.separate()

    def _heights_of(self, name: str) -> Heights:
        heights = self._prober.heights(self._bench.site(name))
        if heights is None:
            return stated_heights(self._bench, name)
        if self._bench.site(name).contact_height is not None:
            raise InputError(
                f"{self._bench.origin}: sites.{name}.contact_height would be ignored, because the station keeps "
                "its own heights. Remove it."
            )
        require_within_travel(
            self._bench,
            "z",
            heights.contact + self._up * heights.overtravel,
            f"the station's contact height for site {name}",
        )
        if self._up * (heights.contact - heights.separation) < 50e-6 - 1e-9:
            raise InstrumentError(
                f"The station separates by less than 50 µm on site {name}. Set a larger separation there."
            )
        return heights

    def _above(self, z: float, limit: float) -> bool:
        return self._up * (z - limit) > self._prober.resolution

    def _confirm(self, expected: Position, actual: Position | None = None) -> Position:
        actual = actual or self._prober.position()
        if any(abs(a - e) > self._prober.resolution for a, e in zip(actual, expected, strict=True)):
            self._trusted = False
            raise InstrumentError(
                f"The chuck reports {millimetres(*actual)} but should be at {millimetres(*expected)}. "
                "Check for an obstruction, and that nobody else is moving it."
            )
        self._expected = expected
        return expected

    def _make_safe(self, cause: BaseException | None) -> None:
        lowered = False
        try:
            try:
                with uninterrupted(), suppress(InstrumentError):
                    if cause is not None:
                        self._prober.halt()
                    if self._trusted:
                        self.separate()
                        lowered = True
            finally:
                # With the position in doubt, the prober has to find its own way down.
                if not lowered:
                    self._start()
        except InstrumentError as failure:
            if cause is None:
                failure.add_note(_UNCONFIRMED)
                raise
            cause.add_note(f"{_UNCONFIRMED} ({failure})")
        except KeyboardInterrupt as interrupt:
            if not lowered:
                interrupt.add_note(_UNCONFIRMED)
            raise
