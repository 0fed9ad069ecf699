"""The stimulus that an analyzer is asked for."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from vnalab.errors import InputError
from vnalab.files.quantities import DBM, DECIBEL, Frequency, Unit, parse, show
from vnalab.files.tables import Table
from vnalab.rf.arrays import Real
from vnalab.rf.grid import Band, points_in

MAX_POINTS = 1_000_001
POWER_TOLERANCE = 0.05

PerPort = float | tuple[float, ...]

_SLOPE = Unit("dB/GHz", "", "0.05 dB/GHz")


def _within(text: object, unit: Unit, low: float, high: float) -> float:
    if not low <= (value := parse(text, unit)) <= high:
        raise ValueError(
            f"{text!r} is not between {low:g} and {high:g} {unit.symbol}. Check its sign and digits"
        )
    return value


def _per_port(given: object, unit: Unit, low: float, high: float) -> PerPort:
    if not isinstance(given, list | tuple):
        return _within(given, unit, low, high)
    if not given:
        raise ValueError("the list is empty. Give one value, or one for each port")
    return tuple(_within(text, unit, low, high) for text in given)


Points = Annotated[int, Field(ge=1, le=MAX_POINTS, strict=True)]
PositiveFrequency = Annotated[Frequency, Field(gt=0)]
Powers = Annotated[PerPort, BeforeValidator(lambda given: _per_port(given, DBM, -120, 50))]
Attenuations = Annotated[PerPort, BeforeValidator(lambda given: _per_port(given, DECIBEL, 0, 100))]
Slope = Annotated[float, BeforeValidator(lambda text: _within(text, _SLOPE, -2, 2))]


class Segment(Table):
    start: PositiveFrequency
    stop: PositiveFrequency
    points: Points

    @model_validator(mode="after")
    def _rises(self) -> Self:
        _check_range(self.start, self.stop, self.points)
        return self


class Sweep(Table):
    """Powers are in dBm and the slope in dB/GHz. What is None stays as the analyzer's channel has it."""

    type: Literal["linear", "log", "segmented"] = "linear"
    start: PositiveFrequency | None = None
    stop: PositiveFrequency | None = None
    points: Points | None = None
    segments: tuple[Segment, ...] = ()
    if_bandwidth: PositiveFrequency
    power: Powers
    averages: Annotated[int, Field(ge=1, le=65536, strict=True)] = 1
    power_slope: Slope | None = None
    source_attenuation: Attenuations | None = None
    receiver_attenuation: Attenuations | None = None
    max_power: Powers | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.type == "segmented":
            if not self.segments or (self.start, self.stop, self.points) != (None, None, None):
                raise ValueError("a segmented sweep takes segments, and no start, stop or points of its own")
            if any(later.start <= earlier.stop for earlier, later in pairwise(self.segments)):
                raise ValueError("segments overlap. Start each above the stop of the one before")
        elif self.segments:
            raise ValueError('segments need type = "segmented"')
        elif self.start is None or self.stop is None or self.points is None:
            raise ValueError(f"a {self.type} sweep needs start, stop and points")
        else:
            _check_range(self.start, self.stop, self.points)
        return self

    @classmethod
    def restored(cls, dumped: Mapping[str, Any]) -> Self:
        """From `model_dump`, whose numbers are in SI units and so have none."""
        values: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in dumped.items()
        }
        values["segments"] = tuple(Segment.model_construct(**part) for part in dumped["segments"])
        return cls.model_construct(**values)

    @property
    def drive(self) -> dict[str, Any]:
        """All that sets the level at the device and at the receivers."""
        keys = ("power", "power_slope", "source_attenuation", "receiver_attenuation")
        return {key: getattr(self, key) for key in keys}

    @property
    def ranges(self) -> tuple[Segment, ...]:
        """The segments; a linear or log sweep is a single one."""
        if self.start is None or self.stop is None or self.points is None:
            return self.segments
        return (Segment.model_construct(start=self.start, stop=self.stop, points=self.points),)

    @property
    def frequency(self) -> Real:
        """The grid that was asked for. The analyzer's own axis is read back, and is the one stored."""
        spaced = np.geomspace if self.type == "log" else np.linspace
        return np.concatenate([spaced(part.start, part.stop, part.points) for part in self.ranges])

    def within(self, band: Band) -> Self:
        """Those of its points that lie in the band, or all if there are none."""
        spaced, kept = np.geomspace if self.type == "log" else np.linspace, []
        for part in self.ranges:
            grid = spaced(part.start, part.stop, part.points)
            if len(grid := grid[points_in(grid, band)]):
                kept.append(
                    Segment.model_construct(start=float(grid[0]), stop=float(grid[-1]), points=len(grid))
                )
        if not kept:
            return self
        return self.model_copy(update={"segments": tuple(kept)} if self.segments else dict(kept[0]))


def for_each_port(values: PerPort, ports: int) -> tuple[float, ...]:
    return values if isinstance(values, tuple) else (values,) * ports


def describe_power(power: PerPort) -> str:
    powers = for_each_port(power, 1)
    return ", ".join(f"{level:g} dBm" for level in (powers if len(set(powers)) > 1 else powers[:1]))


def same_power(first: Any, second: Any) -> bool:
    if len({np.size(first), np.size(second)} - {1}) > 1:
        return False
    return bool(np.abs(np.subtract(first, second)).max() <= POWER_TOLERANCE)


def require_within(
    limit: PerPort | None,
    powers: Sequence[float],
    slopes: Sequence[float],
    top: float,
    name: str = "max_power",
) -> None:
    """A slope is counted from 0 Hz to the `top` of the sweep, which is the most that any analyzer makes of it."""
    if limit is None:
        return
    for port, (most, power, slope) in enumerate(
        zip(for_each_port(limit, len(powers)), powers, slopes, strict=True), 1
    ):
        if (peak := power + max(slope, 0) * top / 1e9) > most + 1e-6:
            sloped = f" at {show(top, 'Hz')}, with its slope" if slope > 0 else ""
            raise InputError(
                f"sweep.power: port {port} would get {peak:.4g} dBm{sloped}, but {name} is {most:g} dBm. Set a lower "
                "power under [sweep], or, if your device bears it, a higher max_power."
            )


def _check_range(start: float, stop: float, points: int) -> None:
    if points == 1 and stop != start:
        raise ValueError("one point needs the same start and stop")
    if points > 1 and stop <= start:
        raise ValueError("stop must be above start")
