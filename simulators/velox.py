"""FormFactor Velox's message server. Its error numbers are not documented, so those here are arbitrary."""

import re
from collections.abc import Callable

from vnalab.simulators.station import Refused, Station

_REQUEST = re.compile(r"(Cmd|FCN)=(\d{1,3}):(\w+):?(.*)", re.IGNORECASE)
_ERROR = 1


def _listing(*values: object) -> str:
    return " ".join(f"{value:.3f}" if isinstance(value, float) else str(value) for value in values)


class SimulatedVelox:
    def __init__(self, station: Station) -> None:
        self.station = station
        self._handlers: dict[str, Callable[..., object]] = {
            "RegisterProberApp": lambda *_: None,
            "ReportKernelVersion": lambda *_: '3.4 "Velox simulator"',
            "SetExternalMode": lambda mode: setattr(station, "remote", mode == "R"),
            "ReadChuckStatus": self._status,
            "ReadChuckPosition": self._position,
            "ReadChuckHeights": lambda unit="Y": f"{self._heights(station.active)} 0.000",
            "ReadAuxHeights": lambda site, unit="Y": f"{site} {self._heights(int(site))}",
            "GetAuxSiteCount": lambda: _listing(len(station.sites) - 1, station.active),
            "MoveAuxSite": self._change_site,
            "MoveChuck": self._move_xy,
            "MoveChuckZ": lambda z, reference="H", *_: station.move_z(self._origin(reference)[2] + float(z)),
            "MoveChuckContact": lambda *_: station.move_z(station.height("contact")),
            "MoveChuckAlign": lambda *_: station.move_z(station.height("hover")),
            "MoveChuckSeparation": lambda *_: station.move_z(station.height("separation")),
            "StopChuckMovement": lambda *_: None,
        }

    def execute(self, line: bytes) -> bytes | None:
        if not (request := _REQUEST.fullmatch(line.decode("latin-1").strip())):
            return None
        _, identifier, command, arguments = request.groups()
        with self.station.lock:
            self.station.commands.append(command)
            try:
                code, values = 0, self._handlers[command](*arguments.split())
            except Refused as refusal:
                code, values = _ERROR, refusal.text
            except (TypeError, ValueError, LookupError):
                code, values = _ERROR, "Unknown command or bad parameter"
        return f"Rsp={identifier}:{code}{'' if values is None else f':{values}'}\r\n".encode()

    def _status(self) -> str:
        mode = int(self.station.overtravel_on) + 16 * (self.station.site.contact is not None)
        return _listing(15, mode, 0, 0, "N", 1, "0", 0, 1, 0, 0)

    def _origin(self, reference: str) -> tuple[float, ...]:
        home = (*self.station.site.home, self.station.site.contact or 0.0)
        return {"Z": (0.0, 0.0, 0.0), "H": home, "R": self.station.position}[reference]

    def _position(self, unit: str = "Y", reference: str = "H", *_: str) -> str:
        if unit != "Y":
            raise ValueError
        return _listing(*(a - b for a, b in zip(self.station.position, self._origin(reference), strict=True)))

    def _heights(self, number: int) -> str:
        site = self.station.sites[number]
        return _listing(
            -1.0 if site.contact is None else site.contact, site.overtravel, site.hover, site.separation
        )

    def _change_site(self, number: str) -> str:
        self.station.change_site(int(number), lower_first=True)
        return number

    def _move_xy(self, x: str, y: str, reference: str = "H", unit: str = "Y", *_: str) -> None:
        if unit != "Y":
            raise ValueError
        origin = self._origin(reference)
        self.station.move_xy(origin[0] + float(x), origin[1] + float(y))
