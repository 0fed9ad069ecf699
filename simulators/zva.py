"""A Rohde & Schwarz ZVA, ZNB or ZNA. It starts with RF off, sweeping all channels, with big-endian ASCII data."""

import copy
import re

import numpy as np

from vnalab.simulators.analyzer import LOWEST, POWER_RANGE, SimulatedAnalyzer
from vnalab.simulators.cal_sets import LEAKAGE, MATCH, TRACKING, CalSet
from vnalab.simulators.channels import Channel, PortSetUp, Trace, s_parameter
from vnalab.simulators.circuits import Array
from vnalab.simulators.scpi import Request, ScpiError
from vnalab.simulators.signal_path import Stimulus
from vnalab.simulators.test_sets import DirectPorts

_IDENTITIES = {
    "zva": ("Rohde&Schwarz", "ZVA67", "3.90"),
    "znb": ("Rohde-Schwarz", "ZNB40", "2.90.1.125"),
    "znb-old": ("Rohde-Schwarz", "ZNB40", "2.84"),
    "zna": ("Rohde-Schwarz", "ZNA67", "1.91"),
}
_WAVES = re.compile(r"([AB])(\d+)D(\d+)(?:/([AB])(\d+)D(\d+))?(?:SAM)?")
_ONE_PORT_TERMS = {"DIRECTIVITY": LEAKAGE, "SRCMATCH": MATCH, "REFLTRACK": TRACKING}
_TWO_PORT_TERMS = {"LOADMATCH": MATCH, "TRANSTRACK": TRACKING}
_RECEIVERS = ("ARECeiver", "BRECeiver", "CRECeiver", "DRECeiver")
_HOME, _POOL = "C:\\Rohde&Schwarz\\Nwa", "\\Calibration\\Data"


