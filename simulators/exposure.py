"""What RF power does to whatever is under the probes, and to the receivers behind it."""

from collections.abc import Mapping, Sequence

import numpy as np

from vnalab.simulators.circuits import Array
from vnalab.simulators.physics import PhysicalBench

# No circuit on the bench has more gain, in dB. Below a limit by this much, nothing needs to be computed.
_MOST_GAIN = 12.0


def expose(
    bench: PhysicalBench,
    who: str,
    frequency: Array,
    levels: Mapping[int, Array],
    receiver_attenuations: Sequence[float],
) -> None:
    """`levels` enter the cables of the driving ports (from 1), in dBm. Standards take any power."""
    with bench.lock:
        landed = bench.landed_on
        is_device = landed is not None and landed.known is None
        for port, level in levels.items():
            if is_device and level.max() > bench.device_limit:
                loss = _decibels(bench.ports[port - 1].path(frequency)[:, 1, 0])
                if (at_tip := (level + loss).max()) > bench.device_limit:
                    bench.overdrive(f"{who} drove a device with {at_tip:.0f} dBm at port {port}")
            if level.max() + _MOST_GAIN > bench.receiver_limit:
                arriving = level[:, None] + _decibels(bench.seen(frequency)[:, :, port - 1])
                received = arriving.max(axis=0) - receiver_attenuations[: len(bench.ports)]
                if received.max() > bench.receiver_limit:
                    bench.overdrive(
                        f"{who} drove the receiver of port {received.argmax() + 1} with {received.max():.0f} dBm"
                    )


def _decibels(values: Array) -> Array:
    return np.asarray(20 * np.log10(np.abs(values) + 1e-30))
