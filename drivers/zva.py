"""Rohde & Schwarz ZVA, ZNB and ZNA."""

import re
from dataclasses import dataclass

from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.analyzer import Limits, ScpiAnalyzer, Trace
from vnalab.drivers.cal_sets import ZvaCalSets
from vnalab.drivers.scpi import Scpi
from vnalab.errors import InputError
from vnalab.rf.arrays import Real
from vnalab.rf.sweep import Sweep

MODELS = re.compile(r"ZV[ABT]\d|ZN[AB]T?\d")


@dataclass(frozen=True)
class _Family:
    max_points: int | None
    # One sweep mode and one bulk query for all channels, or each channel's own.
    instrument_wide: bool
    can_have_matrix: bool
    set_up: tuple[str, ...]


# A ZNB's or ZNA's own calibration acts after the factory's, which therefore stays on: only then does an
# upload fit. A ZVA's replaces the factory's.
_FAMILIES = {
    "ZV": _Family(60001, True, False, ("CORR:FACT OFF",)),
    "ZNB": _Family(100001, False, True, ("AVER:MODE RED",)),
    "ZNA": _Family(None, False, True, ("AVER:MODE RED",)),
}


class Zva(ScpiAnalyzer):
    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings) -> None:
        super().__init__(scpi, identity, settings)
        model = identity.partition(",")[2].upper()
        self.family = next(
            (row for start, row in _FAMILIES.items() if model.startswith(start)), _FAMILIES["ZV"]
        )
        self.cal_sets = ZvaCalSets(self)
        self.matrix_ports: tuple[int, ...] = ()

    def limits(self) -> Limits:
        own = ports = int(self.scpi.number("INST:PORT:COUN?"))
        if self.family.can_have_matrix:
            ports = int(self.scpi.number("INST:TPOR:COUN?"))
        if ports > own and not self.matrix_ports:
            raise InputError('the analyzer has a switch matrix. Add [test_set] with driver = "rs-matrix".')
        if self.matrix_ports and max(self.matrix_ports) > ports:
            raise InputError(
                f"vna.ports: the analyzer has {ports} test ports. Set up its switch matrix on the analyzer."
            )
        lowest, highest = (self.scpi.number(f"SYST:FREQ? {end}") for end in ("MIN", "MAX"))
        return Limits(ports, lowest, highest, self.family.max_points)

    def point_at(self, ports: tuple[int, ...]) -> None:
        """Measure other test ports. The firmware then sets its switch matrix."""
        self._require_unchanged()
        self.ports = ports
        calc = f"CALC{self.channel}"
        self.scpi.command(
            *(f"{calc}:PAR:MEAS '{self.name_of(t)}','{self._parameter(t)}'" for t in self.traces)
        )
        self._state = self._read_state()

    def _parameter(self, trace: Trace) -> str:
        width = len(str(max(self.ports)))
        port, source = (f"{self.ports[index]:0{width}d}" for index in (trace.port, trace.source))
        return f"{trace.wave.upper()}{port}D{source}/A{source}D{source}"

    def _instrument_queries(self) -> list[str]:
        own = ["INIT:CONT?", "INIT:SCOP?"] if self.family.instrument_wide else ["INST:TPOR:COUN?"]
        return [
            "INST:PORT:COUN?",
            "SYST:FREQ? MIN",
            "SYST:FREQ? MAX",
            "CONF:CHAN:CAT?",
            "INST:NSEL?",
            "OUTP?",
            *own,
        ]

    def _power_headers(self) -> list[str]:
        return [f"SOUR{self.channel}:POW"]

    def _borrow_instrument(self) -> None:
        self.borrow("INST:NSEL")
        self.borrow("OUTP")
        if self.family.instrument_wide:
            if not (channels := self._channels()):
                raise self.scpi.garbled("CONF:CHAN:CAT?", "no channel")
            # Without a suffix the command would address channel 1, which may not exist.
            self.borrow(f"INIT{channels[0]}:CONT", "OFF")
            self.borrow("INIT:SCOP", "SING")

    def _channels(self) -> list[int]:
        return [
            int(item)
            for item in self.scpi.strings("CONF:CHAN:CAT?")[::2]
            if item.isdecimal() and len(item) < 9
        ]

    def _trace_names(self, channel: int) -> list[str]:
        return self.scpi.strings(f"CALC{channel}:PAR:CAT?")[::2]

    def _create_channel(self) -> None:
        calc = f"CALC{self.channel}"
        first, *others = (f"{calc}:PAR:SDEF '{self.name_of(t)}','{self._parameter(t)}'" for t in self.traces)
        self.scpi.command(f"{first};:INIT{self.channel}:CONT OFF")
        # A new channel may bring a trace of its own.
        strangers = [
            name for name in self._trace_names(self.channel) if re.fullmatch(r"(?i)(?!vnalab)\w+", name)
        ]
        self.scpi.command(*(f"{calc}:PAR:DEL '{name}'" for name in strangers), *others)

    def _delete_channel(self, channel: int, trace_names: list[str]) -> None:
        self.scpi.command(f"CONF:CHAN{channel} OFF")

    def _set_sweep(self, sweep: Sweep) -> None:
        sense = f"SENS{self.channel}"
        self.scpi.command(
            *self._range_commands(sweep),
            f"{sense}:BWID {sweep.if_bandwidth!r}",
            f"SOUR{self.channel}:POW {sweep.power!r}",
            f"{sense}:AVER:COUN {sweep.averages}",
            f"{sense}:AVER {'ON' if sweep.averages > 1 else 'OFF'}",
            f"{sense}:SWE:COUN {sweep.averages}",
            f"{sense}:CORR:STAT OFF",
            f"{sense}:CORR:EWAV OFF",
            *(f"{sense}:{command}" for command in self.family.set_up),
            "OUTP ON",
        )

    def _segment_commands(self, segment: str, start: float, stop: float, points: int) -> list[str]:
        assert self._sweep is not None
        return [
            f"{segment}:ADD",
            f"{segment}:FREQ:STOP {stop!r}",
            f"{segment}:FREQ:STAR {start!r}",
            f"{segment}:SWE:POIN {points}",
            f"{segment}:BWID {self._sweep.if_bandwidth!r}",
            f"{segment}:POW {self._sweep.power!r}",
        ]

    def _read_sweep_time(self, sweep: Sweep) -> float:
        if sweep.type == "segmented":
            return self.scpi.number(f"SENS{self.channel}:SEGM:SWE:TIME:SUM?")
        return super()._read_sweep_time(sweep)

    def _trigger_command(self, sweep: Sweep) -> str:
        clear = f"SENS{self.channel}:AVER:CLE;:" if sweep.averages > 1 else ""
        return f"{clear}INIT{self.channel}"

    def _read_frequency(self) -> Real:
        return self.scpi.floats(f"CALC{self.channel}:DATA:STIM?")

    def _state_queries(self) -> list[str]:
        sense = f"SENS{self.channel}"
        return [
            f"CALC{self.channel}:PAR:CAT?",
            f"INIT{self.channel}:CONT?",
            f"{sense}:SWE:COUN?",
            f"{sense}:CORR:EWAV?",
            *(f"{sense}:{command.split()[0]}?" for command in self.family.set_up),
        ]

    def _bulk_spans_channels(self) -> bool:
        return self.family.instrument_wide

    def _bulk_query(self) -> str | None:
        return f"CALC{self.channel}:DATA:{'' if self.family.instrument_wide else 'CHAN:'}DALL? SDAT"
