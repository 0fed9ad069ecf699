"""A GRBL 1.1 controller on a stepper stage with backlash.

It starts as awkwardly as a real one can: locked, reporting work coordinates in inches, with a stored work
offset, and a start-up line that selects relative moves in inches.
"""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vnalab.simulators.circuits import Array
from vnalab.simulators.faults import Faults
from vnalab.simulators.physics import PhysicalBench

BACKLASH_MM = 0.03
BOOT_TIME = 0.05

_TICK = 0.001
# After a limit alarm the firmware pauses, and then forgets any reset that came meanwhile.
_ALARM_PAUSE = 0.5
_TRUE_STEPS_PER_MM = 1000
# Where each axis has a switch, at its low end and at its high end. Above the chuck there are only the probes.
_SWITCHES = ((-150.0, 0.0), (-150.0, 0.0), (-10.0, None))
_DEFAULT_SETTINGS = {
    1: 255,
    3: 0,
    10: 0,
    13: 1,
    20: 1,
    21: 1,
    22: 1,
    23: 4,
    25: 1500,
    27: 1,
    100: 1000,
    101: 1000,
    102: 1000,
    110: 3000,
    111: 3000,
    112: 600,
    120: 200,
    121: 200,
    122: 50,
    130: 150,
    131: 150,
    132: 10,
}
_WORK_OFFSET = np.array([-12.7, -25.4, -2.54])
_STARTUP_LINE = "G20G91"
_WORD = re.compile(r"([A-Z])([+-]?(?:\d+\.?\d*|\.\d+))")


class Refusal(Exception):
    """Answered as error:N."""


@dataclass
class _Move:
    target: Array
    speed: float


