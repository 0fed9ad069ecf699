"""Rohde & Schwarz ZVA, ZNB and ZNA."""

import re
from dataclasses import dataclass
from typing import ClassVar

from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.analyzer import ScpiAnalyzer
from vnalab.drivers.cal_sets import ZvaCalSets
from vnalab.drivers.channels import Limits, Trace
from vnalab.drivers.links import Links
from vnalab.drivers.scpi import Scpi
from vnalab.drivers.zva_set_up import ZvaSetUp
from vnalab.errors import InputError
from vnalab.rf.arrays import Real
from vnalab.rf.sweep import Segment, Sweep, for_each_port

MODELS = re.compile(r"ZV[ABT]\d|ZN[AB]T?\d")

# In S21, S0201 or B2D1.
_DRIVING_PORT = re.compile(r"(?i)^S\d(\d)(?!\d)|^S\d\d(\d\d)|\dD(\d{1,2})")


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
    """No command is known to copy a channel, so the operator's is used itself, and put back setting by setting."""

    troubles: ClassVar[dict[int, tuple[str, str]]] = ScpiAnalyzer.troubles | {
        8: ("had an overloaded receiver", "Lower the power, or add receiver attenuation.")
    }

    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings, links: Links) -> None:
        super().__init__(scpi, identity, settings, links)
        self.guest = bool(self.adopted)
        model = identity.partition(",")[2].upper()
        self.family = next(
            (row for start, row in _FAMILIES.items() if model.startswith(start)), _FAMILIES["ZV"]
        )
        self.set_up = ZvaSetUp(scpi, settings.ports, high_end=not model.startswith("ZNB"))
        self.cal_sets = ZvaCalSets(self)
        self._raw_settings: list[str] = []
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
        self._state = self._read_state()[: len(self._state)]

    def define(self, name: str, parameter: str) -> None:
        self.scpi.command(f"CALC{self.channel}:PAR:SDEF '{name}','{parameter}'")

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
            *own,
        ]

    def _hold(self, channels: list[int]) -> None:
        if not channels:
            raise self.scpi.garbled("CONF:CHAN:CAT?", "no channel")
        self.borrow("INST:NSEL")
        if not self.family.instrument_wide:
            for channel in channels:
                self.borrow(f"INIT{channel}:CONT", "OFF")
            return
        # Without a suffix these commands would address channel 1, which may not exist.
        self.borrow(f"INIT{channels[0]}:CONT", "OFF")
        self.borrow("INIT:SCOP", "SING")
        # In case that it acts on all channels.
        self.borrow(f"SENS{channels[0]}:CORR:FACT")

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
        if self.guest:
            self._require_only_our_ports_driven()
            if any(not name.lower().startswith("vnalab") for name in self._trace_names(self.channel)):
                self.borrow(f"{calc}:PAR:SEL")
            self.scpi.command(first, *others)
            return
        self.scpi.command(f"{first};:INIT{self.channel}:CONT OFF")
        # A new channel may bring a trace of its own.
        strangers = [
            name for name in self._trace_names(self.channel) if re.fullmatch(r"(?i)(?!vnalab)\w+", name)
        ]
        self.scpi.command(*(f"{calc}:PAR:DEL '{name}'" for name in strangers), *others)

    def _require_only_our_ports_driven(self) -> None:
        """The operator's own traces stay in the channel, and are swept with ours."""
        parameters = self.scpi.strings(f"CALC{self.channel}:PAR:CAT?")[1::2]
        found = (_DRIVING_PORT.search(parameter) for parameter in parameters)
        others = sorted({int(port[1] or port[2] or port[3]) for port in found if port} - set(self.ports))
        fact = f"a trace of channel {self.channel} drives port {others[0] if others else 0}, which is not in vna.ports"
        if others and self._max_power is not None:
            raise InputError(f"vna.channel: {fact}, and so is not held to max_power. Delete that trace.")
        if others and not self._surveyed:
            self.tell(f"Note: {fact}, at that channel's own power. Delete the trace if nothing should.")

    def _delete_channel(self, channel: int, trace_names: list[str]) -> None:
        self.scpi.command(f"CONF:CHAN{channel} OFF")

    def _make_raw(self) -> None:
        sense = f"SENS{self.channel}"
        # Early ZNB firmware has no enhanced wave correction, and so none to switch off.
        enhanced = ["CORR:EWAV OFF"] if self.scpi.optional(f"{sense}:CORR:EWAV?") else []
        self._raw_settings = [f"{sense}:{command}" for command in (*enhanced, *self.family.set_up)]
        self.change(f"{sense}:CORR:STAT OFF", *self._raw_settings)

    def _sweep_count_command(self, sweeps: int) -> str:
        return f"SENS{self.channel}:SWE:COUN {sweeps}"

    def _segment_commands(self, segment: str, part: Segment, sweep: Sweep) -> list[str]:
        commands = [
            f"{segment}:ADD",
            f"{segment}:FREQ:STOP {part.stop!r}",
            f"{segment}:FREQ:STAR {part.start!r}",
            f"{segment}:SWE:POIN {part.points}",
        ]
        if self.guest:
            return commands
        base_power = min(for_each_port(sweep.power, 1))
        return [*commands, f"{segment}:BWID {sweep.if_bandwidth!r}", f"{segment}:POW {base_power!r}"]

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
            *(f"{command.split()[0]}?" for command in self._raw_settings),
            *([] if self.family.instrument_wide else ["INIT:CONT:ALL?"]),
        ]

    def _bulk_spans_channels(self) -> bool:
        return self.family.instrument_wide

    def _bulk_query(self) -> str | None:
        return f"CALC{self.channel}:DATA:{'' if self.family.instrument_wide else 'CHAN:'}DALL? SDAT"
