"""How a GRBL, grblHAL or FluidNC controller is set up, and whether it can home without harm."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from vnalab.bench.instruments import Refused
from vnalab.bench.limits import millimetres
from vnalab.bench.settings import Frame, ProberSettings, Site
from vnalab.errors import InputError, InstrumentError

# Bounded, because enough digits would make a float of zero or infinity.
NUMBER = r"\d{1,9}(?:\.\d{0,9})?"

_IDLE_DELAY, _DIRECTIONS, _INCHES, _HOMING, _HOMING_DIRECTIONS, _HOMING_SEEK, _PULL_OFF = (
    1,
    3,
    13,
    22,
    23,
    25,
    27,
)
_STEPS, _RATES, _ACCELERATIONS, _TRAVELS = 100, 110, 120, 130
_HAL_CYCLES = range(44, 50)
_HAL_ORIGIN_AT_HOME = 8
_ALWAYS_POWERED = 255

# Sends a line, and returns what came before its "ok".
Ask = Callable[[str], list[str]]


@dataclass(frozen=True)
class Axis:
    """In millimetres. `switch` is the coordinate that homing gives to the limit switch.

    Axes home in the order of their `cycle`, and not at all if that is 0.
    """

    steps: float
    travel: float
    direction: str
    homes_towards: int
    switch: float
    pull_off: float
    cycle: int

    @property
    def limits(self) -> tuple[float, float]:
        """In metres."""
        far_end = self.switch - self.homes_towards * self.travel
        return min(self.switch, far_end) * 1e-3, max(self.switch, far_end) * 1e-3


@dataclass(frozen=True)
class Setup:
    """The texts say where this firmware keeps its frame, and how its homing order is put right."""

    settings: Mapping[int, float]
    axes: Mapping[str, Axis]
    frame_source: str
    order_remedy: str = ""

    @property
    def in_inches(self) -> bool:
        return bool(self.settings.get(_INCHES))

    @property
    def lets_go(self) -> bool:
        return self.settings.get(_IDLE_DELAY, _ALWAYS_POWERED) != _ALWAYS_POWERED

    @property
    def resolution(self) -> float:
        step = 1e-3 / min(axis.steps for axis in self.axes.values())
        return step + (2.54e-6 if self.in_inches else 1e-6)

    @property
    def homing_time(self) -> float:
        slowest = min(self.settings.get(_HOMING_SEEK) or 200, self._least(_RATES))
        return 60 * sum(axis.travel for axis in self.axes.values()) / slowest

    def move_time(self, distance: float, speed: float) -> float:
        speed = min(speed, self._least(_RATES) / 60e3)
        return distance / speed + 2 * speed / (self._least(_ACCELERATIONS) * 1e-3)

    def frame(self) -> Frame:
        frame: Frame = {}
        for name, axis in self.axes.items():
            frame[f"{name}_direction"] = axis.direction
            frame[f"{name}_homing"] = axis.homes_towards
            frame[f"{name}_switch"] = axis.switch
            frame[f"{name}_steps"] = axis.steps
        return frame

    def check(self, name: str, bench: ProberSettings) -> None:
        if not int(self.settings.get(_HOMING, 0)) & 1:
            raise InstrumentError(
                f"{name}: homing is off, so positions mean nothing. Fit switches and set $22=1."
            )
        x, y, z = self.axes.values()
        if not 0 < z.cycle < min(x.cycle, y.cycle):
            raise InstrumentError(
                f"{name}: its homing order is not Z alone and then X and Y, so homing could drag the probes. "
                f"Nothing was moved. {self.order_remedy}"
            )
        if z.homes_towards == bench.signs.z:
            raise InstrumentError(
                f"{name}: homing would drive the chuck up into the probes, so nothing was moved. Check "
                "prober.signs.z in the bench file, and the way that Z homes (value 4 in GRBL's $23)."
            )
        for letter, axis in self.axes.items():
            low, high = getattr(bench.travel, letter)
            if low < axis.limits[0] - 1e-9 or high > axis.limits[1] + 1e-9:
                raise InputError(
                    f"prober.travel.{letter} is wider than the controller's own, {millimetres(*axis.limits)}. "
                    "Narrow it. If you change the controller's travel instead, every position moves with it: "
                    "teach all sites again."
                )

    def check_against(self, name: str, site_name: str, site: Site) -> None:
        """Homing ends with a move towards the probes. As the site was taught, that must end well below them."""
        z = self.axes["z"]
        taught = site.taught.frame if site.taught else {}
        if taught.get("z_direction", z.direction) != z.direction:
            raise InstrumentError(
                f"{name}: Z's direction has been reversed since site '{site_name}' was taught "
                f"({self.frame_source}), so homing could drive the chuck into the probes. Nothing was moved. "
                "Undo that. If the motor was rewired, take the probes off, delete the sites, and teach them afresh."
            )
        switch, steps = taught.get("z_switch", z.switch), taught.get("z_steps", z.steps)
        if site.contact_height is None or isinstance(switch, str) or isinstance(steps, str) or steps <= 0:
            return
        pull_off = z.pull_off * z.steps / steps * 1e-3
        room = z.homes_towards * (switch * 1e-3 - site.contact_height)
        if room > 0 and pull_off > room - 150e-6:
            raise InstrumentError(
                f"{name}: homing would end {millimetres(pull_off)} above the Z switch, but site '{site_name}' "
                f"touches at {millimetres(room)} above it. Nothing was moved. Check the pull-off ($27), Z's steps "
                f"per millimetre ($102) and sites.{site_name}.contact_height."
            )

    def _least(self, first: int) -> float:
        return min(self.settings[first + number] for number in range(3))


def read_setup(name: str, banner: str, ask: Ask) -> Setup:
    if "FluidNC" not in banner and not re.match(r"Grbl(HAL)? 1\.1", banner):
        raise InstrumentError(
            f"{name} runs {banner.partition(' [')[0]:.60}, whose homing order cannot be verified. Install "
            "GRBL 1.1, grblHAL or FluidNC."
        )
    settings = _numbered(ask("$$"))
    for number in (first + axis for first in (_STEPS, _RATES, _ACCELERATIONS, _TRAVELS) for axis in range(3)):
        if not settings.get(number):
            raise InstrumentError(f"{name}: GRBL setting ${number} is missing or 0. Set it.")
    if "FluidNC" in banner:
        axes = {letter: _fluid_axis(name, letter, settings, ask) for letter in "xyz"}
        remedy = "In its configuration file, give Z homing cycle 1, and X and Y a later one."
        return Setup(settings, axes, "FluidNC's configuration file", remedy)
    source = "the controller's $3, $23, $100 to $102 and $130 to $132"
    if not _is_hal(banner, settings, ask):
        return Setup(settings, _grbl_axes(settings, [0b100, 0b011], origin_at_home=False), source)
    if _HAL_CYCLES[0] not in settings:
        with suppress(Refused):
            settings |= _numbered(ask("$+"))
    if _HAL_CYCLES[0] not in settings:
        raise InstrumentError(
            f"{name} runs grblHAL but does not list $44, so its homing order cannot be verified. Build it with "
            "COMPATIBILITY_LEVEL=0."
        )
    cycles = [int(settings.get(number, 0)) for number in _HAL_CYCLES]
    origin_at_home = bool(int(settings.get(_HOMING, 0)) & _HAL_ORIGIN_AT_HOME)
    return Setup(settings, _grbl_axes(settings, cycles, origin_at_home), source, "Set $44=4 and $45=3.")


def _numbered(lines: list[str]) -> dict[int, float]:
    matches = (re.fullmatch(rf"\$(\d{{1,3}})=({NUMBER})(?![\d.])\b.*", line) for line in lines)
    return {int(match[1]): float(match[2]) for match in matches if match}


def _is_hal(banner: str, settings: Mapping[int, float], ask: Ask) -> bool:
    """It can be built to pass for GRBL, which refuses this one query."""
    if banner.startswith("GrblHAL") or _HAL_CYCLES[0] in settings:
        return True
    try:
        return "[FIRMWARE:grblHAL]" in ask("$I+")
    except Refused:
        return False


def _grbl_axes(settings: Mapping[int, float], cycles: list[int], origin_at_home: bool) -> dict[str, Axis]:
    axes = {}
    pull_off = settings.get(_PULL_OFF, 1.0)
    for number, letter in enumerate("xyz"):
        bit, travel = 1 << number, settings[_TRAVELS + number]
        towards = -1 if int(settings.get(_HOMING_DIRECTIONS, 0)) & bit else 1
        usual_switch = -travel if towards < 0 else 0.0
        axes[letter] = Axis(
            steps=settings[_STEPS + number],
            travel=travel,
            direction="reversed" if int(settings.get(_DIRECTIONS, 0)) & bit else "normal",
            homes_towards=towards,
            switch=towards * pull_off if origin_at_home else usual_switch,
            pull_off=pull_off,
            cycle=next((order for order, mask in enumerate(cycles, 1) if mask & bit), 0),
        )
    return axes


def _fluid_axis(name: str, letter: str, settings: Mapping[int, float], ask: Ask) -> Axis:
    entries: dict[str, str] = {}
    with suppress(Refused):
        for section in ("homing", "motor0"):
            for key, _, value in (line.partition(":") for line in ask(f"$/axes/{letter}/{section}")):
                entries[key.strip()] = value.strip(" '")

    def entry(key: str, form: str = f"-?{NUMBER}") -> str:
        if not re.fullmatch(form, entries.get(key, ""), re.ASCII):
            raise InstrumentError(
                f"{name} runs FluidNC but does not report {key} for axis {letter}, so its homing order cannot be "
                "verified. Give each axis a homing section in its configuration file."
            )
        return entries[key]

    number = "xyz".index(letter)
    return Axis(
        cycle=max(0, int(float(entry("cycle")))),
        steps=settings[_STEPS + number],
        travel=settings[_TRAVELS + number],
        direction=entries.get("direction_pin", "normal"),
        homes_towards=1 if entry("positive_direction", "true|false") == "true" else -1,
        switch=float(entry("mpos_mm")),
        pull_off=float(entry("pulloff_mm")),
    )
