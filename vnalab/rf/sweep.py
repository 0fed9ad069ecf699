"""The stimulus that an analyzer is asked for."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vnalab.quantities import Frequency, Power
from vnalab.rf.arrays import Real
from vnalab.rf.grid import Band, points_in
from vnalab.tables import Table

MAX_POINTS = 1_000_001

Points = Annotated[int, Field(ge=1, le=MAX_POINTS, strict=True)]
PositiveFrequency = Annotated[Frequency, Field(gt=0)]


class Segment(Table):
    start: PositiveFrequency
    stop: PositiveFrequency
    points: Points

    @model_validator(mode="after")
    def _rises(self) -> Self:
        _check_range(self.start, self.stop, self.points)
        return self


class Sweep(Table):
    type: Literal["linear", "log", "segmented"] = "linear"
    start: PositiveFrequency | None = None
    stop: PositiveFrequency | None = None
    points: Points | None = None
    segments: tuple[Segment, ...] = ()
    if_bandwidth: PositiveFrequency
    power: Power
    averages: Annotated[int, Field(ge=1, le=65536, strict=True)] = 1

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
        return cls.model_construct(
            **{**dumped, "segments": tuple(Segment.model_construct(**part) for part in dumped["segments"])}
        )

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


def _check_range(start: float, stop: float, points: int) -> None:
    if points == 1 and stop != start:
        raise ValueError("one point needs the same start and stop")
    if points > 1 and stop <= start:
        raise ValueError("stop must be above start")
