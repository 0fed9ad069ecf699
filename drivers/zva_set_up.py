"""Powers, attenuators and converters of a Rohde & Schwarz channel."""

import re
from collections.abc import Iterator

from vnalab.drivers.scpi import Scpi
from vnalab.drivers.set_ups import RECEIVER_NAMES, Change, ChannelSetUp, Setting
from vnalab.rf.sweep import Sweep, for_each_port

_PORT_POWER = re.compile(r"([+-]?\d{1,9}(?:\.\d{0,20})?(?:E[+-]?\d{1,2})?)\s*,\s*(ONLY|CPAD)D?", re.ASCII)


class ZvaSetUp(ChannelSetUp):
    """A port gives the channel's power and an offset, or a level of its own; and a booster's gain on top.

    `high_end` is True for the ZVA and ZNA, which have converters, pulse generators and automatic attenuators.
    """

    def __init__(self, scpi: Scpi, ports: tuple[int, ...], high_end: bool) -> None:
        super().__init__(scpi, ports)
        self._high_end = high_end

    def powers(self, channel: int) -> tuple[float, ...]:
        base = self._scpi.number(f"SOUR{channel}:POW?")
        levels = [self._source_level(channel, port, base) for port in self.ports]
        return tuple(
            round(level + gain, 6) for level, gain in zip(levels, self.booster_gains(channel), strict=True)
        )

    def booster_gains(self, channel: int) -> tuple[float, ...]:
        return tuple(self._booster_gain(channel, port) for port in self.ports)

    def slopes(self, channel: int) -> tuple[float, ...]:
        return tuple(self._scpi.number(f"{_level(channel, port)}:SLOP?") for port in self.ports)

    def converts(self, channel: int) -> bool:
        conversion = f"SENS{channel}:FREQ:CONV"
        device = self._scpi.optional(f"{conversion}:DEV:NAME?") if self._high_end else None
        has_device = (device or "").strip("'").upper() not in ("", "NONE")
        return has_device or self._scpi.optional(f"{conversion}?") not in (None, "FUND")

    def power_queries(self, channel: int) -> list[str]:
        return [f"SOUR{channel}:POW?"]

    def apply(self, channel: int, sweep: Sweep, change: Change, adopted: bool) -> None:
        self._require_attenuators(channel, sweep)
        for port, value in self._each(sweep.source_attenuation):
            header = f"SOUR{channel}:POW{port}:ATT"
            change(f"{header}:AUTO OFF", f"{header} {value:g}")
        for port, value in self._each(sweep.receiver_attenuation):
            change(f"SENS{channel}:POW:ATT {RECEIVER_NAMES[port]},{value:g}")
        change(*(f"{_level(channel, port)}:SLOP {value!r}" for port, value in self._each(sweep.power_slope)))
        # The operator's base power stays: other ports, such as those that drive a head's LO, may follow it.
        if not adopted:
            change(f"SOUR{channel}:POW {min(for_each_port(sweep.power, 1))!r}")
        for port, value in self._differing_powers(channel, sweep):
            change(f"{_level(channel, port)}:OFFS {value - self._booster_gain(channel, port)!r},ONLY")

    def _source_level(self, channel: int, port: int, base: float) -> float:
        query = f"{_level(channel, port)}:OFFS?"
        reply = self._scpi.query(query).upper()
        if not (parts := _PORT_POWER.fullmatch(reply)):
            raise self._scpi.garbled(query, reply)
        return float(parts[1]) + (base if parts[2] == "CPAD" else 0)

    def _booster_gain(self, channel: int, port: int) -> float:
        return self._scpi.number(f"SOUR{channel}:POW{port}:CORR:LEV:OFFS?")

    def _settings(self, channel: int) -> Iterator[Setting]:
        for port in self.ports:
            power, level = f"SOUR{channel}:POW{port}", _level(channel, port)
            yield self._source_attenuation(channel, port)
            if port in RECEIVER_NAMES:
                yield self._receiver_attenuation(channel, port)
            yield Setting(f"port {port} source", f"{power}:STAT?")
            yield Setting(f"port {port} permanent source", f"{power}:PERM?", watched=False)
            yield Setting(f"port {port} level", f"{level}:OFFS?", neutral="0,CPAD")
            yield Setting(f"port {port} power offset", f"{power}:CORR:LEV:OFFS?", "dB")
            yield Setting(f"port {port} power slope", f"{level}:SLOP?", "dB/GHz", neutral="0 dB/GHz")
            yield Setting(f"port {port} source power calibration", f"{power}:CORR:STAT?", watched=False)
        yield Setting("frequency conversion", f"SENS{channel}:FREQ:CONV?", in_path=True)
        if self._high_end:
            yield Setting("converter", f"SENS{channel}:FREQ:CONV:DEV:NAME?", in_path=True, watched=False)
            yield Setting("pulse generator", f"SENS{channel}:PULS:GEN1?", watched=False)

    def _source_mode(self, channel: int, port: int) -> str:
        power = f"SOUR{channel}:POW{port}"
        if self._scpi.optional(f"{power}:STAT?") == "0":
            return "OFF"
        return "ON" if self._is_on(f"{power}:PERM?") else "AUTO"

    def _source_attenuation(self, channel: int, port: int) -> Setting:
        header = f"SOUR{channel}:POW{port}:ATT"
        automatic = self._is_on(f"{header}:AUTO?")
        query = f"{header}:AUTO:VAL?" if automatic and self._high_end else f"{header}?"
        return Setting(f"port {port} source attenuation", query, "dB", True, automatic, neutral="0 dB")

    def _receiver_attenuation(self, channel: int, port: int) -> Setting:
        query = f"SENS{channel}:POW:ATT? {RECEIVER_NAMES.get(port, port)}"
        return Setting(f"port {port} receiver attenuation", query, "dB", in_path=True, neutral="0 dB")


def _level(channel: int, port: int) -> str:
    return f"SOUR{channel}:POW{port}:LEV:IMM"
