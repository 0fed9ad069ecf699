"""A simulated analyzer's channel: its settings, its traces, and what a sweep does to them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vnalab.simulators.cal_sets import CalSet
from vnalab.simulators.circuits import Array

Receiver = tuple[str, int]


@dataclass
class Trace:
    """`top` over `bottom`, or `top` alone, while port `source` drives. `parameter` is as it reads back."""

    parameter: str
    top: Receiver
    bottom: Receiver | None
    source: int
    is_s_parameter: bool = False
    shares_a_receiver: bool = False
    number: int = 0
    window: int = 0
    data: Array | None = field(default=None, compare=False, repr=False)

    @property
    def ports(self) -> list[int]:
        return [self.source, self.top[1], *([self.bottom[1]] if self.bottom else [])]

    def read(self, waves: dict[str, Array]) -> Array:
        def receiver(which: Receiver) -> Array:
            return waves[which[0]][:, which[1] - 1, self.source - 1]

        if self.shares_a_receiver:
            return np.full(len(waves["a"]), 1e-10 + 0j)
        return receiver(self.top) / receiver(self.bottom) if self.bottom else receiver(self.top)


def s_parameter(port: int, source: int) -> Trace:
    return Trace(f"S{port}{source}", ("b", port), ("a", source), source, is_s_parameter=True)


@dataclass
class Segment:
    start: float
    stop: float
    points: int = 21
    on: bool = False
    if_bandwidth: float | None = None
    power: float | None = None


@dataclass
class PortSetUp:
    """The source gives `level`, or else the channel's power and `added`.

    `offset` is the gain that the operator says follows it, which the analyzer includes in what it shows.
    """

    level: float | None = None
    added: float = 0.0
    offset: float = 0.0
    slope: float = 0.0
    mode: str = "AUTO"
    attenuation: float = 0.0
    automatic: bool = True
    receiver_attenuation: float = 0.0
    leveling: bool = False
    power_calibrated: bool = False


@dataclass
class Channel:
    """The defaults are those that a careless driver would suffer from."""

    sweep_type: str = "LIN"
    start: float = 10e6
    stop: float = 26.5e9
    points: int = 201
    segments: list[Segment] = field(default_factory=list)
    if_bandwidth: float = 100e3
    power: float = 0.0
    averaging: bool = True
    average_count: int = 16
    averaging_mode: str = "SWE"
    correction: bool = True
    mode: str = "CONT"
    sweep_count: int = 1
    settings: dict[str, str] = field(default_factory=dict)
    traces: dict[str, Trace] = field(default_factory=dict)
    selected: str | None = None
    cal_set: CalSet | None = None
    ports: list[PortSetUp] = field(default_factory=lambda: [PortSetUp() for _ in range(8)])
    coupled: bool = True
    sloping: bool = False
    converting: bool = False
    averaged: int = field(default=0, compare=False, repr=False)

    def keep(self, key: str, value: str, default: str) -> None:
        """A setting that is back at its default leaves no trace."""
        self.settings[key] = value
        if value == default:
            del self.settings[key]

    def source_level(self, port: int) -> float:
        own = self.ports[port - 1]
        return self.power + own.added if own.level is None else own.level

    def attenuation(self, port: int) -> float:
        """Left to itself, the attenuator keeps the leveling loop above -30 dBm."""
        own = self.ports[port - 1]
        return max(0.0, -10 * ((self.source_level(port) + 30) // 10)) if own.automatic else own.attenuation

    def mechanics(self, ports: int) -> list[object]:
        """The positions of all attenuators and switches."""
        switches = sorted(item for item in self.settings.items() if item[0].startswith("path "))
        numbers = range(1, ports + 1)
        return [*switches, *((self.attenuation(n), self.ports[n - 1].receiver_attenuation) for n in numbers)]

    @property
    def frequency(self) -> Array:
        if self.sweep_type == "SEGM":
            return np.concatenate([np.linspace(s.start, s.stop, s.points) for s in self.segments if s.on])
        return (np.geomspace if self.sweep_type == "LOG" else np.linspace)(self.start, self.stop, self.points)

    @property
    def sweep_time(self) -> float:
        """For one sweep of one driving port."""
        return len(self.frequency) * (1 / self.if_bandwidth + 2e-6)

    def invalidate(self) -> None:
        self.averaged = 0
        for trace in self.traces.values():
            trace.data = None

    @property
    def driving_ports(self) -> set[int]:
        return {trace.source for trace in self.traces.values()}

    def sweep(self, measure: Callable[[], tuple[Array, Array]]) -> None:
        """One trigger. Sweep averaging blends it with the sweeps before, whatever the probes were on then."""
        repeats = self.average_count if self.averaging and self.averaging_mode == "POIN" else 1
        if not self.averaging or self.averaging_mode == "POIN":
            self.averaged = 0
        for _ in range(repeats):
            a, b = measure()
            waves = {"a": a, "b": b}
            corrected = (
                self.cal_set.corrected(self.frequency, a, b) if self.correction and self.cal_set else None
            )
            self.averaged = min(self.averaged + 1, self.average_count)
            for trace in self.traces.values():
                if trace.is_s_parameter and corrected is not None:
                    fresh = corrected[:, trace.top[1] - 1, trace.source - 1]
                else:
                    fresh = trace.read(waves)
                old = fresh if trace.data is None else trace.data
                trace.data = fresh if self.averaged == 1 else old + (fresh - old) / self.averaged