class SimulatedZva(SimulatedAnalyzer):
    quote = "'"
    max_points = 60001
    segments_start_on = True
    unmeasured = 9.91e37 + 9.91e37j
    nothing_selected = (-221, "Settings conflict")

    def __init__(self, front: DirectPorts, realtime: bool = False, family: str = "zva") -> None:
        maker, model, firmware = _IDENTITIES[family]
        self._is_zva = family == "zva"
        self._family = family
        model = "ZVT8" if front.own_ports > 4 else model
        super().__init__(front, maker, f"{model}-{front.own_ports}Port", firmware, realtime)
        self.scope, self.directory, self.terminator, self.routing = "ALL", _HOME, "LFE", "SPE"
        self._add_system_commands()
        self._add_trace_commands()
        self._add_sweep_commands()
        self._add_power_commands()
        self._add_calibration_commands()

    def format_number(self, value: float) -> str:
        return f"{value:.12g}".upper()

    def error_text(self, error: ScpiError, header: str) -> str:
        return f"{error.text};{header}\n"

    def _own_settings(self) -> tuple[str, ...]:
        return ("scope", "directory", "terminator", "routing")

    def _new_channel(self) -> Channel:
        shared = self._is_zva and self.channels
        return Channel(mode=next(iter(self.channels.values())).mode if shared else "CONT")

    def _set_running(self, channel: Channel) -> None:
        for each in self.channels.values() if self._is_zva else [channel]:
            each.mode = "CONT"

    def _slope(self, channel: Channel, port: int) -> Array:
        return np.asarray(channel.ports[port - 1].slope * (channel.frequency - channel.frequency[0]) / 1e9)

    def measure(self, channel: Channel, stimulus: Stimulus) -> tuple[Array, Array]:
        """The factory calibration is taken to act on waves too, which the manuals leave open."""
        a, b = super().measure(channel, stimulus)
        return (a, b) if channel.settings.get("factory") == "0" else (a, 1.1 * b - 0.02j * a)

    def named(self, request: Request) -> str:
        names = [name for name in self.channel(request).traces if name.upper() == request.text().upper()]
        if not names:
            raise ScpiError(-224)
        return names[0]

    def _add_system_commands(self) -> None:
        self.on("INSTrument:PORT:COUNt?", lambda _: self.front.own_ports)
        self.on("SYSTem:FREQuency?", lambda r: r.number(0, LOWEST, self.highest))
        self.setting("INSTrument:NSELect", lambda _: self, "active_channel", self._channel_number)
        self.on(
            "CONFigure:CHANnel#:CATalog?",
            lambda _: self.quoted(",".join(f"{n},Ch{n}" for n in self.channels)),
        )
        self.on("CONFigure:CHANnel#[:STATe]", self._switch_channel)
        self.on("DISPlay[:WINDow#]:TRACe#:EFEed", lambda _: None)
        terminators = ("LFEoi", "EOI")
        self.setting(
            "SYSTem:COMMunicate:GPIB:RTERminator",
            lambda _: self,
            "terminator",
            lambda r: r.choice(0, *terminators),
        )
        if not self._is_zva:
            self.on("INSTrument:TPORt:COUNt?", lambda _: self.front.ports)
            policies = ("SPEed", "PRECision")
            self.setting(
                "SYSTem:SMATrix:OPTimization", lambda _: self, "routing", lambda r: r.choice(0, *policies)
            )

    def _add_trace_commands(self) -> None:
        self.on("CALCulate#:PARameter:SDEFine", self._define)
        self.on("CALCulate#:PARameter:MEASure", self._redefine)
        self.on("CALCulate#:PARameter:CATalog?", self._catalog)
        self.on("CALCulate#:PARameter:DELete", self._delete_trace)
        self.on("CALCulate#:PARameter:DEFine:SGRoup", self._define_group)
        self.on("CALCulate#:DATA:SGRoup?", self._group_data)
        self.on("CALCulate#:DATA?", lambda r: self._data(r, {r.suffixes[0]: [self.selected(r)]}))
        self.on("CALCulate#:DATA:STIMulus?", lambda r: self.numbers(self.channel(r).frequency))
        self.on(
            "CALCulate#:DATA:DALL?",
            lambda r: self._data(r, {n: list(c.traces.values()) for n, c in self.channels.items()}),
        )
        if not self._is_zva:
            self.on(
                "CALCulate#:DATA:CHANnel:DALL?",
                lambda r: self._data(r, {r.suffixes[0]: list(self.channel(r).traces.values())}),
            )

    def _add_sweep_commands(self) -> None:
        self.on("INITiate#:CONTinuous", self._set_continuous)
        self.on("INITiate#:CONTinuous?", lambda r: self.channel(r).mode == "CONT")
        self.setting(
            "INITiate#[:IMMediate]:SCOPe", lambda _: self, "scope", lambda r: r.choice(0, "ALL", "SINGle")
        )
        self.on("INITiate#[:IMMediate]", self._start)
        self.setting("SENSe#:SWEep:COUNt", self.channel, "sweep_count", lambda r: int(r.number(0, 1, 100000)))
        self.on("SENSe#:SEGMent:SWEep:TIME:SUM?", lambda r: self.channel(r).sweep_time)
        self.on("SENSe#:SWEep:STEP?", lambda r: float(np.diff(self.channel(r).frequency).max(initial=0)))
        self.on("SENSe#:FREQuency:FIXed?", lambda _: 1e9)
        self.on(
            "SENSe#:SEGMent#:BWIDth[:RESolution]",
            lambda r: setattr(self.segment(r), "if_bandwidth", self.legal_bandwidth(r)),
        )
        self.on("SENSe#:SEGMent#:POWer[:LEVel]", lambda r: setattr(self.segment(r), "power", r.number()))
        if self._family != "znb-old":
            self.inert_flag("SENSe#:CORRection:EWAVe[:STATe]", True)
        if self._is_zva:
            self.inert_flag("SENSe#:CORRection:FACTory[:STATe]", True, "factory")
        else:
            self.inert_setting("SENSe#:AVERage:MODE", "AUTO", "AUTO", "FLATten", "REDuce", "MOVing")
            self.on("INITiate#:CONTinuous:ALL?", lambda _: any(map(self.is_running, self.channels.values())))

    def _add_power_commands(self) -> None:
        power, level = "SOURce#:POWer#", "SOURce#:POWer#[:LEVel][:IMMediate]"
        self.setting(f"{level}[:AMPLitude]", self._stimulus, "power", lambda r: r.number(0, *POWER_RANGE))
        self.on(f"{level}:OFFSet", self._set_port_power)
        self.on(f"{level}:OFFSet?", self._port_power)
        self.setting(f"{level}:SLOPe", self.port, "slope", lambda r: r.number(0, -40, 40))
        self.setting(f"{power}:CORRection:LEVel:OFFSet", self.port, "offset", Request.number)
        self.setting(f"{power}:CORRection:STATe", self.port, "power_calibrated", Request.flag)
        self.on(f"{power}:STATe", lambda r: setattr(self.port(r), "mode", "AUTO" if r.flag() else "OFF"))
        self.on(f"{power}:STATe?", lambda r: self.port(r).mode != "OFF")
        self.on(
            f"{power}:PERManent[:STATe]",
            lambda r: setattr(self.port(r), "mode", "ON" if r.flag() else "AUTO"),
        )
        self.on(f"{power}:PERManent[:STATe]?", lambda r: self.port(r).mode == "ON")
        self.setting(
            f"{power}:ATTenuation", self.port, "attenuation", lambda r: r.number(0, 0, 70) // 10 * 10
        )
        self.setting(f"{power}:ATTenuation:AUTO", self.port, "automatic", Request.flag)
        self.on("SENSe#:POWer:ATTenuation", self._set_receiver_attenuation)
        self.on("SENSe#:POWer:ATTenuation?", lambda r: self._receiver(r).receiver_attenuation)
        self.on("SENSe#:FREQuency:CONVersion?", lambda r: "ARB" if self.channel(r).converting else "FUND")
        if self._family in ("zva", "zna"):
            self.on(f"{power}:ATTenuation:AUTO:VALue?", lambda r: self.channel(r).attenuation(r.suffixes[1]))
            self.on(
                "SENSe#:FREQuency:CONVersion:DEVice:NAME?",
                lambda r: self.quoted("ZC220" if self.channel(r).converting else "NONE"),
            )
            self.inert_flag("SENSe#:PULSe:GENerator#", False)

    def _set_port_power(self, request: Request) -> None:
        port, value = self.port(request), request.number(0, -300, 300)
        only = request.choice(1, "ONLY", "CPADd") == "ONLY"
        port.level, port.added = (value, 0.0) if only else (None, value)

    def _port_power(self, request: Request) -> str:
        port = self.port(request)
        return f"{port.added:.12g},CPAD" if port.level is None else f"{port.level:.12g},ONLY"

    def _receiver(self, request: Request) -> PortSetUp:
        return self.channel(request).ports["ABCD".index(request.choice(0, *_RECEIVERS)[0])]

    def _set_receiver_attenuation(self, request: Request) -> None:
        self._receiver(request).receiver_attenuation = request.number(1, 0, 35) // 5 * 5

    def _add_calibration_commands(self) -> None:
        self.on("SENSe#:CORRection:COLLect:METHod:DEFine", self._declare_calibration)
        self.on("SENSe#:CORRection:COLLect:SAVE:SELected:DEFault", self._ideal_calibration)
        self.on("SENSe#:CORRection:CDATa", self._write_term)
        self.on(
            "SENSe#:CORRection:CDATa?",
            lambda r: self.numbers(self._calibration(self.channel(r)).read(_term(r))),
        )
        self.on("MMEMory:STORe:CORRection", self._store_calibration)
        self.on("MMEMory:LOAD:CORRection", self._load_calibration)
        self.on("MMEMory:LOAD:CORRection?", self._linked_file)
        self.on(
            "MMEMory:LOAD:CORRection:RESolve",
            lambda r: self._numbered(r).keep("cal set", "", ""),
        )
        self.on("SENSe#:CORRection:SSTate?", self._correction_label)
        self.on("SENSe#:CORRection:COLLect:DELete", self._drop_calibration)
        self.on("MMEMory:DELete:CORRection", self._delete_calibration)
        self.on("MMEMory:CDIRectory", self._change_directory)
        self.on("MMEMory:CDIRectory?", lambda _: self.quoted(self.directory))
        self.on("MMEMory:CATalog?", self._list_files)

    def _numbered(self, request: Request) -> Channel:
        return self.channels[self._channel_number(request)]

    def _linked_file(self, request: Request) -> str:
        name = self._numbered(request).settings.get("cal set")
        return self.quoted(f"{name}.cal" if name else "")

    def _correction_label(self, request: Request) -> str:
        channel = self.channel(request)
        return self.quoted("" if channel.cal_set is None else "Cal" if channel.correction else "Cal Off")

    def _drop_calibration(self, request: Request) -> None:
        channel = self.channel(request)
        channel.cal_set = None
        channel.keep("cal set", "", "")

    def _channel_number(self, request: Request) -> int:
        if int(request.number()) not in self.channels:
            raise ScpiError(-222)
        return int(request.number())

    def _switch_channel(self, request: Request) -> None:
        number = request.suffixes[0]
        if not request.flag():
            self.channel(request)
            del self.channels[number]
            self.active_channel = max(self.channels, default=1)
        elif number not in self.channels:
            self.add_trace(number, f"Trc{number}", s_parameter(2, 1))

    def _define(self, request: Request) -> None:
        trace, number = _parse_trace(request.text(1)), request.suffixes[0]
        if number not in self.channels:
            # Whether a new channel brings a trace of its own is unconfirmed, so here it does.
            self.add_trace(number, f"Trc{number}", s_parameter(2, 1))
        for channel in self.channels.values():
            channel.traces = {
                name: old for name, old in channel.traces.items() if name.upper() != request.text().upper()
            }
        self.add_trace(number, request.text(), trace)
        self.active_channel = number

    def _redefine(self, request: Request) -> None:
        self.add_trace(request.suffixes[0], self.named(request), _parse_trace(request.text(1)))

    def _delete_trace(self, request: Request) -> None:
        channel = self.channel(request)
        del channel.traces[self.named(request)]
        if channel.selected not in channel.traces:
            channel.selected = next(iter(channel.traces), None)

    def _catalog(self, request: Request) -> str:
        traces = self.channel(request).traces
        return self.quoted(",".join(f"{name.upper()},{trace.parameter}" for name, trace in traces.items()))

    def _define_group(self, request: Request) -> None:
        ports = [int(request.number(index)) for index in range(len(request.arguments))]
        for row in ports:
            for column in ports:
                self.add_trace(
                    request.suffixes[0],
                    f"Ch{request.suffixes[0]}_SG_S{row}{column}",
                    s_parameter(row, column),
                )
        self.channel(request).settings["group"] = ",".join(map(str, ports))

    def _group_data(self, request: Request) -> bytes:
        channel = self.channel(request)
        if "group" not in channel.settings:
            raise ScpiError(-221)
        return self.numbers(
            self.s_matrix(channel, [int(port) for port in channel.settings["group"].split(",")]).ravel()
        )

    def _data(self, request: Request, traces: dict[int, list[Trace]]) -> bytes:
        request.choice(0, "SDATa")
        return self.numbers(
            np.concatenate([self.trace_data(self.channels[n], some) for n, some in traces.items() if some])
        )

    def _set_continuous(self, request: Request) -> None:
        for channel in self.channels.values() if self._is_zva else [self.channel(request)]:
            channel.mode = "CONT" if request.flag() else "HOLD"

    def _start(self, request: Request) -> None:
        channel = self.channel(request)
        if channel.mode == "CONT":
            raise ScpiError(-221)
        if channel.sweep_type == "SEGM":
            first = channel.segments[0]
            channel.if_bandwidth = first.if_bandwidth or channel.if_bandwidth
            channel.power = channel.power if first.power is None else first.power
        self.trigger(channel, channel.sweep_count)

    def _declare_calibration(self, request: Request) -> None:
        request.choice(1, "TOSM")
        self.channel(request).settings["declared"] = ",".join(
            str(int(request.number(n))) for n in range(2, len(request.arguments))
        )

    def _ideal_calibration(self, request: Request) -> None:
        channel = self.channel(request)
        if "declared" not in channel.settings:
            raise ScpiError(-221)
        channel.cal_set, channel.correction = CalSet(channel.frequency), True
        channel.cal_set.fill_with_ideal_terms(
            [int(port) for port in channel.settings.pop("declared").split(",")]
        )
        channel.keep("cal set", "", "")

    def _calibration(self, channel: Channel) -> CalSet:
        if channel.cal_set is None:
            raise ScpiError(-221)
        return channel.cal_set

    def _write_term(self, request: Request) -> None:
        channel = self.channel(request)
        if channel.mode == "CONT":
            raise ScpiError(-221)
        self._calibration(channel).write(_term(request), self.complex_argument(request, 3))

    def _store_calibration(self, request: Request) -> None:
        channel = self.channels[self._channel_number(request)]
        self.cal_sets[request.text(1).removesuffix(".cal")] = copy.deepcopy(self._calibration(channel))

    def _load_calibration(self, request: Request) -> None:
        channel = self.channels[self._channel_number(request)]
        channel.cal_set = self.stored_copy(request.text(1).removesuffix(".cal"), ScpiError(-224))
        channel.correction = True
        channel.settings["cal set"] = request.text(1).removesuffix(".cal")

    def _delete_calibration(self, request: Request) -> None:
        """What becomes of a channel that uses the file is unconfirmed. Here it keeps the old terms."""
        name = request.text().removesuffix(".cal")
        if self.cal_sets.pop(name, None) is None:
            raise ScpiError(-224)
        for channel in self.channels.values():
            if channel.settings.get("cal set") == name:
                del channel.settings["cal set"]

    def _change_directory(self, request: Request) -> None:
        path = request.text()
        self.directory = (
            _HOME if path.upper() == "DEF" else self.directory + path[1:] if path[:1] == "." else path
        )

    def _list_files(self, request: Request) -> str:
        names = self.cal_sets if self.directory == _HOME + _POOL else ()
        return ", ".join(["1024", "4096", "., <DIR>, ", *(f"{name}.cal, , 1024" for name in names)])


def _parse_trace(parameter: str) -> Trace:
    if match := re.fullmatch(r"S(\d)(\d)|S(\d\d)(\d\d)", parameter.upper()):
        port, source = (int(digits) for digits in match.groups() if digits)
        return s_parameter(port, source)
    match = _WAVES.fullmatch(parameter.upper())
    if (
        not match
        or len({len(digits) for digits in re.findall(r"\d+", parameter)}) > 1
        or match[6] not in (None, match[3])
    ):
        raise ScpiError(-224)
    bottom = (match[4].lower(), int(match[5])) if match[4] else None
    return Trace(
        match[0].removesuffix("SAM") + "SAM", (match[1].lower(), int(match[2])), bottom, int(match[3])
    )


def _term(request: Request) -> tuple[int, int, int]:
    name, source, load = request.text().upper(), int(request.number(1, 1, 99)), int(request.number(2, 0, 99))
    if name in _ONE_PORT_TERMS:
        return _ONE_PORT_TERMS[name], source, source
    if name not in _TWO_PORT_TERMS or load in (0, source):
        raise ScpiError(-224)
    return _TWO_PORT_TERMS[name], load, source
