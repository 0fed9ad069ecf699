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

BANNER = "Grbl 1.1h ['$' for help]"
BACKLASH_MM = 0.03
BOOT_TIME = 0.05

_TICK = 0.001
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


class _Refusal(Exception):
    """Answered as error:N."""


@dataclass
class _Move:
    target: Array
    speed: float


class GrblController:
    """Positions are in millimetres. `believed` is the step count; `_slip` is how far the truth is from it."""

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
        self._slip = np.array(bench.position) * 1e3
        self.believed = np.zeros(3)
        self._state, self._line, self._deaf = "Alarm", "", False
        self._restart()
        self.faults = Faults(
            {
                "stage-alarm": self._hit_limit_switch,
                "reset-in-motion": self._reset_in_motion,
                "lost-position": self._brown_out,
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
        self._inches, self._relative, self._rapid, self._feed = False, False, True, 0.0
        self._reports = 0

    def _power_cycle(self) -> None:
        self._restart()
        self._slip, self.believed = self._slip + self.believed, np.zeros(3)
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
        self._say("", BANNER)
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
                    raise _Refusal(11)
                if line.startswith("$"):
                    self._system_command(line)
                elif line and self._state == "Alarm":
                    raise _Refusal(9)
                else:
                    self._gcode(line)
            except _Refusal as refusal:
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
            raise _Refusal(8)
        elif line == "$$":
            self._say(*(f"${n}={v:.3f}" if n > 23 else f"${n}={v:.0f}" for n, v in self.settings.items()))
        elif line == "$I":
            self._say("[VER:1.1h.20190825:]", "[OPT:V,15,128]")
        elif line == "$H":
            self._home()
        elif (match := re.fullmatch(r"\$(\d+)=(\d+\.?\d*)", line)) and int(match[1]) in self.settings:
            self.settings[int(match[1])] = float(match[2])
        else:
            raise _Refusal(3)

    def _per_axis(self, first: int) -> Array:
        return np.array([self.settings[first + axis] for axis in range(3)], float)

    def _home(self) -> None:
        if not self.settings[22]:
            raise _Refusal(5)
        negative = np.array([int(self.settings[23]) >> axis & 1 for axis in range(3)], bool)
        switches = np.where(negative, -self._per_axis(130), 0.0)
        parked = switches + np.where(negative, 1, -1) * self.settings[27]
        self.believed, self._slip = self.believed + self._slip, np.zeros(3)
        x, y, _ = self.believed
        stops = [(x, y, switches[2]), (x, y, parked[2]), (*switches[:2], parked[2]), parked]
        self._moves.extend(_Move(np.array(stop), self.settings[25] / 60) for stop in stops)
        self._state = "Home"

        def homed() -> None:
            self._state = "Idle"
            self._run_startup_line()

        self._when_still = homed

    def _gcode(self, line: str) -> None:
        if leftover := _WORD.sub("", line):
            raise _Refusal(2 if leftover[0].isalpha() else 1)
        words = [(letter, float(value)) for letter, value in _WORD.findall(line)]
        codes = {value for letter, value in words if letter == "G"}
        values = {letter: value for letter, value in words if letter != "G"}
        if codes - {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 94} or set(values) - set("XYZFP"):
            raise _Refusal(20)
        if len(values) < sum(letter != "G" for letter, _ in words):
            raise _Refusal(25)
        if any(set(group) <= codes for group in ((0, 1), (20, 21), (90, 91), (4, 53))):
            raise _Refusal(21)
        inches = 20 in codes or (self._inches and 21 not in codes)
        rapid = 0 in codes or (self._rapid and 1 not in codes)
        scale = 25.4 if inches else 1.0
        feed = values["F"] * scale if "F" in values else self._feed
        axes = {"XYZ".index(letter): value * scale for letter, value in values.items() if letter in "XYZ"}
        if axes and not rapid and not feed:
            raise _Refusal(22)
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
        if self.settings[20] and (np.any(target > 0) or np.any(target < -self._per_axis(130))):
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
                    self._changed.wait(_TICK)
                elapsed, started = time.monotonic() - started, time.monotonic()
                if self._state != "Hold:0" and not self._deaf:
                    self._advance(elapsed if self.realtime else math.inf)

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
            self._execute_waiting()

    def _step_to(self, believed: Array) -> None:
        self.believed = believed
        motor = (believed + self._slip) * 1e-3
        # The screw pushes the carriage one way, and only drags it back after crossing the play.
        x, y = np.clip(self._bench.position[:2], motor[:2], motor[:2] + BACKLASH_MM * 1e-3)
        self._bench.move_chuck((float(x), float(y), float(motor[2])))
