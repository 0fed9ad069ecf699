"""MPI SENTIO, in its native command set. Version 25.2 renamed the chuck's moves."""

import re

from vnalab.bench.instruments import Heights, Position
from vnalab.bench.settings import ProberSettings, Site
from vnalab.drivers.links import Links
from vnalab.drivers.station import MICROMETRE, ProbeStation, Refused, open_station_link
from vnalab.errors import InputError, InstrumentError

_SITES = ("Wafer", "AuxRight", "AuxLeft", "AuxRight2", "AuxLeft2")
_ERROR_BITS = 1023


class Sentio(ProbeStation):
    _has_chuck_group = False

    def position(self) -> Position:
        site = self._active_site() if not (self._greeted and self._has_chuck_group) else ""
        xy, z = (
            ("chuck:get_xy Z", "chuck:get_z Zero")
            if self._has_chuck_group
            else (f"get_chuck_xy {site}, Z", "get_chuck_z Z")
        )
        return Position(*(value * MICROMETRE for value in (*self._query(xy, 2), *self._query(z, 1))))

    def move_xy(self, x: float, y: float) -> None:
        command = "chuck:move_xy" if self._has_chuck_group else "move_chuck_xy"
        self._send(f"{command} Z,{x / MICROMETRE:.2f},{y / MICROMETRE:.2f}", self.move_timeout)

    def move_z(self, z: float) -> None:
        command = "chuck:move_z Zero" if self._has_chuck_group else "move_chuck_z Z"
        self._send(f"{command},{z / MICROMETRE:.2f}", self.move_timeout)

    def _greet(self) -> None:
        self.exchange("*RCS 1", lambda: None)
        reply = ",".join(self._send("status:get_version"))
        if not (version := re.search(r"Version:\s*((\d{1,3})\.(\d{1,3})[\d.]*)", reply)):
            raise self.garbled("status:get_version", reply)
        self.identity = f"MPI SENTIO {version[1]}"
        self._has_chuck_group = (int(version[2]), int(version[3])) >= (25, 2)

    def _require_ready(self) -> None:
        if "Ready" not in self._send("status:get_machine_status"):
            raise InstrumentError(f"The station at {self.link.name} is not initialised. Initialise it there.")

    def _name_of(self, site: Site) -> str:
        if not (names := [name for name in _SITES if name.lower() == str(site.station_site).lower()]):
            raise InputError(f"Each site of the bench file needs a station_site: one of {', '.join(_SITES)}.")
        return names[0]

    def _active_site(self) -> str:
        reply = self._send("get_chuck_site_name")[0]
        if not (names := [name for name in _SITES if name.lower() == reply.lower()]):
            raise self.garbled("get_chuck_site_name", reply)
        return names[0]

    def _heights(self, site: str) -> Heights:
        if not self._query(f"get_chuck_site_status {site}", 4)[1]:
            raise self.no_contact_height(site)
        contact, gap, overtravel = (
            value * MICROMETRE for value in self._query(f"get_chuck_site_heights {site}", 3)
        )
        return Heights(contact, contact - gap, overtravel)

    def _change_site(self, site: str) -> None:
        self._send(f"move_chuck_site {site}", self.move_timeout)

    def _separate(self) -> None:
        self._send(
            "chuck:move_z Separation,0" if self._has_chuck_group else "move_chuck_separation",
            self.move_timeout,
        )

    def _contact(self) -> None:
        self._send(
            "chuck:move_z Contact,0" if self._has_chuck_group else "move_chuck_contact", self.move_timeout
        )

    def _stop(self) -> None:
        """SENTIO has no command that stops a move."""

    def _release(self) -> None:
        self.exchange("*LOCAL", lambda: None)

    def _query(self, command: str, count: int) -> list[float]:
        return self.numbers(self._send(command), count, command)

    def _send(self, command: str, timeout: float | None = None) -> list[str]:
        reply = self.exchange(command, lambda: self.read_text(timeout or self.timeout))
        if not (parts := re.fullmatch(r"(\d{1,9}),\s*-?\d+,(.*)", reply, re.ASCII)):
            raise self.garbled(command, reply)
        # The higher bits are status, such as the end of a route, and no error.
        if code := int(parts[1]) & _ERROR_BITS:
            raise Refused(
                f"{self.link.name} refused '{command}' with error {code} ({parts[2]:.100}). Check the station."
            )
        return [field.strip() for field in parts[2].split(",")]


def open_sentio(settings: ProberSettings, links: Links) -> Sentio:
    return Sentio(open_station_link(settings, links, 35555), settings)
