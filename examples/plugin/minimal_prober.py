"""The least that a prober driver needs. It speaks a few SENTIO commands, so that it runs on the simulator."""

from vnalab import InstrumentError
from vnalab.plugin import Heights, Links, Position, ProberSettings, Site


class MinimalProber:
    identity = "Minimal prober"
    resolution = 2e-6

    def __init__(self, settings: ProberSettings, links: Links) -> None:
        self._timeout = settings.timeout
        self._link = links.visa(str(settings.resource), settings.visa_library, settings.timeout)

    def start(self) -> None:
        self._ask("move_chuck_separation")

    def position(self) -> Position:
        reply = self._ask("get_chuck_xy Wafer, Z") + self._ask("get_chuck_z Z")
        return Position(*(float(value) * 1e-6 for value in reply))

    def heights(self, site: Site) -> Heights | None:
        return None  # They come from the bench file.

    def select_site(self, site: Site) -> None:
        pass

    def move_xy(self, x: float, y: float) -> None:
        self._ask(f"move_chuck_xy Z,{x * 1e6:.1f},{y * 1e6:.1f}")

    def move_z(self, z: float) -> None:
        self._ask(f"move_chuck_z Z,{z * 1e6:.1f}")

    def contact(self, heights: Heights) -> None:
        self.move_z(heights.contact)

    def halt(self) -> None:
        self._link.reopen()  # A late reply must not pass for the next one.

    def close(self) -> None:
        self._link.close()

    def _ask(self, command: str) -> list[str]:
        self._link.write(command.encode() + b"\n")
        code, _, *values = self._link.read_line(self._timeout).decode().strip().split(",")
        if code != "0":
            raise InstrumentError(f"The prober refused {command}: {values}. Check the station.")
        return values
