"""A Keysight PNA-X. It starts with RF off, a manual trigger, ASCII data and big-endian byte order."""

import copy
import re

import numpy as np

from vnalab.simulators.analyzer import LOWEST, SimulatedAnalyzer
from vnalab.simulators.cal_sets import LEAKAGE, MATCH, TRACKING, CalSet
from vnalab.simulators.channels import Channel, Trace, s_parameter
from vnalab.simulators.circuits import Array
from vnalab.simulators.pna_set_up import PnaSetUp
from vnalab.simulators.scpi import Request, ScpiError
from vnalab.simulators.signal_path import Stimulus
from vnalab.simulators.test_sets import DirectPorts, PlainMatrix

TEST_SET_MODEL = "E5092_X10"

_RECEIVERS = re.compile(r"([ab])(\d+)(?:/?([ab])(\d+))?,\s*(\d+)")
_ONE_PORT_TERMS = {"EDIR": LEAKAGE, "ESRM": MATCH, "ERFT": TRACKING}
_TWO_PORT_TERMS = {"EXTLK": LEAKAGE, "ELDM": MATCH, "ETRT": TRACKING}


class SimulatedPna(SimulatedAnalyzer):
    quote = '"'
    max_points = 100003
    unmeasured = 1e-10 + 0j
    nothing_selected = (103, "No measurement selected")
    is_ena = False

    def __init__(
        self, front: DirectPorts, realtime: bool = False, model: str = "N5247B", firmware: str = "A.19.30.05"
    ) -> None:
        major, minor = firmware.split(".")[1:3]
        self.firmware = int(major), int(minor)
        maker = "Keysight Technologies" if self.firmware >= (10, 0) else "Agilent Technologies"
        super().__init__(front, maker, model, firmware, realtime)
        self.trigger_source, self.snp_format = "MAN", "AUTO"
        self.trigger_scope = "ALL"
        self.windows = [1]
        self.one_reference = model == "N5232B"
        self.test_set_type, self.test_set_address, self.test_set_on = "", 0, False
        self._add_system_commands()
        self._add_trace_commands()
        self._add_sweep_commands()
        self._add_cal_set_commands()
        PnaSetUp(self)

    def format_number(self, value: float) -> str:
        if isinstance(value, int):
            return f"{value:+d}"
        mantissa, _, exponent = f"{value:+.11E}".partition("E")
        return f"{mantissa}E{int(exponent):+04d}" if exponent else "1.#QNB"

    def _own_settings(self) -> tuple[str, ...]:
        return ("trigger_source", "trigger_scope", "windows", "test_set_on")

    def is_blocked(self, channel: Channel) -> bool:
        """Where channels differ in an attenuator or a switch, only the active one sweeps.

        The help does not say how a held channel counts. Here it does, which is the harder case.
        """
        active = self.channels.get(self.active_channel, channel)
        if active is channel:
            return False
        ports = self.front.own_ports
        return self.trigger_scope == "ACT" or active.mechanics(ports) != channel.mechanics(ports)

    def is_running(self, channel: Channel) -> bool:
        return channel.mode == "CONT" and self.trigger_source == "IMM"

    def _slope(self, channel: Channel, port: int) -> Array:
        """The help does not say where a slope begins. From 0 Hz is the most power."""
        return channel.ports[port - 1].slope * channel.sloping * channel.frequency / 1e9

    def _select(self, request: Request) -> None:
        """Only a displayed trace can be the active one."""
        super()._select(request)
        if self.selected(request).window:
            self.active_channel = request.suffixes[0]

    def _forget(self, number: int) -> None:
        del self.channels[number]
        if self.active_channel == number:
            self.active_channel = min(self.channels, default=1)

    def channel(self, request: Request) -> Channel:
        if request.suffixes[0] not in self.channels:
            raise ScpiError(122, "Channel not found")
        return self.channels[request.suffixes[0]]

    def _add_system_commands(self) -> None:
        self.on("SYSTem:ERRor:COUNt?", lambda _: self.error_count())
        if self.firmware >= (8, 33):
            self.on(
                "SYSTem:CHANnels:CATalog?", lambda _: self.quoted(",".join(map(str, sorted(self.channels))))
            )
        if self.firmware >= (9, 30):
            self.on("SYSTem:CHANnels:DELete", self._delete_channel)
        if self.firmware >= (10, 40):
            self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: self.front.ports)
            self.on("SYSTem:CAPability:HARDware:PORTs:INTernal:COUNt?", lambda _: self.front.own_ports)
            self.on("SYSTem:CAPability[:PRESet]:FREQuency:MINimum?", lambda _: LOWEST)
            self.on("SYSTem:CAPability[:PRESet]:FREQuency:MAXimum?", lambda _: self.highest)
            self.on("SYSTem:CAPability:POINts:MAXimum?", lambda _: self.max_points)

    def _add_trace_commands(self) -> None:
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:CATalog:EXTended?", self._catalog)
        self.on("CALCulate#:PARameter:MNUMber[:SELect]", self._select_by_number)
        self.on("SYSTem:ACTive:CHANnel?", lambda _: self.active_channel)
        self.on(
            "SYSTem:ACTive:MEASurement?",
            lambda _: self.quoted(self.channels[self.active_channel].selected or ""),
        )
        self.on("SYSTem:MEASurement:CATalog?", self._trace_numbers)
        formats = ("AUTO", "RI", "MA", "DB")
        self.setting(
            "MMEMory:STORe:TRACe:FORMat:SNP", lambda _: self, "snp_format", lambda r: r.choice(0, *formats)
        )
        self.on("CALCulate#:DATA:SNP:PORTs?", self._snp_data)
        self.on("CALCulate#:PARameter:MNUMber[:SELect]?", lambda r: self.selected(r).number)
        self.on("CALCulate#:PARameter:DELete[:NAME]", self._delete_trace)
        self.on("CALCulate#:PARameter:DELete:ALL", lambda _: self.channels.clear())
        self.on("CALCulate#:DATA?", self._data)
        self.on("CALCulate#:X[:VALues]?", self._selected_axis)
        self.on("SENSe#:X[:VALues]?", lambda r: self.numbers(self.channel(r).frequency))
        if self.firmware >= (12, 70):
            self.on("CALCulate#:DATA:MSData?", self._bulk_data)

    def _add_sweep_commands(self) -> None:
        sources = ("IMMediate", "MANual", "EXTernal")
        self.setting(
            "TRIGger[:SEQuence]:SOURce", lambda _: self, "trigger_source", lambda r: r.choice(0, *sources)
        )
        scopes = ("ALL", "CURRent", "ACTive")
        self.setting(
            "TRIGger[:SEQuence]:SCOPe", lambda _: self, "trigger_scope", lambda r: r.choice(0, *scopes)
        )
        self.on("SENSe#:SWEep:MODE", self._set_mode)
        self.on("SENSe#:SWEep:MODE?", lambda r: self.channel(r).mode)
        self.setting(
            "SENSe#:SWEep:GROups:COUNt", self.channel, "sweep_count", lambda r: int(r.number(0, 1, 2e6))
        )
        self.setting(
            "SENSe#:AVERage:MODE", self.channel, "averaging_mode", lambda r: r.choice(0, "POINt", "SWEep")
        )
        self.inert_setting("SENSe#:SWEep:GENeration", "ANAL", "STEPped", "ANALog")
        self.inert_setting("SENSe#:COUPle", "ALL", "ALL", "NONE")
        self.on("INITiate#[:IMMediate]", self._trigger_by_hand)
        self.on("ABORt", lambda _: self.abort())

    def _delete_channel(self, request: Request) -> None:
        number = int(request.number())
        self.channel(Request((number,), ()))
        self._forget(number)

    def _define(self, request: Request) -> None:
        name, parameter = request.text(0), request.text(1)
        if any(name in channel.traces for channel in self.channels.values()):
            raise ScpiError(104, "Duplicate measurement name")
        if match := re.fullmatch(r"S(\d)_?(\d)", parameter):
            trace = s_parameter(int(match[1]), int(match[2]))
        elif match := _RECEIVERS.fullmatch(parameter):
            bottom = (match[3], int(match[4])) if match[3] else None
            trace = Trace(parameter.replace(",", "_"), (match[1], int(match[2])), bottom, int(match[5]))
            trace.shares_a_receiver = self._needs_a_busy_receiver(trace)
        else:
            raise ScpiError(-224)
        self.add_trace(request.suffixes[0], name, trace)

    def _needs_a_busy_receiver(self, trace: Trace) -> bool:
        """In multiport mode, the test set's ports take turns on the analyzer's own receivers.

        The driving port keeps its reference receiver, whatever the ratio is taken over.
        """
        receivers = [trace.top, *([trace.bottom] if trace.bottom else []), ("a", trace.source)]

        def physical(wave: str, port: int) -> tuple[str, int]:
            return wave, 0 if wave == "a" and self.one_reference else port % self.front.own_ports

        return len({physical(*receiver) for receiver in receivers}) < len(set(receivers))

    def _catalog(self, request: Request) -> str:
        traces = self.channel(request).traces
        return self.quoted(
            ",".join(f"{name},{trace.parameter}" for name, trace in traces.items()) or "NO CATALOG"
        )

    def named(self, request: Request) -> str:
        if request.text() not in self.channel(request).traces:
            raise ScpiError(106, "Measurement not found")
        return request.text()

    def _select_by_number(self, request: Request) -> None:
        channel = self.channel(request)
        names = [name for name, trace in channel.traces.items() if trace.number == request.number()]
        if not names:
            raise ScpiError(118, "Measurement not in this channel")
        channel.selected, self.active_channel = names[0], request.suffixes[0]

    def _trace_numbers(self, request: Request) -> str:
        channel = self.channel(Request((int(request.number()),), ()))
        return self.quoted(",".join(str(trace.number) for trace in channel.traces.values()))

    def _snp_data(self, request: Request) -> bytes:
        """Row by row, as scikit-rf reads it. The vendor's help does not give the order."""
        if self.snp_format != "RI" or not re.fullmatch(r"\d+(, *\d+)*", request.text()):
            raise ScpiError(-221)
        channel = self.channel(request)
        s = self.s_matrix(channel, [int(port) for port in request.text().split(",")])
        return self.numbers(np.append(channel.frequency, np.stack([s.real, s.imag], axis=2)))

    def _selected_axis(self, request: Request) -> bytes:
        self.selected(request)
        return self.numbers(self.channel(request).frequency)

    def _delete_trace(self, request: Request) -> None:
        channel = self.channel(request)
        del channel.traces[self.named(request)]
        if not channel.traces:
            self._forget(request.suffixes[0])

    def _data(self, request: Request) -> bytes:
        request.choice(0, "SDATA")
        return self.numbers(self.trace_data(self.channel(request), [self.selected(request)]))

    def _bulk_data(self, request: Request) -> bytes:
        channel = self.channel(request)
        by_number = {str(trace.number): trace for trace in channel.traces.values()}
        wanted = [item.strip() for item in request.text().split(",")]
        if not set(wanted) <= set(by_number):
            raise ScpiError(118, "Measurement not in this channel")
        return self.numbers(self.trace_data(channel, [by_number[item] for item in wanted]))

    def _set_mode(self, request: Request) -> None:
        channel = self.channel(request)
        channel.mode = request.choice(0, "HOLD", "CONTinuous", "SINGle", "GROups")
        if channel.mode in ("SING", "GRO") and self.trigger_source == "IMM":
            self.trigger(channel, channel.sweep_count if channel.mode == "GRO" else 1)

    def _trigger_by_hand(self, request: Request) -> None:
        channel = self.channel(request)
        if self.trigger_source != "MAN" or channel.mode == "HOLD":
            raise ScpiError(-221)
        self.trigger(channel, 1)

    def _add_cal_set_commands(self) -> None:
        self.on("SENSe#:CORRection:CSET:CATalog?", lambda _: self.quoted(",".join(self.cal_sets)))
        self.on("SENSe#:CORRection:CSET:DELete", self._delete_cal_set)
        if self.firmware >= (9, 33):
            self.on("CSET:CATalog?", lambda _: self.quoted(",".join(self.cal_sets)))
            self.on("CSET:EXISts?", lambda r: r.text() in self.cal_sets)
            self.on("CSET:DELete", self._delete_cal_set)
        self.on("SENSe#:CORRection:CSET:ACTivate?", self._active_cal_set)
        self.on("SENSe#:CORRection:CSET:CREate", self._create_cal_set)
        self.on(
            "SENSe#:CORRection:CSET:DATA",
            lambda r: self._attached(r).write(_term(r), self.complex_argument(r, 3)),
        )
        self.on("SENSe#:CORRection:CSET:DATA?", lambda r: self.numbers(self._attached(r).read(_term(r))))
        self.on("SENSe#:CORRection:CSET:SAVE", self._save_cal_set)
        self.on("SENSe#:CORRection:CSET:ACTivate", self._activate_cal_set)
        self.on("SENSe#:CORRection:CSET:DEACtivate", lambda r: setattr(self.channel(r), "cal_set", None))

    def _attached(self, request: Request) -> CalSet:
        if (cal_set := self.channel(request).cal_set) is None:
            raise ScpiError(163, "Cal Set not found")
        return cal_set

    def _create_cal_set(self, request: Request) -> None:
        if request.text() in self.cal_sets:
            raise ScpiError(212, "Cal Set name already exists")
        channel = self.channel(request)
        channel.cal_set, channel.settings["cal set"] = CalSet(channel.frequency), request.text()
        self.cal_sets[request.text()] = CalSet(channel.frequency)

    def _save_cal_set(self, request: Request) -> None:
        saved = copy.deepcopy(self._attached(request))
        self.cal_sets[self.channel(request).settings["cal set"]] = saved

    def _activate_cal_set(self, request: Request) -> None:
        channel = self.channel(request)
        channel.cal_set = self.stored_copy(request.text(), ScpiError(163, "Cal Set not found"))
        channel.correction, channel.settings["cal set"] = True, request.text()

    def _active_cal_set(self, request: Request) -> str:
        request.choice(0, "NAME")
        channel = self.channel(request)
        return self.quoted(channel.settings["cal set"] if channel.cal_set else "No Calset Selected")

    def _delete_cal_set(self, request: Request) -> None:
        """A set that is in use is deleted all the same, and its channels lose their correction."""
        for channel in self.channels.values():
            if channel.cal_set and channel.settings["cal set"] == request.text():
                channel.cal_set, channel.correction = None, False
        self.cal_sets.pop(request.text(), None)


