"""What a channel holds besides its frequencies: powers, attenuators, paths and converters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from vnalab.drivers.scpi import Scpi
from vnalab.errors import InputError
from vnalab.rf.sweep import POWER_TOLERANCE, Segment, Sweep, for_each_port

SWEEP_TYPES = {"linear": "LIN", "log": "LOG", "segmented": "SEGM"}
RECEIVER_NAMES = {1: "AREC", 2: "BREC", 3: "CREC", 4: "DREC"}

Change = Callable[..., None]


class Setting(NamedTuple):
    """One that is `in_path` changes the error terms. One that is `automatic` was not the operator's choice.

    Nothing is lost with a setting whose value is the `neutral` one.
    """

    words: str
    query: str
    unit: str = ""
    in_path: bool = False
    automatic: bool = False
    watched: bool = True
    neutral: str = ""


class ChannelSetUp(ABC):
    """A subclass supplies one maker's commands. All powers are at the port, as the analyzer shows them."""

    def __init__(self, scpi: Scpi, ports: tuple[int, ...]) -> None:
        self._scpi = scpi
        self.ports = ports

    def read(self, channel: int) -> dict[Setting, str]:
        """The settings that this analyzer has, in words."""
        replies = {setting: self._scpi.optional(setting.query) for setting in self._settings(channel)}
        return {setting: _in_words(reply, setting.unit) for setting, reply in replies.items() if reply}

    def left_behind(self, channel: int, ours: dict[Setting, str], powers: tuple[float, ...]) -> list[str]:
        """Those of another channel's settings that differ from ours, and its powers where they are lower."""
        own = {setting.words: value for setting, value in ours.items()}
        differences = [
            f"{setting.words} {value}"
            for setting, value in self.read(channel).items()
            if not setting.automatic and value not in (setting.neutral, own.get(setting.words, value))
        ]
        lower = [
            f"port {port} power {theirs:g} dBm"
            for port, theirs, power in zip(self.ports, self.powers(channel), powers, strict=True)
            if theirs < power - POWER_TOLERANCE
        ]
        return [*differences, *lower]

    def sweep_type(self, channel: int) -> str:
        reply = self._scpi.query(f"SENS{channel}:SWE:TYPE?")
        for name, keyword in SWEEP_TYPES.items():
            if reply.upper().startswith(keyword):
                return name
        raise InputError(
            f"vna.channel: channel {channel} has the sweep type {reply:.20}. Give it a linear, log or segmented "
            "frequency sweep, or name another channel."
        )

    def segments(self, channel: int) -> list[Segment]:
        """Those that are on, in the order of the table."""
        found = []
        for number in range(1, int(self._scpi.number(f"SENS{channel}:SEGM:COUN?")) + 1):
            segment = f"SENS{channel}:SEGM{number}"
            if self._scpi.number(f"{segment}?"):
                found.append(self._range(segment))
        return found

    def ranges(self, channel: int) -> list[Segment]:
        segmented = self.sweep_type(channel) == "segmented"
        return self.segments(channel) if segmented else [self._range(f"SENS{channel}")]

    def averages(self, channel: int) -> int:
        averaging = self._scpi.number(f"SENS{channel}:AVER?")
        return int(self._scpi.number(f"SENS{channel}:AVER:COUN?")) if averaging else 1

    def sweep_table(self, channel: int) -> dict[str, Any]:
        """The channel's sweep, as it would be written under [sweep]."""
        kind = self.sweep_type(channel)
        ranges = [
            {"start": f"{part.start!r} Hz", "stop": f"{part.stop!r} Hz", "points": part.points}
            for part in self.ranges(channel)
        ]
        powers = [f"{power!r} dBm" for power in self.powers(channel)]
        return ({"segments": ranges} if kind == "segmented" else ranges[0]) | {
            "type": kind,
            "if_bandwidth": f"{self._scpi.number(f'SENS{channel}:BWID?')!r} Hz",
            "power": powers if len(set(powers)) > 1 else powers[0],
            "averages": self.averages(channel),
        }

    def require_usable(self, channel: int, sweep: Sweep) -> None:
        """Of the operator's channel: what vnalab would have to override in it is refused."""
        segmented = "segmented" in (self.sweep_type(channel), sweep.type)
        if segmented and self._is_on(f"SENS{channel}:SEGM:POW:CONT?"):
            raise InputError(
                f"vna.channel: each segment of channel {channel} has a power of its own. Switch that off there."
            )
        for port in self.ports:
            if (mode := self._source_mode(channel, port)) in ("ON", "OFF"):
                raise InputError(
                    f"vna.channel: the source of port {port} is always {mode.lower()} in channel {channel}, but "
                    "the ports have to drive in turn. If your device bears that, set it to automatic there."
                )

    def require_attenuations(self, channel: int, sweep: Sweep) -> None:
        """An analyzer takes the next value that its attenuator has, and says nothing."""
        for key, port, wanted, query in self._attenuations(channel, sweep):
            if abs((actual := self._scpi.number(query)) - wanted) > 0.01:
                raise InputError(
                    f"sweep.{key}: port {port} was set to {actual:g} dB, not {wanted:g} dB. Choose a step that "
                    "its attenuator has."
                )

    def _attenuations(self, channel: int, sweep: Sweep) -> Iterator[tuple[str, int, float, str]]:
        """Each that the sweep states: its key, port and value, and the query that reads it."""
        for port, value in self._each(sweep.source_attenuation):
            yield "source_attenuation", port, value, self._source_attenuation(channel, port).query
        for port, value in self._each(sweep.receiver_attenuation):
            yield "receiver_attenuation", port, value, self._receiver_attenuation(channel, port).query

    def _each(self, values: float | tuple[float, ...] | None) -> Iterator[tuple[int, float]]:
        if values is not None:
            yield from zip(self.ports, for_each_port(values, len(self.ports)), strict=True)

    def _differing_powers(self, channel: int, sweep: Sweep) -> list[tuple[int, float]]:
        pairs = zip(self._each(sweep.power), self.powers(channel), strict=True)
        return [(port, wanted) for (port, wanted), actual in pairs if abs(wanted - actual) > 1e-6]

    def _require_attenuators(self, channel: int, sweep: Sweep) -> None:
        for key, port, _, query in self._attenuations(channel, sweep):
            if self._scpi.optional(query) is None:
                raise InputError(f"sweep.{key}: port {port} has no such attenuator. Remove the key.")

    def _is_on(self, query: str) -> bool:
        return self._scpi.optional(query) in ("1", "+1", "ON")

    def _range(self, header: str) -> Segment:
        start, stop, points = (
            self._scpi.number(f"{header}:{name}?") for name in ("FREQ:START", "FREQ:STOP", "SWE:POIN")
        )
        return Segment.model_construct(start=start, stop=stop, points=int(points))

    @abstractmethod
    def powers(self, channel: int) -> tuple[float, ...]: ...

    @abstractmethod
    def slopes(self, channel: int) -> tuple[float, ...]:
        """In dB/GHz."""

    @abstractmethod
    def booster_gains(self, channel: int) -> tuple[float, ...]:
        """What the operator says follows each port, in dB."""

    @abstractmethod
    def converts(self, channel: int) -> bool: ...

    @abstractmethod
    def apply(self, channel: int, sweep: Sweep, change: Change, adopted: bool) -> None:
        """Sets the attenuators, slope and powers that the sweep states. `change` sends commands."""

    @abstractmethod
    def power_queries(self, channel: int) -> list[str]: ...

    @abstractmethod
    def _settings(self, channel: int) -> Iterator[Setting]: ...

    @abstractmethod
    def _source_mode(self, channel: int, port: int) -> str:
        """ON or OFF, if the source is so whichever port drives."""

    @abstractmethod
    def _source_attenuation(self, channel: int, port: int) -> Setting: ...

    @abstractmethod
    def _receiver_attenuation(self, channel: int, port: int) -> Setting: ...


def _in_words(reply: str, unit: str) -> str:
    reply = reply.strip("'\"")
    try:
        number = float(reply)
    except ValueError:
        return reply[:60]
    return f"{number + 0.0:g} {unit}" if unit else "on" if number else "off"
