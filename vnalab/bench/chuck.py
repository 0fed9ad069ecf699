"""The rules that keep the probes whole, for every prober.

The chuck moves sideways only after its height has been read back as separated. Every move is confirmed by
position. However the work ends, the chuck is lowered.
"""

from contextlib import suppress
from types import TracebackType
from typing import Self

from vnalab.bench.instruments import Heights, Position, Prober
from vnalab.bench.interrupts import uninterrupted
from vnalab.bench.limits import millimetres, require_within_travel, route, stated_heights
from vnalab.bench.settings import XY, Bench
from vnalab.errors import InstrumentError

_UNCONFIRMED = "SEPARATION IS NOT CONFIRMED. Look at the chuck, and lower it before anything moves sideways."


class Chuck:
    def __init__(self, prober: Prober, bench: Bench) -> None:
        self._prober = prober
        self._bench = bench
        self._up = bench.stage.signs.z
        self._site: str | None = None
        self._heights: Heights | None = None
        self._clear_height: float | None = None
        self._expected: Position | None = None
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

    def touch_down(self, site: str, target: XY, name: str) -> None:
        self.move_to(site, target, name)
        self.contact()

    def move_to(self, site: str, target: XY, name: str) -> None:
        """Go to controller coordinates on a site, and stay separated."""
        waypoints = route(self._bench, target, name)
        if site != self._site:
            self._change_site(site)
        for x, y in waypoints:
            z = self.separate().z
            self._expected = None
            self._prober.move_xy(x, y)
            self._confirm(Position(x, y, z))

    def contact(self) -> None:
        assert self._heights is not None, "move_to chooses the site first"
        x, y, z = self.confirm_unmoved()
        self._expected = None
        if self._above(self._heights.separation, z):
            self._prober.move_z(self._heights.separation)
        self._prober.contact(self._heights)
        reached = self._prober.position().z
        # The station may or may not be set to add its overtravel.
        beyond = min(max(self._up * (reached - self._heights.contact), 0), self._heights.overtravel)
        self._confirm(Position(x, y, self._heights.contact + self._up * beyond))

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
        self._site, self._heights, self._clear_height, self._trusted = None, None, self._expected.z, True

    def _change_site(self, name: str) -> None:
        site = self._bench.site(name)
        heights = self._heights_of(name)
        # The way there may lead over any other site, and each has its own height.
        taught = [key for key, other in self._bench.sites.items() if other.contact_height is not None]
        candidates = [heights.separation, *(self._heights_of(key).separation for key in taught)]
        if self._heights is not None:
            candidates.append(self._heights.separation)
        self._clear_height = min(candidates, key=lambda z: self._up * z)
        self.separate()
        self._expected = None
        self._prober.select_site(site)
        self.separate()
        self._site, self._heights, self._clear_height = name, heights, heights.separation

    def _heights_of(self, name: str) -> Heights:
        heights = self._prober.heights(self._bench.site(name))
        if heights is None:
            return stated_heights(self._bench, name)
        require_within_travel(
            self._bench, "z", heights.contact, f"the station's contact height for site {name}"
        )
        if self._up * (heights.contact - heights.separation) < 50e-6 - 1e-9:
            raise InstrumentError(
                f"The station separates by less than 50 µm on site {name}. Set a larger separation there."
            )
        return heights

    def _above(self, z: float, limit: float) -> bool:
        return self._up * (z - limit) > self._prober.resolution

    def _confirm(self, expected: Position) -> Position:
        actual = self._prober.position()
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
