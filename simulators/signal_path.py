"""What lies between the receivers and the probe tips: couplers, cables, idle sources, and the receivers' noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vnalab.simulators import circuits
from vnalab.simulators.circuits import Array

# Receiver noise, relative to a wave of 0 dBm, in 1 Hz.
_NOISE_DENSITY = 10 ** (-125 / 20)


@dataclass(frozen=True)
class Stimulus:
    """`power_dbm` is one number, or an array [frequency, 1, driving port]."""

    frequency: Array
    if_bandwidth: float
    power_dbm: float | Array


class Port:
    """Coupler, cable and probe. Two echoes with different delays give each term its ripple.

    `extra_delay` is how much the cable has stretched, by drift or by being moved.
    """

    def __init__(self, random: np.random.Generator) -> None:
        self.extra_delay = 0.0
        self._delay = random.uniform(0.8e-9, 1.3e-9)
        self._echo_delays = random.uniform(20e-12, 400e-12, (5, 2))
        self._echo_sizes = random.uniform(0.4, 1, (5, 2)) * np.exp(2j * np.pi * random.random((5, 2)))
        self._gains = random.uniform(0.7, 1.2, 2) * np.exp(2j * np.pi * random.random(2))
        self._grid, self._ripples = np.empty(0), np.empty((5, 0))

    def _echoes(self, which: int, size: float, frequency: Array) -> Array:
        if not np.array_equal(frequency, self._grid):
            turning = np.exp(-2j * np.pi * self._echo_delays[..., None] * frequency)
            self._ripples = (0.5 + 0.5 * np.tanh(frequency / 80e9)) * (
                self._echo_sizes[..., None] * turning
            ).sum(1)
            self._grid = frequency
        return np.asarray(size * self._ripples[which])

    def path(self, frequency: Array) -> Array:
        loss = 10 ** (-(1 + 0.55 * np.sqrt(frequency / 1e9)) / 20)
        turning = np.exp(-2j * np.pi * frequency * (self._delay + self.extra_delay))
        through = loss * turning * (1 + self._echoes(0, 0.04, frequency))
        return circuits.matrix(
            self._echoes(1, 0.06, frequency), through, through, self._echoes(2, 0.1, frequency)
        )

    def termination(self, frequency: Array) -> Array:
        return self._echoes(3, 0.15, frequency)

    def receiver_gains(self, frequency: Array) -> tuple[Array, Array]:
        ripple = self._echoes(4, 0.05, frequency)
        return self._gains[0] * (1 + ripple), self._gains[1] * (1 - ripple)


def receive(
    seen: Array, ports: Sequence[Port], stimulus: Stimulus, random: np.random.Generator, noise: bool
) -> tuple[Array, Array]:
    """The receivers' readings a[f, i, j] and b[f, i, j] of one sweep of `seen`, with port j driving."""
    frequency, identity = stimulus.frequency, np.eye(len(ports))
    # Each idle port reflects a little of what reaches it; the driving port's a wave is what it is.
    idle = np.stack([port.termination(frequency) for port in ports], axis=-1)
    a = np.empty_like(seen)
    for source in range(len(ports)):
        feedback = (idle * (1 - identity[source]))[..., None] * seen
        a[..., source] = np.linalg.solve(identity - feedback, identity[source])
    a *= np.exp(2j * np.pi * random.random((len(frequency), 1, len(ports)))) * 10 ** (stimulus.power_dbm / 20)
    gains = np.array([port.receiver_gains(frequency) for port in ports]).transpose(1, 2, 0)
    readings = np.array([a, seen @ a]) * gains[..., None]
    if noise:
        hiss = random.standard_normal((*readings.shape, 2)).view(complex)[..., 0]
        readings += hiss * _NOISE_DENSITY * math.sqrt(stimulus.if_bandwidth / 2)
    return readings[0], readings[1]
