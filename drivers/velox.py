"""FormFactor Velox, through its message server on TCP, or with the bare commands over GPIB."""

import re

from vnalab.bench.instruments import Heights, Position
from vnalab.bench.settings import ProberSettings, Site
from vnalab.drivers.links import Links
from vnalab.drivers.station import MICROMETRE, ProbeStation, Refused, open_station_link
from vnalab.errors import InputError, InstrumentError

_XYZ = 7
_REPLY = re.compile(r"(?:Rsp=(\d{1,3}):)?(-?\d{1,9})(?::(.*))?", re.IGNORECASE | re.ASCII)


class Velox(ProbeStation):
    _request = 1
    _locked = False

    def position(self) -> Position:
        return Position(*(value * MICROMETRE for value in self._query("ReadChuckPosition Y Z", 3)))

    def start(self) -> None:
        super().start()
        self._locked = True
        self._send("SetExternalMode R")

    def move_xy(self, x: float, y: float) -> None:
        self._send(f"MoveChuck {x / MICROMETRE:.2f} {y / MICROMETRE:.2f} Z Y 100", self.move_timeout)

    def move_z(self, z: float) -> None:
        self._send(f"MoveChuckZ {z / MICROMETRE:.2f} Z Y", self.move_timeout)

    @property
    def _framed(self) -> bool:
        return self.link.name.upper().endswith("::SOCKET")

    def _greet(self) -> None:
        if self._framed:
            self.exchange("FCN=1:RegisterProberApp:vnalab vnalab 0", lambda: self.read_text(self.timeout))
        self.identity = "FormFactor Velox " + " ".join(self._send("ReportKernelVersion K")).replace('"', "")

    def _require_ready(self) -> None:
        if int(self._query("ReadChuckStatus", 1)[0]) & _XYZ != _XYZ:
            raise InstrumentError(
                f"The chuck at {self.link.name} is not initialised. Initialise it at the station."
            )

    def _name_of(self, site: Site) -> str:
        if not isinstance(site.station_site, int) or site.station_site < 0:
            raise InputError(
                "Each site of the bench file needs a station_site: 0 for the wafer, or an auxiliary site's number."
            )
        return str(site.station_site)

    def _active_site(self) -> str:
        return f"{self._query('GetAuxSiteCount', 2)[1]:.0f}"

    def _heights(self, site: str) -> Heights:
        # What ReadChuckHeights means on an auxiliary site is not documented, so it is only asked on the wafer.
        if site == "0" and self._active_site() == "0":
            contact, overtravel, _, gap = self._query("ReadChuckHeights Y", 4)
        else:
            try:
                _, contact, overtravel, _, gap = self._query(f"ReadAuxHeights {site} Y", 5)
            except Refused:
                # Nor is it documented that the wafer can be asked for like this. A site change is safe without.
                raise self.no_contact_height(site) from None
        if contact <= 0:
            raise self.no_contact_height(site)
        return Heights(contact * MICROMETRE, (contact - gap) * MICROMETRE, overtravel * MICROMETRE)

    def _change_site(self, site: str) -> None:
        self._send(f"MoveAuxSite {site}", self.move_timeout)

    def _separate(self) -> None:
        self._send("MoveChuckSeparation", self.move_timeout)

    def _contact(self) -> None:
        self._send("MoveChuckContact", self.move_timeout)

    def _stop(self) -> None:
        self._send(f"StopChuckMovement {_XYZ}", self.move_timeout)

    def _release(self) -> None:
        if self._locked:
            self._send("SetExternalMode L")

    def _query(self, command: str, count: int) -> list[float]:
        return self.numbers(self._send(command), count, command)

    def _send(self, command: str, timeout: float | None = None) -> list[str]:
        request = self._request = self._request % 999 + 1
        name, _, arguments = command.partition(" ")
        line = f"Cmd={request}:{name}:{arguments}" if self._framed else command
        reply = self.exchange(line, lambda: self.read_text(timeout or self.timeout))
        if not (parts := _REPLY.fullmatch(reply)) or (self._framed and parts[1] != str(request)):
            raise self.garbled(command, reply)
        if int(parts[2]):
            raise Refused(
                f"{self.link.name} refused '{command}' with error {parts[2]} ({parts[3] or '':.100}). Check "
                "the station."
            )
        return (parts[3] or "").split()


def open_velox(settings: ProberSettings, links: Links) -> Velox:
    return Velox(open_station_link(settings, links, 1412), settings)
