"""grblHAL and FluidNC, where they differ from GRBL 1.1: the greeting, and how homing is set up."""

import re

import numpy as np

from vnalab.simulators.circuits import Array
from vnalab.simulators.grbl import GrblController, Refusal
from vnalab.simulators.physics import PhysicalBench

_CYCLES = (44, 45, 46)
_ORIGIN_AT_HOME = 8


class GrblHal(GrblController):
    """`compatibility` is its build option. From 1 it greets as GRBL does, and from 2 it hides its own settings."""

    def __init__(self, bench: PhysicalBench, realtime: bool = False) -> None:
        super().__init__(bench, realtime)
        self.compatibility = 0
        self.settings |= {22: 5, 44: 4, 45: 3, 46: 0}

    def _greet(self) -> None:
        own, as_grbl = "GrblHAL 1.1f ['$' or '$HELP' for help]", "Grbl 1.1f ['$' for help]"
        self._say("", as_grbl if self.compatibility else own)
        if self._state == "Alarm":
            self._say("ALARM:11", "[MSG:Homing cycle required]")
        else:
            self._run_startup_line()

    def _system_command(self, line: str) -> None:
        if line == "$I+":
            self._say("[VER:1.1f.20260818:]", "[OPT:VNMSL,35,1024,3,0]", "[FIRMWARE:grblHAL]")
        elif line == "$+":
            self._list_settings(self.settings)
        else:
            super()._system_command(line)

    def _listed_settings(self) -> dict[int, float]:
        if self.compatibility < 2:
            return self.settings
        return {number: value for number, value in self.settings.items() if number not in _CYCLES}

    def _homing_cycles(self) -> list[list[int]]:
        return [np.flatnonzero(self._mask(number)).tolist() for number in _CYCLES if self.settings[number]]

    def _switch_positions(self) -> Array:
        if int(self.settings[22]) & _ORIGIN_AT_HOME:
            return np.where(self._mask(23), -1, 1) * self.settings[27]
        return super()._switch_positions()


class FluidNc(GrblController):
    """`cycles` and `mpos` stand for the entries of its configuration file, and `settings` for the rest."""

    banner = "Grbl 4.0 [FluidNC v4.0.0 (wifi) '$' for help]"

    def __init__(self, bench: PhysicalBench, realtime: bool = False) -> None:
        super().__init__(bench, realtime)
        self.cycles = [2, 2, 1]
        self.mpos = [0.0, 0.0, -10.0]

    def _system_command(self, line: str) -> None:
        if not (path := re.fullmatch(r"\$/axes/([xyz])/(\w+)", line.lower())):
            super()._system_command(line)
            return
        axis = "xyz".index(path[1])
        if path[2] == "homing":
            positive = "false" if self._mask(23)[axis] else "true"
            entries = [
                f"cycle: {self.cycles[axis]}",
                f"positive_direction: {positive}",
                f"mpos_mm: {self.mpos[axis]:.3f}",
                f"seek_mm_per_min: {self.settings[25]:.3f}",
            ]
        elif path[2] == "motor0":
            pin = f"'gpio.{12 + axis}:low'" if self._mask(3)[axis] else f"gpio.{12 + axis}"
            entries = [f"pulloff_mm: {self.settings[27]:.3f}", "standard_stepper:", f"  direction_pin: {pin}"]
        else:
            raise Refusal(3)
        self._say(f"{line[1:].lower()}:", *(f"  {entry}" for entry in entries))

    def _listed_settings(self) -> dict[int, float]:
        return {number: value for number, value in self.settings.items() if number not in (1, 3, 25, 27)}

    def _homing_cycles(self) -> list[list[int]]:
        numbers = sorted({cycle for cycle in self.cycles if cycle > 0})
        return [[axis for axis in range(3) if self.cycles[axis] == number] for number in numbers]

    def _switch_positions(self) -> Array:
        return np.array(self.mpos)
