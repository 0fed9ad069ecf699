"""A Keysight PNA-X. It starts with RF off, a manual trigger, ASCII data and big-endian byte order."""

import re

from vnalab.simulators.analyzer import HIGHEST, LOWEST, SimulatedAnalyzer
from vnalab.simulators.channels import Channel, Trace, s_parameter
from vnalab.simulators.physics import PORTS, PhysicalBench
from vnalab.simulators.scpi import Request, ScpiError

_RECEIVERS = re.compile(r"([ab])(\d+)(?:/?([ab])(\d+))?,\s*(\d+)")


class SimulatedPna(SimulatedAnalyzer):
    quote = '"'
    max_points = 100003
    unmeasured = 1e-10 + 0j

    def __init__(
        self,
        bench: PhysicalBench,
        realtime: bool = False,
        model: str = "N5247B",
        firmware: str = "A.19.30.05",
    ) -> None:
        major, minor = firmware.split(".")[1:3]
        self._firmware = int(major), int(minor)
        maker = "Keysight Technologies" if self._firmware >= (10, 0) else "Agilent Technologies"
        super().__init__(bench, maker, model, firmware, realtime)
        self.trigger_source = "MAN"
        self._add_system_commands()
        self._add_trace_commands()
        self._add_sweep_commands()

    def format_number(self, value: float) -> str:
        if isinstance(value, int):
            return f"{value:+d}"
        mantissa, _, exponent = f"{value:+.11E}".partition("E")
        return f"{mantissa}E{int(exponent):+04d}" if exponent else "1.#QNB"

    def _own_settings(self) -> tuple[str, ...]:
        return ("trigger_source",)

    def channel(self, request: Request) -> Channel:
        if request.suffixes[0] not in self.channels:
            raise ScpiError(122, "Channel not found")
        return self.channels[request.suffixes[0]]

    def _add_system_commands(self) -> None:
        self.on("SYSTem:ERRor:COUNt?", lambda _: self.error_count())
        self.on("SYSTem:CHANnels:CATalog?", lambda _: self.quoted(",".join(map(str, sorted(self.channels)))))
        if self._firmware >= (9, 30):
            self.on("SYSTem:CHANnels:DELete", self._delete_channel)
        if self._firmware >= (10, 40):
            self.on("SYSTem:CAPability:HARDware:PORTs[:INTernal]:COUNt?", lambda _: PORTS)
            self.on("SYSTem:CAPability[:PRESet]:FREQuency:MINimum?", lambda _: LOWEST)
            self.on("SYSTem:CAPability[:PRESet]:FREQuency:MAXimum?", lambda _: HIGHEST)
            self.on("SYSTem:CAPability:POINts:MAXimum?", lambda _: self.max_points)

    def _add_trace_commands(self) -> None:
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:CATalog:EXTended?", self._catalog)
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:SELect?", lambda r: self.quoted(self.channel(r).selected or ""))
        self.on("CALCulate#:PARameter:MNUMber[:SELect]?", lambda r: self._selected(r).number)
        self.on("CALCulate#:PARameter:DELete[:NAME]", self._delete_trace)
        self.on("CALCulate#:PARameter:DELete:ALL", lambda _: self.channels.clear())
        self.on("CALCulate#:DATA?", self._data)
        self.on("CALCulate#:X[:VALues]?", self._selected_axis)
        self.on("SENSe#:X[:VALues]?", lambda r: self.numbers(self.channel(r).frequency))
        if self._firmware >= (12, 70):
            self.on("CALCulate#:DATA:MSData?", self._bulk_data)

    def _add_sweep_commands(self) -> None:
        sources = ("IMMediate", "MANual", "EXTernal")
        self.setting(
            "TRIGger[:SEQuence]:SOURce", lambda _: self, "trigger_source", lambda r: r.choice(0, *sources)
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
        del self.channels[number]

    def _define(self, request: Request) -> None:
        name, parameter = request.text(0), request.text(1)
        if any(name in channel.traces for channel in self.channels.values()):
            raise ScpiError(104, "Duplicate measurement name")
        if match := re.fullmatch(r"S(\d)_?(\d)", parameter):
            trace = s_parameter(int(match[1]), int(match[2]))
        elif match := _RECEIVERS.fullmatch(parameter):
            bottom = (match[3], int(match[4])) if match[3] else None
            trace = Trace(parameter.replace(",", "_"), (match[1], int(match[2])), bottom, int(match[5]))
        else:
            raise ScpiError(-224)
        self.add_trace(request.suffixes[0], name, trace)

    def _catalog(self, request: Request) -> str:
        traces = self.channel(request).traces
        return self.quoted(
            ",".join(f"{name},{trace.parameter}" for name, trace in traces.items()) or "NO CATALOG"
        )

    def _named(self, request: Request) -> str:
        if request.text() not in self.channel(request).traces:
            raise ScpiError(106, "Measurement not found")
        return request.text()

    def _select(self, request: Request) -> None:
        self.channel(request).selected = self._named(request)

    def _selected(self, request: Request) -> Trace:
        channel = self.channel(request)
        if channel.selected not in channel.traces:
            raise ScpiError(103, "No measurement selected")
        return channel.traces[channel.selected]

    def _selected_axis(self, request: Request) -> bytes:
        self._selected(request)
        return self.numbers(self.channel(request).frequency)

    def _delete_trace(self, request: Request) -> None:
        channel = self.channel(request)
        del channel.traces[self._named(request)]
        if not channel.traces:
            del self.channels[request.suffixes[0]]

    def _data(self, request: Request) -> bytes:
        request.choice(0, "SDATA")
        return self.numbers(self.trace_data(self.channel(request), [self._selected(request)]))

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