class GrblController:
    """Positions are in millimetres. `believed` is the step count, and `_motor` where the steps have really led.

    `broken_wires` names the axes, such as "Z", whose limit switch reads as tripped wherever the stage is.
    """

    banner = "Grbl 1.1h ['$' for help]"

    def __init__(self, bench: PhysicalBench, realtime: bool = False) -> None:
        self.settings: dict[int, float] = dict(_DEFAULT_SETTINGS)
        self.lines: list[str] = []
        self._bench = bench
        self.realtime = realtime
        self._send: Callable[[bytes], None] = lambda data: None
        self._changed = threading.Condition()
        self._running = True
        self._moves: deque[_Move] = deque()
        self._waiting_lines: deque[str] = deque()
        self._motor = np.array(bench.position) * 1e3
        self.broken_wires: set[str] = set()
        self._alarm_time = -math.inf
        self.believed = np.zeros(3)
        self._state, self._line, self._deaf = "Alarm", "", False
        self._restart()
        self.faults = Faults(
            {
                "stage-alarm": self._hit_limit_switch,
                "reset-in-motion": self._reset_in_motion,
                "lost-position": self._brown_out,
                "broken-z-wire": self.break_wire,
                "feed-hold": lambda: self.feed(b"!"),
            }
        )
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def connect(self, send: Callable[[bytes], None], reboot: bool = True) -> None:
        """Opening the port reboots the board: it forgets its position, but the chuck stays where it is."""
        if reboot:
            with self._changed:
                self._send = lambda data: None
                self._power_cycle()
            time.sleep(BOOT_TIME)
        with self._changed:
            self._send = send
            if reboot:
                self._greet()

    def feed(self, data: bytes) -> None:
        with self._changed:
            for character in data.decode("latin-1"):
                self._receive(character)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._running = False
            self._changed.notify()
        self._thread.join(5)

    def break_wire(self, axis: str = "Z") -> None:
        with self._changed:
            self.broken_wires.add(axis)
            if self.settings[21] and self._state not in ("Alarm", "Home"):
                self._hit_limit_switch()

    def _hit_limit_switch(self) -> None:
        with self._changed:
            self._stop_halfway()
            self._halt_with_alarm(1)

    def _reset_in_motion(self) -> bool:
        with self._changed:
            if moving := bool(self._moves):
                self._stop_halfway()
                self._soft_reset()
            return moving

    def _brown_out(self) -> None:
        with self._changed:
            self._stop_halfway()
            self._power_cycle()
            self._greet()

    def _stop_halfway(self) -> None:
        if self._moves:
            self._step_to((self.believed + self._moves[0].target) / 2)

    def _receive(self, character: str) -> None:
        if character == "\x18":
            if time.monotonic() - self._alarm_time > _ALARM_PAUSE:
                self._soft_reset()
        elif self._deaf:
            return
        elif character == "?":
            if self._state != "Home":
                self._report()
        elif character == "!":
            if self._state == "Idle":
                self._state = "Hold:0"
        elif character == "~":
            if self._state == "Hold:0":
                self._state = "Idle"
        elif character in "\r\n":
            self._waiting_lines.append(self._line)
            self._line = ""
            self._execute_waiting()
        elif " " < character < "\x7f":
            self._line += character.upper()

    def _say(self, *lines: str) -> None:
        self._send("".join(line + "\r\n" for line in lines).encode())

    def _restart(self) -> None:
        self._moves.clear()
        self._waiting_lines.clear()
        self._line = ""
        self._when_still: Callable[[], None] | None = None
        self._deaf = False
        self._reset_is_due = False
        self._inches, self._relative, self._rapid, self._feed = False, False, True, 0.0
        self._reports = 0

    def _power_cycle(self) -> None:
        self._restart()
        self.believed = np.zeros(3)
        self._alarm_time = -math.inf
        self._state = "Alarm" if self.settings[22] else "Idle"

    def _soft_reset(self) -> None:
        if self._state == "Home" or (self._moves and self._state == "Idle"):
            self._say("ALARM:6" if self._state == "Home" else "ALARM:3")
            self._state = "Alarm"
        if self._when_still:
            self._say("ok")
        self._state = "Alarm" if self._state == "Alarm" else "Idle"
        self._restart()
        self._greet()

    def _greet(self) -> None:
        self._say("", self.banner)
        if self._state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")
        else:
            self._run_startup_line()

    def _run_startup_line(self) -> None:
        self._gcode(_STARTUP_LINE)
        self._say(f">{_STARTUP_LINE}:ok")

    def _halt_with_alarm(self, number: int) -> None:
        self._moves.clear()
        self._state, self._deaf = "Alarm", True
        self._alarm_time = time.monotonic()
        self._say(f"ALARM:{number}", "[MSG:Reset to continue]")

    def _report(self) -> None:
        def coordinates(values: Array) -> str:
            return ",".join(f"{v / 25.4:.4f}" if self.settings[13] else f"{v:.3f}" for v in values)

        in_machine_space = int(self.settings[10]) & 1
        position = coordinates(self.believed if in_machine_space else self.believed - _WORK_OFFSET)
        # Straight after a move's "ok" the steppers have not started, and the state is still Idle.
        moving = self._state == "Idle" and self._moves and self.realtime
        fields = [
            "Run" if moving else self._state,
            f"{'MPos' if in_machine_space else 'WPos'}:{position}",
            "FS:0,0",
        ]
        if pins := "".join(axis for number, axis in enumerate("XYZ") if self._tripped(number)):
            fields.append(f"Pn:{pins}")
        if self._reports % 10 == 0:
            fields.append(f"WCO:{coordinates(_WORK_OFFSET)}")
        self._reports += 1
        self._say(f"<{'|'.join(fields)}>")

    def _execute_waiting(self) -> None:
        while self._waiting_lines and not self._when_still and not self._deaf:
            line = re.sub(r"\(.*?\)|;.*", "", self._waiting_lines.popleft())
            self.lines.append(line)
            try:
                if len(line) > 79:
                    raise Refusal(11)
                if line.startswith("$"):
                    self._system_command(line)
                elif line and self._state == "Alarm":
                    raise Refusal(9)
                else:
                    self._gcode(line)
            except Refusal as refusal:
                self._say(f"error:{refusal}")
            else:
                if not self._when_still:
                    self._say("ok")

    def _system_command(self, line: str) -> None:
        if line == "$G":
            modes = f"G{int(not self._rapid)} G54 G17 G{20 if self._inches else 21} G{90 + self._relative}"
            self._say(f"[GC:{modes} G94 M5 M9 T0 F{self._feed:g} S0]")
        elif line == "$X":
            if self._state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif self._moves or self._state == "Hold:0":
            raise Refusal(8)
        elif line == "$$":
            self._list_settings(self._listed_settings())
        elif line == "$I":
            self._say("[VER:1.1h.20190825:]", "[OPT:V,15,128]")
        elif line == "$H":
            self._home()
        elif (match := re.fullmatch(r"\$(\d+)=(\d+\.?\d*)", line)) and int(match[1]) in self.settings:
            self.settings[int(match[1])] = float(match[2])
        else:
            raise Refusal(3)

    def _per_axis(self, first: int) -> Array:
        return np.array([self.settings[first + axis] for axis in range(3)], float)

    def _listed_settings(self) -> dict[int, float]:
        return self.settings

    def _list_settings(self, settings: dict[int, float]) -> None:
        for number, value in settings.items():
            is_whole = number <= 23 or 44 <= number <= 49
            self._say(f"${number}={value:.{0 if is_whole else 3}f}")

    def _mask(self, setting: int) -> Array:
        return np.array([int(self.settings[setting]) >> axis & 1 for axis in range(3)], bool)

    def _gain(self) -> Array:
        """How far the stage really goes for each millimetre that the controller counts."""
        return np.asarray(np.where(self._mask(3), -1, 1) * self._per_axis(100) / _TRUE_STEPS_PER_MM)

    def _tripped(self, axis: int) -> bool:
        low, high = _SWITCHES[axis]
        at_an_end = self._motor[axis] <= low or (high is not None and self._motor[axis] >= high)
        return bool(at_an_end) or "XYZ"[axis] in self.broken_wires

    def _homing_cycles(self) -> list[list[int]]:
        return [[2], [0, 1]]

    def _switch_positions(self) -> Array:
        """What the controller calls the place of each switch."""
        return np.where(self._mask(23), -self._per_axis(130), 0.0)

    def _machine_space(self) -> tuple[Array, Array]:
        switches = self._switch_positions()
        far_ends = switches + np.where(self._mask(23), 1, -1) * self._per_axis(130)
        return np.minimum(switches, far_ends), np.maximum(switches, far_ends)

    def _home(self) -> None:
        if not self.settings[22]:
            raise Refusal(5)
        towards = np.where(self._mask(23), -1, 1)
        pull_off = -towards * self.settings[27]
        stop, alarm, homed = self.believed, None, []
        for axes in self._homing_cycles():
            in_cycle = np.isin(range(3), axes)
            seeks = [self._way_to_switch(axis, towards[axis]) if axis in axes else 0.0 for axis in range(3)]
            in_vain = 1.5 * towards * self._per_axis(130)
            stop = stop + np.where(np.isnan(seeks), in_vain, seeks)
            self._moves.append(_Move(stop, self.settings[25] / 60))
            if np.isnan(seeks).any():
                alarm = 9
                break
            # The pull-off comes even if the switch was tripped from the start. Only then is that noticed.
            stop = stop + pull_off * in_cycle
            self._moves.append(_Move(stop, self.settings[25] / 60))
            if any("XYZ"[axis] in self.broken_wires for axis in axes):
                alarm = 8
                break
            homed += axes
        self._state = "Home"
        way = np.diff([self.believed, *(move.target for move in self._moves)], axis=0)
        self._bench.log_work(
            "move", np.linalg.norm(way, axis=1).sum() / self.settings[25] * 60 * self.realtime
        )

        def finish() -> None:
            if alarm:
                self._state = "Alarm"
                self._say(f"ALARM:{alarm}")
                self._reset_is_due = True
                return
            self.believed = np.where(np.isin(range(3), homed), self._switch_positions() + pull_off, stop)
            self._state = "Idle"
            self._run_startup_line()

        self._when_still = finish

    def _way_to_switch(self, axis: int, towards: int) -> float:
        """As the controller counts. Not a number if there is no switch that way."""
        if self._tripped(axis):
            return 0.0
        gain = self._gain()[axis]
        switch = _SWITCHES[axis][int(towards * gain > 0)]
        return math.nan if switch is None else float((switch - self._motor[axis]) / gain)

    def _gcode(self, line: str) -> None:
        if leftover := _WORD.sub("", line):
            raise Refusal(2 if leftover[0].isalpha() else 1)
        words = [(letter, float(value)) for letter, value in _WORD.findall(line)]
        codes = {value for letter, value in words if letter == "G"}
        values = {letter: value for letter, value in words if letter != "G"}
        if codes - {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 94} or set(values) - set("XYZFP"):
            raise Refusal(20)
        if len(values) < sum(letter != "G" for letter, _ in words):
            raise Refusal(25)
        if any(set(group) <= codes for group in ((0, 1), (20, 21), (90, 91), (4, 53))):
            raise Refusal(21)
        inches = 20 in codes or (self._inches and 21 not in codes)
        rapid = 0 in codes or (self._rapid and 1 not in codes)
        scale = 25.4 if inches else 1.0
        feed = values["F"] * scale if "F" in values else self._feed
        axes = {"XYZ".index(letter): value * scale for letter, value in values.items() if letter in "XYZ"}
        if axes and not rapid and not feed:
            raise Refusal(22)
        self._inches, self._rapid, self._feed = inches, rapid, feed
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        if 4 in codes:
            self._when_still = lambda: None
        elif axes:
            self._queue_move(axes, in_machine_space=53 in codes)

    def _queue_move(self, axes: dict[int, float], in_machine_space: bool) -> None:
        target = (self._moves[-1].target if self._moves else self.believed).copy()
        for axis, value in axes.items():
            target[axis] = value + (
                0 if in_machine_space else target[axis] if self._relative else _WORK_OFFSET[axis]
            )
        target = np.round(target * self._per_axis(100)) / self._per_axis(100)
        low, high = self._machine_space()
        if self.settings[20] and (np.any(target > high) or np.any(target < low)):
            self._halt_with_alarm(2)
            self._when_still = lambda: None
            return
        fastest = self._per_axis(110)[list(axes)].min()
        speed, start = (
            (fastest if self._rapid else min(self._feed, fastest)) / 60,
            self._moves[-1].target if self._moves else self.believed,
        )
        self._bench.log_work("move", float(np.linalg.norm(target - start)) / speed * self.realtime)
        self._moves.append(_Move(target, speed))

    def _run(self) -> None:
        started = None
        with self._changed:
            while self._running:
                busy = (self._moves or self._when_still) and self._state != "Hold:0" and not self._deaf
                if not busy:
                    started = None
                    self._changed.wait()
                    continue
                self.faults.apply_effects()
                started = started or time.monotonic()
                # Even without real time a move is not over at once, unless something waits for it.
                if self.realtime or not self._when_still:
                    self._changed.wait(self._next_tick(started))
                elapsed, started = time.monotonic() - started, time.monotonic()
                if self._state != "Hold:0" and not self._deaf:
                    self._advance(elapsed if self.realtime else math.inf)

    def _next_tick(self, started: float) -> float:
        """Shorter for the last of a move, which then takes no longer than it should."""
        if not self.realtime or not self._moves or self._state == "Hold:0" or self._deaf:
            return _TICK
        needed = math.dist(self._moves[0].target, self.believed) / self._moves[0].speed
        return max(0.0, min(_TICK, started + needed - time.monotonic()))

    def _advance(self, seconds: float) -> None:
        while self._moves and seconds > 0:
            move = self._moves[0]
            needed = float(np.linalg.norm(move.target - self.believed)) / move.speed
            if needed <= seconds:
                self._step_to(self._moves.popleft().target)
            else:
                self._step_to(self.believed + (move.target - self.believed) * seconds / needed)
            seconds -= needed
        if not self._moves and self._when_still:
            finish, self._when_still = self._when_still, None
            finish()
            self._say("ok")
            if self._reset_is_due:
                self._soft_reset()
            self._execute_waiting()

    def _step_to(self, believed: Array) -> None:
        self._motor = np.round(self._motor + (believed - self.believed) * self._gain(), 9)
        self.believed = believed
        motor = self._motor * 1e-3
        # The screw pushes the carriage one way, and only drags it back after crossing the play.
        x, y = np.clip(self._bench.position[:2], motor[:2], motor[:2] + BACKLASH_MM * 1e-3)
        self._bench.move_chuck((float(x), float(y), float(motor[2])))
