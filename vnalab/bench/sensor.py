"""The analyzer as a contact sensor: a probe's reflection jumps when it meets a pad.

Raw readings serve, so it needs no calibration. Each is compared with the one before, so drift does not matter.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from vnalab.bench.instruments import Analyzer, sweep_of
from vnalab.errors import InstrumentError
from vnalab.rf.arrays import Complex, Real, diagonal
from vnalab.rf.grid import same_grid
from vnalab.rf.sweep import Sweep

# A probe that hovers just above a pad differs from one far above it by about this much.
HOVERING_CAPACITANCE = 0.5e-15

_SMALL_PAD = 5e-15
_POINTS = 11
_IF_BANDWIDTH = 1e3
_Z0 = 50.0
_DRIFT_ALLOWANCE = 0.05


def change_by(capacitance: float, frequency: Real, z0: float) -> float:
    """Of an open probe's reflection, on average over a sweep."""
    return float(4 * np.pi * np.mean(frequency) * capacitance * z0)


class ContactSensor:
    """It is made with the probes lifted. `look` returns reflections, as [frequency, port]."""

    def __init__(self, look: Callable[[], Complex], frequency: Real) -> None:
        self._look = look
        self._lifted = look()
        repeats = [look() for _ in range(3)]
        noise = np.mean([_change(repeat, self._lifted) for repeat in repeats], axis=0)
        self._limit = 3 * noise + change_by(HOVERING_CAPACITANCE, frequency, _Z0)
        self._previous = repeats[-1]
        self.sees_open_pads = bool((self._limit < change_by(_SMALL_PAD, frequency, _Z0)).any())

    def begin(self) -> None:
        """Before a rise. The one before may have ended near a pad, where a probe reads a little differently."""
        self._previous = self._look()

    def touching_ports(self) -> list[int]:
        """From 1. A reading that says so is taken twice, so that one glitch stops nothing."""
        for _ in range(2):
            seen = self._look()
            jumped = _change(seen, self._previous) > self._limit
            crept = _change(seen, self._lifted) > 4 * self._limit + _DRIFT_ALLOWANCE
            if not (jumped | crept).any():
                self._previous = seen
                return []
        return [int(port) + 1 for port in np.flatnonzero(jumped | crept)]


Sensing = Callable[[], AbstractContextManager[ContactSensor | None]]


def quick_sweep(sweep: Sweep) -> Sweep:
    """A few points at the top of the user's band, where a pad shows best, with the user's powers and attenuators."""
    top = sweep.ranges[-1]
    return Sweep.model_construct(
        start=max(top.start, top.stop / 2),
        stop=top.stop,
        points=min(top.points, _POINTS),
        if_bandwidth=max(sweep.if_bandwidth, _IF_BANDWIDTH),
        **sweep.drive,
    )


@contextmanager
def sensing(analyzer: Analyzer, sweep: Sweep, frequency: Real) -> Iterator[ContactSensor]:
    """Borrows an analyzer that is set to `sweep`, with the axis `frequency`. An error leaves it as it is."""
    quick = analyzer.configure(quick_sweep(sweep)).frequency

    def reflections() -> Complex:
        return diagonal(analyzer.acquire().ratios).reshape(len(quick), -1)

    def look() -> Complex:
        with sweep_of("the contact sensor"):
            return getattr(analyzer, "outer_reflections", reflections)()

    yield ContactSensor(look, quick)
    if not same_grid(analyzer.configure(sweep).frequency, frequency):
        raise InstrumentError("The analyzer did not return to the bench file's sweep. Run vnalab doctor.")


def _change(seen: Complex, earlier: Complex) -> Real:
    """At each port, relative to a full reflection."""
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(seen - earlier).mean(axis=0) / np.abs(earlier).mean(axis=0))
