"""What the sequencer tells its displays. They only show it."""

from collections.abc import Callable
from dataclasses import dataclass

from vnalab.calibration.calibration import Calibration
from vnalab.calibration.findings import Finding
from vnalab.rf.waves import Waves
from vnalab.runs.map_results import Tally
from vnalab.runs.map_run import Result
from vnalab.sequencer.plan import Placement


@dataclass(frozen=True, eq=False)
class Event:
    """`message` says it in words. The subclasses, which carry the data, are not public."""

    message: str


@dataclass(frozen=True, eq=False)
class Notice(Event):
    pass


@dataclass(frozen=True, eq=False)
class Measured(Event):
    placement: Placement
    waves: Waves
    done: int
    total: int
    findings: tuple[Finding, ...]
    checks: str


@dataclass(frozen=True, eq=False)
class PartlySolved(Event):
    pass


@dataclass(frozen=True, eq=False)
class Found(Event):
    finding: Finding


@dataclass(frozen=True, eq=False)
class Solved(Event):
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class Progress(Event):
    """A map has stored one more device."""

    result: Result
    tally: Tally
    seconds_left: float


Listener = Callable[[Event], None]


def ignore(event: Event) -> None:
    pass