def _term(request: Request) -> tuple[int, int, int]:
    name = request.choice(0, *_ONE_PORT_TERMS, *_TWO_PORT_TERMS)
    receiver, source = int(request.number(1, 1, 99)), int(request.number(2, 1, 99))
    if name in _ONE_PORT_TERMS:
        return _ONE_PORT_TERMS[name], receiver, receiver
    if receiver == source:
        raise ScpiError(-224)
    return _TWO_PORT_TERMS[name], receiver, source


class PnaWithTestSet(SimulatedPna):
    """With a switching test set under SENSe:MULTiplexer. It is a full crossbar, with labels 1 to N."""

    def __init__(self, front: PlainMatrix, realtime: bool = False) -> None:
        super().__init__(front, realtime)
        self._matrix = front
        self._labels = [str(port) for port in range(1, len(front.bench.ports) + 1)]
        self.on("SENSe#:MULTiplexer:CATalog?", lambda _: self.quoted(TEST_SET_MODEL))
        self.on("SENSe#:MULTiplexer#:TYPe", lambda r: setattr(self, "test_set_type", r.text()))
        self.setting(
            "SENSe#:MULTiplexer#:ADDRess", lambda _: self, "test_set_address", lambda r: int(r.number())
        )
        self.setting("SENSe#:MULTiplexer#:STATe", lambda _: self, "test_set_on", Request.flag)
        self.on("SENSe#:MULTiplexer#:PORT#:CATalog?", lambda _: self.quoted(",".join(self._labels)))
        self.on("SENSe#:MULTiplexer#:PORT#:SELect", self._map_port)
        self.on("SENSe#:MULTiplexer#:ALLPorts?", lambda r: self.quoted(",".join(_mapping(self.channel(r)))))

    def measure(self, channel: Channel, stimulus: Stimulus) -> tuple[Array, Array]:
        if self.test_set_on:
            self._matrix.connected = [int(label) for label in _mapping(channel)]
        return super().measure(channel, stimulus)

    def _map_port(self, request: Request) -> None:
        port, label, channel = request.suffixes[2] - 1, request.text(), self.channel(request)
        if self.test_set_type != TEST_SET_MODEL or label not in self._labels or port not in (0, 1):
            raise ScpiError(-224)
        mapping = _mapping(channel)
        if mapping[1 - port] == label:
            mapping[1 - port] = mapping[port]
        mapping[port] = label
        channel.settings["mapping"], channel.correction = ",".join(mapping), False


def _mapping(channel: Channel) -> list[str]:
    return channel.settings.get("mapping", "1,2").split(",")
