"""Keysight PNA and PNA-X."""

import re

from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.analyzer import Limits, ScpiAnalyzer
from vnalab.drivers.cal_sets import PnaCalSets
from vnalab.drivers.scpi import Scpi
from vnalab.rf.arrays import Real
from vnalab.rf.sweep import Sweep

MODELS = re.compile(r"N52\d\d|E83[56]\d|E880\d|N338\d")

_FIRST_FIRMWARE_WITH = {"channel delete": (9, 30), "capability queries": (10, 40), "bulk read": (12, 70)}


class Pna(ScpiAnalyzer):
    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings) -> None:
        super().__init__(scpi, identity, settings)
        version = re.search(r"(\d{1,3})\.(\d{1,3})", identity.rpartition(",")[2])
        firmware = (int(version[1]), int(version[2])) if version else (0, 0)
        self.features = {name for name, first in _FIRST_FIRMWARE_WITH.items() if firmware >= first}
        self._trace_numbers: list[int] = []
        self.cal_sets = PnaCalSets(self)

    def limits(self) -> Limits:
        if "capability queries" not in self.features:
            return Limits()
        ports = int(self.scpi.number("SYST:CAP:HARD:PORT:COUN?"))
        return Limits(
            ports=ports,
            shared_receivers=ports > self.scpi.number("SYST:CAP:HARD:PORT:INT:COUN?"),
            lowest=self.scpi.number("SYST:CAP:FREQ:MIN?"),
            highest=self.scpi.number("SYST:CAP:FREQ:MAX?"),
            points=int(self.scpi.number("SYST:CAP:POIN:MAX?")),
        )

    def _instrument_queries(self) -> list[str]:
        limits = ("HARD:PORT:COUN", "HARD:PORT:INT:COUN", "FREQ:MIN", "FREQ:MAX", "POIN:MAX")
        known = [f"SYST:CAP:{name}?" for name in limits if "capability queries" in self.features]
        return [*known, "SYST:CHAN:CAT?", "TRIG:SOUR?", "OUTP?"]

    def _power_headers(self) -> list[str]:
        return [f"SOUR{self.channel}:POW{port}" for port in self.ports]

    def _borrow_instrument(self) -> None:
        self.borrow("TRIG:SOUR", "IMM")
        self.borrow("OUTP")

    def _channels(self) -> list[int]:
        return [
            int(item) for item in self.scpi.strings("SYST:CHAN:CAT?") if item.isdecimal() and len(item) < 9
        ]

    def _trace_names(self, channel: int) -> list[str]:
        return self.scpi.strings(f"CALC{channel}:PAR:CAT:EXT?")[::2]

    def _create_channel(self) -> None:
        calc = f"CALC{self.channel}"
        self._trace_numbers = []
        for trace in self.traces:
            port, source = self.ports[trace.port], self.ports[trace.source]
            name, parameter = self.name_of(trace), f"{trace.wave}{port}/{trace.over}{source},{source}"
            self.scpi.command(f"{calc}:PAR:DEF:EXT '{name}','{parameter}'")
            if not self._trace_numbers:
                # A new channel sweeps at once, at a power that nobody chose for this device.
                self.scpi.command(f"SENS{self.channel}:SWE:MODE HOLD")
            self._trace_numbers.append(int(self.scpi.number(f"{calc}:PAR:SEL '{name}';:{calc}:PAR:MNUM?")))

    def _delete_channel(self, channel: int, trace_names: list[str]) -> None:
        if "channel delete" in self.features:
            self.scpi.command(f"SYST:CHAN:DEL {channel}")
        else:
            self.scpi.command(*(f"CALC{channel}:PAR:DEL '{name}'" for name in trace_names if "'" not in name))

    def _set_sweep(self, sweep: Sweep) -> None:
        sense = f"SENS{self.channel}"
        self.scpi.command(
            *self._range_commands(sweep),
            f"{sense}:SWE:GEN STEP",
            # A multiport test set needs time to switch.
            *([f"{sense}:SWE:DWEL 5e-6"] if self.shares_receivers else []),
            f"{sense}:COUP ALL",
            f"{sense}:BWID {sweep.if_bandwidth!r}",
            *(f"{header} {sweep.power!r}" for header in self._power_headers()),
            f"{sense}:AVER:COUN {sweep.averages}",
            f"{sense}:AVER {'ON' if sweep.averages > 1 else 'OFF'}",
            f"{sense}:SWE:GRO:COUN {sweep.averages}",
            f"{sense}:CORR OFF",
            "OUTP ON",
        )

    def _segment_commands(self, segment: str, start: float, stop: float, points: int) -> list[str]:
        return [
            f"{segment}:ADD",
            f"{segment}:FREQ:STOP {stop!r}",
            f"{segment}:FREQ:START {start!r}",
            f"{segment}:SWE:POIN {points}",
            f"{segment} ON",
        ]

    def _trigger_command(self, sweep: Sweep) -> str:
        sense = f"SENS{self.channel}"
        if sweep.averages == 1:
            return f"{sense}:SWE:MODE SING"
        # Without clearing, the average would still hold the standard before this one.
        return f"{sense}:AVER:CLE;:{sense}:SWE:MODE GRO"

    def _abort_commands(self) -> list[str]:
        return ["ABOR"]

    def _read_frequency(self) -> Real:
        calc = f"CALC{self.channel}"
        if "capability queries" not in self.features:
            return self.scpi.floats(f"SENS{self.channel}:X?")
        return self.scpi.floats(f"{calc}:PAR:SEL '{self.name_of(self.traces[0])}';:{calc}:X?")

    def _state_queries(self) -> list[str]:
        sense = f"SENS{self.channel}"
        return [
            f"CALC{self.channel}:PAR:CAT:EXT?",
            f"{sense}:SWE:MODE?",
            f"{sense}:SWE:GRO:COUN?",
            "TRIG:SOUR?",
        ]

    def _bulk_query(self) -> str | None:
        if "bulk read" not in self.features:
            return None
        return f'CALC{self.channel}:DATA:MSD? "{",".join(map(str, self._trace_numbers))}"'
