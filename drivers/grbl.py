"""A stepper stage with a GRBL 1.1 controller, in machine coordinates."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress

from vnalab.bench.instruments import Check, Heights, Position, attempt
from vnalab.bench.interrupts import uninterrupted
from vnalab.bench.limits import millimetres
from vnalab.bench.settings import ProberSettings, Site
from vnalab.drivers.links import Link, LinkFault, Links, LinkTimeout
from vnalab.errors import InputError, InstrumentError

BOOT_TIME = 2.5
_POLL_INTERVAL = 0.2
_TIME_TO_LEAVE_PROBES = 2.0
_FEED_HOLD, _SOFT_RESET, _STATUS = b"!", b"\x18", b"?"
_INCHES, _HOMING, _HOMING_DIRECTION, _HOMING_SEEK = 13, 22, 23, 25
_IDLE_DELAY, _ALWAYS_POWERED = 1, 255
_STEPS, _RATES, _ACCELERATIONS, _TRAVELS = (range(first, first + 3) for first in (100, 110, 120, 130))
# Bounded, because enough digits would make a float of zero or infinity.
_NUMBER = r"\d{1,9}(?:\.\d{0,9})?"

_ALARMS = {
    "1": "a limit switch was hit",
    "2": "the target is beyond its soft limits",
    "3": "it was reset while moving",
    "6": "it was reset while homing",
    "7": "the door opened while homing",
    "8": "it could not leave a limit switch",
    "9": "homing found no limit switch",
}
_ERRORS = {"5": "homing is disabled", "8": "it is not idle", "9": "it is locked by an alarm"}


class GrblStage:
    def __init__(self, link: Link, settings: ProberSettings) -> None:
        self._link = link
        self._settings = settings
        self._controller: dict[int, float] = {}
        self._work_offset: list[float] | None = None
        self._just_opened = True
        self._link_failed = False
        self._homed = False
        self._last = Position(0.0, 0.0, 0.0)
        self.identity = "GRBL"
        self.resolution = 0.0

    def connect(self) -> None:
        """Reset the controller and read its settings. Nothing moves."""
        if self._link_failed:
            self._link.reopen()
            self._link_failed, self._just_opened = False, True
        # Opening the port reboots most boards, and bytes sent meanwhile would go to the boot loader.
        if not (self._just_opened and self._await_banner(min(BOOT_TIME, self._settings.timeout))):
            self._reset()
        self._just_opened = False
        listing = (
            re.fullmatch(rf"\$(\d{{1,3}})=({_NUMBER})(?![\d.])\b.*", line) for line in self._command("$$")
        )
        self._controller = {int(match[1]): float(match[2]) for match in listing if match}
        needed = [*_STEPS, *_RATES, *_ACCELERATIONS, *_TRAVELS]
        if missing := [number for number in needed if not self._controller.get(number)]:
            raise InstrumentError(f"{self._link.name}: GRBL setting ${missing[0]} is missing or 0. Set it.")
        step = 1e-3 / min(self._controller[number] for number in _STEPS)
        self.resolution = step + (2.54e-6 if self._controller.get(_INCHES) else 1e-6)

    def check_settings(self) -> None:
        name = self._link.name
        if not self._controller.get(_HOMING):
            raise InstrumentError(
                f"{name}: homing is off, so positions mean nothing. Fit switches and set $22=1."
            )
        z_homes_towards = -1 if int(self._controller.get(_HOMING_DIRECTION, 0)) & 4 else 1
        if z_homes_towards == self._settings.signs.z:
            raise InstrumentError(
                f"{name}: homing would drive the chuck up into the probes, so nothing was moved. "
                "Check prober.signs.z in the bench file, and bit 2 (value 4) of GRBL's $23."
            )
        for axis, number in zip("xyz", _TRAVELS, strict=True):
            low, high = getattr(self._settings.travel, axis)
            if high > 0 or low < -self._controller[number] * 1e-3 - 1e-9:
                raise InputError(
                    f"prober.travel.{axis} is wider than the controller's own, "
                    f"{millimetres(-self._controller[number] * 1e-3)} to 0. Narrow it, or correct ${number}."
                )

    def diagnose(self, sites: Mapping[str, Site]) -> Iterator[Check]:
        yield (connected := attempt("banner and $$", self.connect))
        if connected.outcome == "ok":
            yield Check("identity", "ok", self.identity)
            yield attempt("homing and travel suit the bench file", self.check_settings)
            yield attempt("status report", lambda: self.status()[0])
            if self._controller.get(_IDLE_DELAY) != _ALWAYS_POWERED:
                yield Check(
                    "$1", "note", "the motors let go between moves, so the chuck may sink. Set $1=255"
                )

    def start(self) -> None:
        """Always homes: an unlocked controller may only have been told `$X`. GRBL homes Z first."""
        self._homed = homing = False
        try:
            # An interrupt waits until Z has had time to leave the probes.
            with uninterrupted():
                self.connect()
                self.check_settings()
                self._write(b"$H\n")
                homing = True
                with suppress(LinkTimeout):
                    self._await_ok("$H", _TIME_TO_LEAVE_PROBES)
                    homing = False
            if homing:
                rates = (self._controller[number] for number in _RATES)
                minutes = sum(self._controller[n] for n in _TRAVELS) / min(
                    self._controller.get(_HOMING_SEEK) or 500, *rates
                )
                self._await_ok("$H", 3 * self._settings.timeout + 2 * 60 * minutes)
        except BaseException:
            if homing:
                with suppress(LinkFault):
                    self._write(_SOFT_RESET)  # Homing ignores a feed hold.
            raise
        self._homed = True

    def position(self) -> Position:
        state, self._last = self.status()
        if state != "Idle":
            self._homed = self._homed and state != "Alarm"
            raise InstrumentError(
                f"{self._link.name}: the stage is in state {state}, not Idle. Check it for faults."
            )
        return self._last

    def heights(self, site: Site) -> Heights | None:
        return None

    def select_site(self, site: Site) -> None:
        """One chuck carries all sites, so there is nothing to select."""

    def move_xy(self, x: float, y: float) -> None:
        self._move({"X": x, "Y": y}, math.dist((x, y), self._last[:2]), self._settings.speed)

    def move_z(self, z: float) -> None:
        self._move({"Z": z}, abs(z - self._last.z), self._settings.speed)

    def contact(self, heights: Heights) -> None:
        self._move({"Z": heights.contact}, abs(heights.contact - self._last.z), self._settings.contact_speed)

    def halt(self) -> None:
        """Brake, and reset only at a standstill: that empties the queue and keeps the position."""
        if not self._homed or self._link_failed:
            raise InstrumentError(f"{self._link.name}: the stage has lost its position.")
        self._write(_FEED_HOLD)
        for _ in range(math.ceil(self._settings.timeout / _POLL_INTERVAL)):
            if self.status()[0] in ("Idle", "Hold:0", "Alarm"):
                break
            time.sleep(_POLL_INTERVAL)
        self._reset()
        self.position()

    def close(self) -> None:
        self._link.close()

    def status(self) -> tuple[str, Position]:
        # The work offset is in the first report after a reset, and then in one of ten.
        for _ in range(12):
            self._write(_STATUS)
            report = next(line for line in self._replies(self._settings.timeout) if line.startswith("<"))
            state, *rest = report.strip("<>").split("|")
            fields = {key: value for key, _, value in (field.partition(":") for field in rest)}
            if "WCO" in fields:
                self._work_offset = self._coordinates(fields["WCO"], report)
            if "MPos" in fields:
                return state, Position(*self._coordinates(fields["MPos"], report))
            work = self._coordinates(fields.get("WPos", ""), report)
            if self._work_offset is not None:
                return state, Position(*(a + b for a, b in zip(work, self._work_offset, strict=True)))
            time.sleep(_POLL_INTERVAL)
        raise InstrumentError(f"{self._link.name} never reports its work offset. Set $10=1.")

    def _coordinates(self, text: str, report: str) -> list[float]:
        if not re.fullmatch(rf"-?{_NUMBER}(,-?{_NUMBER}){{2,}}", text, re.ASCII):
            raise InstrumentError(f"{self._link.name} sent the status {report!r:.80}. GRBL 1.1 is needed.")
        metres = 25.4e-3 if self._controller.get(_INCHES) else 1e-3
        return [float(value) * metres for value in text.split(",")[:3]]

    def _move(self, target: dict[str, float], distance: float, speed: float) -> None:
        # Units and G53 go on every line: a reset or a start-up line may have changed the modes.
        words = " ".join(f"{axis}{value * 1e3:.4f}" for axis, value in target.items())
        self._command(f"G21 G53 G1 {words} F{speed * 60e3:.2f}")
        speed = min(speed, *(self._controller[number] / 60e3 for number in _RATES))
        ramps = 2 * speed / min(self._controller[number] * 1e-3 for number in _ACCELERATIONS)
        # A move's "ok" only means queued. A dwell's comes when the queue has drained.
        self._command("G4 P0.01", self._settings.timeout + 2 * (distance / speed + ramps))

    def _command(self, line: str, timeout: float | None = None) -> list[str]:
        self._write(line.encode("ascii") + b"\n")
        return self._await_ok(line, timeout or self._settings.timeout)

    def _await_ok(self, line: str, timeout: float) -> list[str]:
        received: list[str] = []
        for reply in self._replies(timeout):
            if reply == "ok":
                break
            if reply.startswith("error:"):
                meaning = _ERRORS.get(reply[6:], "see GRBL's error codes")
                raise InstrumentError(
                    f"{self._link.name} refused '{line}' with {reply} ({meaning}). Check the stage."
                )
            received.append(reply)
        return received

    def _replies(self, timeout: float) -> Iterator[str]:
        """Lines until the deadline. An alarm or a banner fails the command, although its "ok" still follows."""
        for line in self._lines(timeout):
            if line.startswith(("ALARM:", "Grbl ")):
                self._homed = False
                what = f"raised {line}: {_ALARMS.get(line[6:], 'see its alarm codes')}"
                raise InstrumentError(
                    f"The stage on {self._link.name} {what if line.startswith('ALARM') else 'was reset'}. "
                    "Check its power, switches and path."
                )
            yield line

    def _lines(self, timeout: float) -> Iterator[str]:
        deadline = time.monotonic() + timeout
        while (remaining := deadline - time.monotonic()) > 0:
            try:
                yield self._link.read_line(remaining).decode("ascii", "replace").strip()
            except LinkTimeout:
                break
            except LinkFault:
                self._link_failed = True
                raise
        raise LinkTimeout(
            f"The stage on {self._link.name} did not answer within {timeout:.3g} s. Check its cable."
        )

    def _write(self, data: bytes) -> None:
        try:
            self._link.write(data)
        except LinkFault:
            self._link_failed = True
            raise

    def _reset(self) -> None:
        # A banner from an earlier reset may still be on its way, and would pass for this one's.
        self._await_banner(_POLL_INTERVAL / 2)
        self._write(_SOFT_RESET)
        if not self._await_banner(self._settings.timeout):
            raise LinkTimeout(f"{self._link.name} sends no GRBL banner. Check the port and the baud rate.")

    def _await_banner(self, timeout: float) -> bool:
        try:
            banner = next(line for line in self._lines(timeout) if line.startswith("Grbl "))
        except LinkTimeout:
            return False
        self.identity, self._work_offset = banner.partition(" [")[0], None
        if not banner.startswith("Grbl 1.1"):
            raise InstrumentError(f"{self._link.name} runs {self.identity}. Install GRBL 1.1.")
        return True


def open_grbl(settings: ProberSettings, links: Links) -> GrblStage:
    if settings.port is None:
        raise InputError('prober.port is missing. Add the serial port, such as port = "COM3".')
    return GrblStage(links.serial(settings.port, settings.baud_rate, settings.timeout), settings)
