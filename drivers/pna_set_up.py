"""Powers, attenuators and paths of a Keysight channel."""

import re
from collections.abc import Iterator

from vnalab.drivers.scpi import Scpi
from vnalab.drivers.set_ups import RECEIVER_NAMES, Change, ChannelSetUp, Setting
from vnalab.errors import InputError
from vnalab.rf.sweep import Sweep


class PnaSetUp(ChannelSetUp):
    """`mechanical` is False for the models that have no step attenuators and no path switches."""

    def __init__(self, scpi: Scpi, ports: tuple[int, ...], mechanical: bool) -> None:
        super().__init__(scpi, ports)
        self._mechanical = mechanical

    def powers(self, channel: int) -> tuple[float, ...]:
        return tuple(self._scpi.number(query) for query in self.power_queries(channel))

    def slopes(self, channel: int) -> tuple[float, ...]:
        header = f"SOUR{channel}:POW:SLOP"
        slope = self._scpi.number(f"{header}?") if self._scpi.number(f"{header}:STAT?") else 0.0
        return (slope,) * len(self.ports)

    def booster_gains(self, channel: int) -> tuple[float, ...]:
        """The M937xA and P937xA have no offsets."""
        queries = [f"SOUR{channel}:POW{port}:CORR:OFFS?" for port in self.ports]
        if not self._mechanical and self._scpi.optional(queries[0]) is None:
            return (0.0,) * len(self.ports)
        return tuple(map(self._scpi.number, queries))

    def require_usable(self, channel: int, sweep: Sweep) -> None:
        super().require_usable(channel, sweep)
        if (self._scpi.optional(f"SENS{channel}:SWE:PULS:MODE?") or "").upper().startswith("PROF"):
            raise InputError(
                f"vna.channel: channel {channel} measures a pulse profile. Name one that sweeps frequency."
            )

    def converts(self, channel: int) -> bool:
        return self._is_on(f"SENS{channel}:FOM?")

    def power_queries(self, channel: int) -> list[str]:
        return [f"SOUR{channel}:POW{port}?" for port in self.ports]

    def apply(self, channel: int, sweep: Sweep, change: Change, adopted: bool) -> None:
        power = f"SOUR{channel}:POW"
        attenuated = (sweep.source_attenuation, sweep.receiver_attenuation) != (None, None)
        if attenuated and not self._mechanical:
            raise InputError(
                "sweep: this analyzer has no step attenuators. Remove source_attenuation and receiver_attenuation."
            )
        self._require_attenuators(channel, sweep)
        # Coupled, a change would also reach ports that are not ours, such as those that drive a head's LO.
        uncoupled = adopted or isinstance(sweep.power, tuple) or sweep.source_attenuation is not None
        if uncoupled:
            change(f"{power}:COUP OFF")
        change(*(f"{power}{port}:ATT {value:g}" for port, value in self._each(sweep.source_attenuation)))
        for port, value in self._each(sweep.receiver_attenuation):
            header, _, receiver = self._receiver_attenuation(channel, port).query.partition("?")
            change(f"{header}{receiver},{value:g}" if receiver else f"{header} {value:g}")
        if sweep.power_slope is not None:
            state = "ON" if sweep.power_slope else "OFF"
            change(f"{power}:SLOP {sweep.power_slope!r}", f"{power}:SLOP:STAT {state}")
        change(*(f"{power}{port} {value!r}" for port, value in self._differing_powers(channel, sweep)))

    def _settings(self, channel: int) -> Iterator[Setting]:
        sense = f"SENS{channel}"
        for port in self.ports:
            power = f"SOUR{channel}:POW{port}"
            if self._mechanical:
                yield self._source_attenuation(channel, port)
                yield self._receiver_attenuation(channel, port)
            yield Setting(f"port {port} source", f"{power}:MODE?")
            yield Setting(f"port {port} power offset", f"{power}:CORR:OFFS?", "dB")
            yield Setting(f"port {port} source power calibration", f"{power}:CORR?", watched=False)
            yield Setting(f"port {port} receiver leveling", f"{power}:ALC:REC?", watched=False)
        yield Setting("power slope", f"SOUR{channel}:POW:SLOP:STAT?", neutral="off")
        yield Setting("size of the power slope", f"SOUR{channel}:POW:SLOP?", "dB/GHz", automatic=True)
        yield Setting("frequency offset", f"{sense}:FOM?", in_path=True)
        yield Setting("pulse mode", f"{sense}:SWE:PULS:MODE?", watched=False)
        if self._mechanical:
            yield Setting("reference switch", f"ROUT{channel}:PATH:LOOP:R1?", in_path=True)
            yield Setting("low-frequency extension", f"{sense}:SWE:LFEX:STAT?", in_path=True)
            element = f"{sense}:PATH:CONF:ELEM"
            for name in re.findall(r"\w[\w ]*", self._scpi.optional(f"{element}:CAT?") or "", re.ASCII):
                yield Setting(f"path element {name}", f"{element}? '{name}'", in_path=True)

    def _source_mode(self, channel: int, port: int) -> str:
        return self._scpi.optional(f"SOUR{channel}:POW{port}:MODE?") or "AUTO"

    def _source_attenuation(self, channel: int, port: int) -> Setting:
        header = f"SOUR{channel}:POW{port}:ATT"
        automatic = self._is_on(f"{header}:AUTO?")
        return Setting(f"port {port} source attenuation", f"{header}?", "dB", True, automatic, neutral="0 dB")

    def _receiver_attenuation(self, channel: int, port: int) -> Setting:
        query = f"SOUR{channel}:POW{port}:ATT:REC:TEST?"
        if port in RECEIVER_NAMES and self._scpi.optional(query) is None:
            query = f"SENS{channel}:POW:ATT? {RECEIVER_NAMES[port]}"
        return Setting(f"port {port} receiver attenuation", query, "dB", in_path=True, neutral="0 dB")
