"""Keysight PNA, PNA-L and PNA-X."""

import re
from itertools import count

from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.analyzer import ScpiAnalyzer
from vnalab.drivers.cal_sets import PnaCalSets
from vnalab.drivers.channels import Limits
from vnalab.drivers.links import Links
from vnalab.drivers.pna_set_up import PnaSetUp
from vnalab.drivers.scpi import Scpi
from vnalab.errors import InstrumentError
from vnalab.rf.arrays import Real
from vnalab.rf.sweep import Segment, Sweep

MODELS = re.compile(r"N52\d\d|E83[56]\d|E880\d|N338\d")

_FIRST_FIRMWARE_WITH = {
    "channel list": (8, 33),
    "channel delete": (9, 30),
    "cal set commands": (9, 33),
    "capability queries": (10, 40),
    "bulk read": (12, 70),
}
_MOST_OLD_CHANNELS = 32
_ONE_REFERENCE = re.compile(r"N523[129]")
_FOUR_PORT_N5230 = re.compile(r"\b[12]4[056]\b")
_SHARED_IN_MULTIPORT_MODE = "In multiport mode, some of these ports share a reference receiver"


class Pna(ScpiAnalyzer):
    mechanical = True

    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings, links: Links) -> None:
        super().__init__(scpi, identity, settings, links)
        self.model = [*identity.split(","), ""][1]
        version = re.search(r"(\d{1,3})\.(\d{1,3})", identity.rpartition(",")[2])
        firmware = (int(version[1]), int(version[2])) if version else (0, 0)
        self.features = {name for name, first in _FIRST_FIRMWARE_WITH.items() if firmware >= first}
        self.set_up = PnaSetUp(scpi, settings.ports, self.mechanical)
        self.cal_sets = PnaCalSets(self)
        self._trace_numbers: dict[str, int] = {}
        self._limits: Limits | None = None
        self._own_ports = 4
        self._window = 0

    def limits(self) -> Limits:
        if self._limits is None:
            limits = self._ask_limits()
            self.no_switch_terms = self.no_switch_terms or self._known_lack_of_references(limits)
            self._limits = limits
        return self._limits

    def define(self, name: str, parameter: str) -> None:
        calc = f"CALC{self.channel}"
        self.scpi.command(f"{calc}:PAR:DEF:EXT '{name}','{parameter}'")
        self._trace_numbers[name] = int(self.scpi.number(f"{calc}:PAR:SEL '{name}';:{calc}:PAR:MNUM?"))

    def _ask_limits(self) -> Limits:
        if "capability queries" not in self.features:
            return Limits()
        self._own_ports = int(self.scpi.number("SYST:CAP:HARD:PORT:INT:COUN?"))
        return Limits(
            ports=int(self.scpi.number("SYST:CAP:HARD:PORT:COUN?")),
            lowest=self.scpi.number("SYST:CAP:FREQ:MIN?"),
            highest=self.scpi.number("SYST:CAP:FREQ:MAX?"),
            points=int(self.scpi.number("SYST:CAP:POIN:MAX?")),
        )

    def _known_lack_of_references(self, limits: Limits) -> str:
        is_four_port_n5230 = self.model.startswith("N5230") and (
            max(limits.ports or 0, *self.ports) > 2 or _FOUR_PORT_N5230.search(self.scpi.query("*OPT?"))
        )
        if is_four_port_n5230 or _ONE_REFERENCE.match(self.model):
            return f"The {self.model} cannot read two reference receivers at once"
        return _SHARED_IN_MULTIPORT_MODE if len(self.ports) > self._own_ports else ""

    def _doubt_about_references(self) -> str:
        if max(self.ports) > self._own_ports:
            return _SHARED_IN_MULTIPORT_MODE
        return (
            f"This {self.model} cannot read two reference receivers at once" if "N523" in self.model else ""
        )

    def _instrument_queries(self) -> list[str]:
        limits = ("HARD:PORT:COUN", "HARD:PORT:INT:COUN", "FREQ:MIN", "FREQ:MAX", "POIN:MAX")
        known = [f"SYST:CAP:{name}?" for name in limits if "capability queries" in self.features]
        return [*known, *self._channel_list_query(), "TRIG:SOUR?", "TRIG:SCOP?"]

    def _channel_list_query(self) -> list[str]:
        return ["SYST:CHAN:CAT?"] if "channel list" in self.features else []

    def _hold(self, channels: list[int]) -> None:
        for channel in channels:
            self.borrow(f"SENS{channel}:SWE:MODE", "HOLD")
        self.borrow("TRIG:SCOP", "ALL")
        self.borrow("TRIG:SOUR", "IMM")

    def _channels(self) -> list[int]:
        if "channel list" in self.features:
            return self._numbers("SYST:CHAN:CAT?")
        catalogues = {
            n: self.scpi.optional(f"CALC{n}:PAR:CAT:EXT?") for n in range(1, _MOST_OLD_CHANNELS + 1)
        }
        # A channel lives as long as it has a trace, which is listed with its parameter after a comma.
        return [channel for channel, catalogue in catalogues.items() if "," in (catalogue or "")]

    def _numbers(self, query: str) -> list[int]:
        return [int(item) for item in self.scpi.strings(query) if item.isdecimal() and len(item) < 9]

    def _trace_names(self, channel: int) -> list[str]:
        return self.scpi.strings(f"CALC{channel}:PAR:CAT:EXT?")[::2]

    def _create_channel(self) -> None:
        calc, placeholder = f"CALC{self.channel}", self.trace_name("new")
        self._note_active_trace()
        copy = [f"SYST:MACR:COPY:CHAN{self.adopted} {self.channel}"] if self.adopted else []
        # In one message, so that no kill leaves a channel that cannot be told for ours.
        self.scpi.command(
            ";:".join(
                [*copy, f"{calc}:PAR:DEF:EXT '{placeholder}','S11'", f"SENS{self.channel}:SWE:MODE HOLD"]
            )
        )
        strangers = [name for name in self._trace_names(self.channel) if "'" not in name]
        self._trace_numbers = {}
        for trace in self.traces:
            port, source = self.ports[trace.port], self.ports[trace.source]
            self.define(self.name_of(trace), f"{trace.wave}{port}/a{source},{source}")
        self.scpi.command(*(f"{calc}:PAR:DEL '{name}'" for name in strangers))
        self._make_active(self.name_of(self.traces[0]))

    def _note_active_trace(self) -> None:
        if "active trace" not in self.loans and self._others:
            channel = (self.scpi.optional("SYST:ACT:CHAN?") or "").lstrip("+")
            name = (self.scpi.optional("SYST:ACT:MEAS?") or "").strip('"')
            if channel.isdecimal() and re.fullmatch(r"[ !#-&(-~]+", name):
                self.loans.owe("active trace", f"CALC{channel}:PAR:SEL '{name}'", courtesy=True)

    def _make_active(self, name: str) -> None:
        """If channels differ in an attenuator or a switch, only the active one sweeps: the one on display."""
        if "window" not in self.loans:
            in_use = self._numbers("DISP:CAT?")
            self._window = next(number for number in count(1) if number not in in_use)
        window = f"DISP:WIND{self._window}"
        self.loans.owe("window", f"{window}:STAT OFF", query=f"{window}:CAT?", courtesy=True)
        self.scpi.command(f"{window}:STAT ON", f"{window}:TRAC1:FEED '{name}'", f"{window}:TRAC1:SEL")

    def _require_free_to_sweep(self) -> None:
        if self.mechanical and self.scpi.optional(f"SENS{self.channel}:SWE:BLOC?") in ("1", "+1"):
            raise InstrumentError(
                f"{self.scpi.link.name} blocks vnalab's channel, since another has other attenuators or switches. "
                "Name that one as vna.channel, or delete it."
            )

    def _delete_channel(self, channel: int, trace_names: list[str]) -> None:
        if "channel delete" in self.features:
            self.scpi.command(f"SYST:CHAN:DEL {channel}")
        else:
            self.scpi.command(*(f"CALC{channel}:PAR:DEL '{name}'" for name in trace_names if "'" not in name))

    def _make_raw(self) -> None:
        sense = f"SENS{self.channel}"
        self.scpi.command(f"{sense}:SWE:GEN STEP", f"{sense}:CORR OFF")
        if self.mechanical:
            self.scpi.command(f"{sense}:COUP ALL")
        if (self.limits().ports or max(self.ports)) > self._own_ports:
            self.scpi.command(f"{sense}:SWE:DWEL 5e-6")  # A multiport test set needs time to switch.
        if self.adopted:
            copied = {
                f"{sense}:AVER:MODE": "SWE",
                f"{sense}:CORR:EXT": "OFF",
                f"CALC{self.channel}:FSIM:STAT": "OFF",
            }
            for header, value in copied.items():
                if self.scpi.optional(f"{header}?") not in (None, value, "0"):
                    self.scpi.command(f"{header} {value}")

    def _sweep_count_command(self, sweeps: int) -> str:
        return f"SENS{self.channel}:SWE:GRO:COUN {sweeps}"

    def _segment_commands(self, segment: str, part: Segment, sweep: Sweep) -> list[str]:
        return [
            f"{segment}:ADD",
            f"{segment}:FREQ:STOP {part.stop!r}",
            f"{segment}:FREQ:START {part.start!r}",
            f"{segment}:SWE:POIN {part.points}",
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
            *self._channel_list_query(),
            *(f"SENS{channel}:SWE:MODE?" for channel in self._others),
        ]

    def _bulk_query(self) -> str | None:
        if "bulk read" not in self.features:
            return None
        numbers = ",".join(str(self._trace_numbers[self.name_of(trace)]) for trace in self.traces)
        return f'CALC{self.channel}:DATA:MSD? "{numbers}"'
