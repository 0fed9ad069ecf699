"""Telling a probe that has landed from one that is still in the air."""

from collections.abc import Callable, Sequence

import numpy as np

from vnalab.rf.arrays import Complex, Real, diagonal

# A probe that hovers just above a pad differs from one far above it by about this much.
_HOVERING_CAPACITANCE = 0.5e-15
# How far the reading of a lifted probe may have drifted since it was last taken.
_DRIFT_ALLOWANCE = 0.1


class ContactCheck:
    """`sweep_in_air` returns a corrected sweep. The chuck is separated whenever this class is called.

    Some devices look much like a lifted probe. So a reading that is near the last one in air only raises a
    suspicion, which a fresh sweep in air then settles.
    """

    def __init__(self, frequency: Real, z0: float, sweep_in_air: Callable[[], Complex]) -> None:
        self._sweep_in_air = sweep_in_air
        self._in_air, again = sweep_in_air(), sweep_in_air()
        hovering = 4 * np.pi * np.mean(frequency) * _HOVERING_CAPACITANCE * z0
        self._limit = 3 * _distances(self._in_air, again) + hovering

    def lifted_ports(self, s: Complex, probed: Sequence[int] | None) -> list[int]:
        ports = range(1, s.shape[-1] + 1) if probed is None else probed

        def near_air(allowance: float) -> list[int]:
            near = ~(_distances(s, self._in_air) > self._limit + allowance)
            return [port for port in ports if near[port - 1]]

        if not near_air(_DRIFT_ALLOWANCE):
            return []
        self._in_air = self._sweep_in_air()
        return near_air(0.0)


def _distances(first: Complex, second: Complex) -> Real:
    return np.asarray(np.abs(diagonal(first) - diagonal(second)).mean(axis=0))
