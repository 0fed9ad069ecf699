"""A Keysight analyzer's commands for power, attenuators, paths, windows and the copying of a channel."""

import copy
from typing import TYPE_CHECKING

from vnalab.simulators.analyzer import POWER_RANGE
from vnalab.simulators.channels import s_parameter
from vnalab.simulators.scpi import Request, ScpiError

if TYPE_CHECKING:
    from vnalab.simulators.pna import SimulatedPna

_PATH_ELEMENTS = {"Port1Bypass": ("Thru", "Combiner"), "Port2Bypass": ("Thru", "Rear")}
_RECEIVERS = ("AREC", "BREC", "CREC", "DREC")


class PnaSetUp:
    def __init__(self, analyzer: "SimulatedPna") -> None:
        self._vna = analyzer
        self._add_power_commands()
        self._add_window_commands()
        if not analyzer.is_ena:
            self._add_mechanical_commands()
        analyzer.on("SYSTem:MACRo:COPY:CHANnel#[:TO]", self._copy_channel)

    def _add_power_commands(self) -> None:
        vna, power = self._vna, "SOURce#:POWer#"
        vna.on(f"{power}[:LEVel][:IMMediate][:AMPLitude]", self._set_power)
        vna.on(
            f"{power}[:LEVel][:IMMediate][:AMPLitude]?",
            lambda r: vna.channel(r).source_level(r.suffixes[1]) + vna.port(r).offset,
        )
        vna.on(f"{power}:COUPle", self._couple)
        vna.on(f"{power}:COUPle?", lambda r: vna.channel(r).coupled)
        vna.on(f"{power}[:LEVel]:SLOPe", self._set_slope)
        vna.on(f"{power}[:LEVel]:SLOPe?", lambda r: vna.port(r).slope)
        vna.setting(f"{power}[:LEVel]:SLOPe:STATe", vna.channel, "sloping", Request.flag)
        vna.setting(f"{power}:MODE", vna.port, "mode", lambda r: r.choice(0, "AUTO", "ON", "OFF"))
        vna.on(f"{power}:CORRection:OFFSet[:MAGNitude]", self._set_offset)
        vna.on(f"{power}:CORRection:OFFSet[:MAGNitude]?", lambda r: vna.port(r).offset)
        vna.setting(f"{power}:CORRection[:STATe]", vna.port, "power_calibrated", Request.flag)
        vna.setting("SENSe#:FOM[:STATe]", vna.channel, "converting", Request.flag)
        vna.inert_flag("SENSe#:CORRection:EXTension[:STATe]", False)
        vna.inert_flag("CALCulate#:FSIMulator:STATe", False)
        if vna.firmware >= (9, 0):
            vna.setting(f"{power}:ALC[:MODE]:RECeiver[:STATe]", vna.port, "leveling", Request.flag)
            vna.inert_setting("SENSe#:SWEep:PULSe:MODE", "OFF", "OFF", "STD", "PROFile")

    def _add_mechanical_commands(self) -> None:
        vna, attenuation = self._vna, "SOURce#:POWer#:ATTenuation"
        vna.on(attenuation, self._set_attenuation)
        vna.on(f"{attenuation}?", lambda r: vna.channel(r).attenuation(r.suffixes[1]))
        vna.setting(f"{attenuation}:AUTO", vna.port, "automatic", Request.flag)
        vna.on("SENSe#:POWer:ATTenuator", self._set_receiver_by_name)
        vna.on(
            "SENSe#:POWer:ATTenuator?",
            lambda r: vna.channel(r).ports[_RECEIVERS.index(r.choice(0, *_RECEIVERS))].receiver_attenuation,
        )
        vna.inert_setting("ROUTe#:PATH:LOOP[:R1]", "INT", "INTernal", "EXTernal", key="reference loop")
        if vna.firmware >= (9, 0):
            vna.on("SENSe#:SWEep:BLOCked?", lambda r: vna.is_blocked(vna.channel(r)))
            element = "SENSe#:PATH:CONFig:ELEMent"
            vna.on(f"{element}:CATalog?", lambda _: vna.quoted(",".join(_PATH_ELEMENTS)))
            vna.on(f"{element}[:STATe]", self._set_element)
            vna.on(f"{element}[:STATe]?", self._element)
        if vna.firmware >= (13, 0):
            vna.setting(
                f"{attenuation}:RECeiver:TEST", vna.port, "receiver_attenuation", lambda r: _step(r, 0, 5, 35)
            )
            vna.inert_flag("SENSe#:SWEep:LFEXtension:STATe", False)

    def _add_window_commands(self) -> None:
        vna = self._vna
        vna.on("DISPlay:CATalog?", lambda _: vna.quoted(",".join(map(str, vna.windows)) or "EMPTY"))
        vna.on("DISPlay:WINDow#[:STATe]", self._switch_window)
        vna.on("DISPlay:WINDow#:CATalog?", lambda _: vna.quoted("1"))
        vna.on("DISPlay:WINDow#:TRACe#:FEED", self._feed)
        vna.on("DISPlay:WINDow#:TRACe#:SELect", self._activate)

    def _set_power(self, request: Request) -> None:
        channel, port = self._vna.channel(request), self._vna.port(request)
        level = request.number(0, *(limit + port.offset for limit in POWER_RANGE)) - port.offset
        channel.invalidate()
        if channel.coupled:
            channel.power = level
        else:
            port.level = level

    def _couple(self, request: Request) -> None:
        channel = self._vna.channel(request)
        channel.coupled = request.flag()
        if channel.coupled:
            channel.power = channel.source_level(1)
            for port in channel.ports:
                port.level = None

    def _set_slope(self, request: Request) -> None:
        for port in self._vna.channel(request).ports:
            port.slope = request.number(0, -2, 2)

    def _set_offset(self, request: Request) -> None:
        self._vna.port(request).offset = request.number(0, -200, 200)
        self._vna.channel(request).coupled = False

    def _set_attenuation(self, request: Request) -> None:
        channel = self._vna.channel(request)
        for port in channel.ports if channel.coupled else [self._vna.port(request)]:
            port.attenuation, port.automatic = _step(request, 0, 10, 60), False

    def _set_receiver_by_name(self, request: Request) -> None:
        port = self._vna.channel(request).ports[_RECEIVERS.index(request.choice(0, *_RECEIVERS))]
        port.receiver_attenuation = _step(request, 1, 5, 35)

    def _set_element(self, request: Request) -> None:
        if request.text(1) not in _PATH_ELEMENTS.get(request.text(), ()):
            raise ScpiError(-224)
        self._vna.channel(request).keep(f"path {request.text()}", request.text(1), "Thru")

    def _element(self, request: Request) -> str:
        return self._vna.quoted(self._vna.channel(request).settings.get(f"path {request.text()}", "Thru"))

    def _copy_channel(self, request: Request) -> None:
        """All settings but no traces. The copy gets a trace in the active window, and becomes active."""
        vna, number = self._vna, int(request.number(0, 1, 500))
        twin = copy.deepcopy(vna.channel(request))
        twin.traces, twin.selected = {}, None
        vna.channels[number] = twin
        trace = s_parameter(1, 1)
        trace.window = min(vna.windows, default=1)
        vna.add_trace(number, f"CH{number}_S11_{number}", trace)
        vna.active_channel = number

    def _switch_window(self, request: Request) -> None:
        windows = set(self._vna.windows)
        self._vna.windows = sorted(
            windows | {request.suffixes[0]} if request.flag() else windows - {request.suffixes[0]}
        )

    def _feed(self, request: Request) -> None:
        if request.suffixes[0] not in self._vna.windows:
            raise ScpiError(-114)
        for channel in self._vna.channels.values():
            if trace := channel.traces.get(request.text()):
                trace.window = request.suffixes[0]

    def _activate(self, request: Request) -> None:
        for number, channel in self._vna.channels.items():
            if any(trace.window == request.suffixes[0] for trace in channel.traces.values()):
                self._vna.active_channel = number
                return
        raise ScpiError(-114)


def _step(request: Request, index: int, step: float, most: float) -> float:
    """A value that the attenuator does not have is rounded down."""
    return float(request.number(index, 0, most) // step * step)
