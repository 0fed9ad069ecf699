"""What the commercial probe stations share. They count in µm from their zero, and keep each site's heights."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

from vnalab.bench.instruments import Check, Heights, NoContactHeight, Position, attempt
from vnalab.bench.interrupts import uninterrupted
from vnalab.bench.settings import ProberSettings, Site
from vnalab.drivers.links import Link, LinkFault, Links
from vnalab.errors import InputError, InstrumentError

MICROMETRE = 1e-6

# A move gets this many ordinary timeouts: by default the 60 s that Velox's own client allows.
_MOVE_TIMEOUTS = 6
_POLL_INTERVAL = 0.05

Reply = TypeVar("Reply")


class Refused(InstrumentError):
    """The station answered, with an error."""


def open_station_link(settings: ProberSettings, links: Links, port: int) -> Link:
    if settings.resource is None:
        raise InputError(
            f'prober.resource is missing. Add it, such as resource = "TCPIP0::192.0.2.20::{port}::SOCKET".'
        )
    if settings.signs.z != 1:
        raise InputError("prober.signs.z: this station counts up towards the probes. Write z = 1.")
    return links.visa(settings.resource, settings.visa_library, settings.timeout)


class ProbeStation(ABC):
    resolution = 2 * MICROMETRE

    def __init__(self, link: Link, settings: ProberSettings) -> None:
        self.link = link
        self.identity = ""
        self.timeout, self.move_timeout = settings.timeout, _MOVE_TIMEOUTS * settings.timeout
        self._greeted = False
        self._reply_pending = False
        self._selected: str | None = None

    def start(self) -> None:
        with uninterrupted():
            self.halt()
            self._require_ready()
            separation = self._heights(self._active_site()).separation
            if self.position().z > separation + self.resolution:
                self._separate()
                if self.position().z > separation + self.resolution:
                    raise InstrumentError(
                        f"The station at {self.link.name} did not separate. Check it for faults."
                    )

    def heights(self, site: Site) -> Heights | None:
        return self._heights(self._name_of(site))

    def select_site(self, site: Site) -> None:
        self._selected = self._name_of(site)
        if self._active_site() != self._selected:
            self._change_site(self._selected)

    def contact(self, heights: Heights) -> None:
        """The station goes to its active site's height, so that must still be the one that was checked."""
        active = self._active_site()
        if active != self._selected or self._heights(active) != heights:
            raise InstrumentError(
                "The site or its heights were changed at the station. Leave its controls alone."
            )
        self._contact()

    def halt(self) -> None:
        """Wait until the chuck stands still. Encoders keep the position, so it stays trustworthy."""
        with suppress(Refused):
            self._stop()
        earlier = self.position()
        for _ in range(math.ceil(self.move_timeout / _POLL_INTERVAL)):
            time.sleep(_POLL_INTERVAL)
            if math.dist(earlier, earlier := self.position()) < self.resolution / 4:
                return
        raise InstrumentError(f"The chuck at {self.link.name} does not come to rest. Stop it at the station.")

    def diagnose(self, sites: Mapping[str, Site]) -> Iterator[Check]:
        yield attempt("the station is initialised", self._require_ready)
        yield Check("identity", "ok" if self.identity else "fault", self.identity)
        yield attempt("position", lambda: ", ".join(f"{value * 1e3:.3f} mm" for value in self.position()))
        yield attempt("active site", self._active_site)
        for name, site in sites.items():
            yield attempt(f"heights of site {name}", partial(self._describe_heights, site))

    def close(self) -> None:
        try:
            if self._greeted:
                with suppress(InstrumentError):
                    self._release()
        finally:
            self.link.close()

    def exchange(self, line: str, read: Callable[[], Reply]) -> Reply:
        # After a timeout or an interrupt, the old reply could pass for the next one.
        if self._reply_pending:
            self.link.reopen()
            self._reply_pending = self._greeted = False
        if not self._greeted:
            self._greeted = True
            self._greet()
        self._reply_pending = True
        self.link.write(line.encode("ascii") + b"\n")
        reply = read()
        self._reply_pending = False
        return reply

    def read_text(self, timeout: float) -> str:
        return self.link.read_line(timeout).decode("ascii", "replace").strip()

    def numbers(self, fields: list[str], count: int, command: str) -> list[float]:
        with suppress(ValueError):
            values = [float(field) for field in fields[:count]]
            if len(values) == count and all(map(math.isfinite, values)):
                return values
        raise self.garbled(command, fields)

    def garbled(self, command: str, reply: object) -> LinkFault:
        self._reply_pending = True
        return LinkFault(f"{self.link.name} answered {command} with {reply!r:.80}. Run vnalab doctor.")

    def no_contact_height(self, site: str) -> NoContactHeight:
        return NoContactHeight(
            f"The station has no contact height for its site {site}. Set or restore it there."
        )

    def _describe_heights(self, site: Site) -> str:
        heights = self._heights(self._name_of(site))
        return f"contact {heights.contact * 1e3:.3f} mm, separation {heights.separation * 1e3:.3f} mm"

    @abstractmethod
    def position(self) -> Position: ...

    @abstractmethod
    def _greet(self) -> None: ...

    @abstractmethod
    def _require_ready(self) -> None: ...

    @abstractmethod
    def _name_of(self, site: Site) -> str: ...

    @abstractmethod
    def _active_site(self) -> str: ...

    @abstractmethod
    def _heights(self, site: str) -> Heights: ...

    @abstractmethod
    def _change_site(self, site: str) -> None: ...

    @abstractmethod
    def _separate(self) -> None: ...

    @abstractmethod
    def _contact(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @abstractmethod
    def _release(self) -> None:
        """Give the station's own controls back."""
