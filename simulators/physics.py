"""The one physical bench that all simulated instruments share.

What the analyzer sees depends on where the chuck really is, not on where its controller believes it to be.
"""

import cmath
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vnalab.simulators import circuits
from vnalab.simulators.circuits import Array, Termination
from vnalab.simulators.substrate import Structure, structures

XYZ = tuple[float, float, float]

PORTS = 2
SIGNS = (-1, 1, 1)
PROBE_IN_AIR = Termination(None, 0.0, -9e-15)

_TOUCHING = 3e-6
_MAX_OVERTRAVEL = 100e-6
_PAD_HALF_SIZE = complex(40e-6, 25e-6)
_CENTRED = 3e-6
# Receiver noise, relative to a wave of 0 dBm, in 1 Hz.
_NOISE_DENSITY = 10 ** (-125 / 20)
_COUPLING_SPACING = 150e-6


@dataclass(frozen=True)
class Surface:
    """A substrate on the chuck, in the stage's coordinates. `corners` bound it in its own."""

    origin: tuple[float, float]
    rotation: float
    height: float
    corners: tuple[complex, complex]

    def under_probe(self, x: float, y: float) -> complex:
        shifted = complex(SIGNS[0] * (x - self.origin[0]), SIGNS[1] * (y - self.origin[1]))
        return shifted * cmath.exp(-1j * math.radians(self.rotation))

    def covers(self, x: float, y: float) -> bool:
        point, (low, high) = self.under_probe(x, y), self.corners
        return low.real <= point.real <= high.real and low.imag <= point.imag <= high.imag


# The wafer stands higher than the substrate, so that a careless change of site drags the probes over it.
SURFACES = {
    "calibration": Surface((-20e-3, -135e-3), 0.3, -4.0e-3, (-2e-3 - 2e-3j, 44e-3 + 14e-3j)),
    "wafer": Surface((-90e-3, -60e-3), 0.0, -3.6e-3, (-50e-3 - 50e-3j, 50e-3 + 50e-3j)),
}


class PhysicalBench:
    """`damage` lists everything that would have harmed a probe.

    `spacing` is the distance between the probes. None stands for an unseen hand that always sets it right.
    `coupling` is the capacitance between the tips at 150 µm; it falls with the square of their distance.
    `contact_scatter` scales how much a touchdown's position and resistance vary.
    """

    def __init__(self, seed: int = 0, noise: bool = True, coupling: float = 0.0) -> None:
        self.noise = noise
        self.contact_scatter = float(noise)
        self.coupling = coupling
        self.structures = structures()
        self.spacing: float | None = None
        self.damage: list[str] = []
        self.on_damage: Callable[[str], None] = lambda message: None
        self.touchdowns = 0
        self.position: XYZ = (-31e-3, -128e-3, -6.5e-3)
        self._lock = threading.RLock()
        hardware, self._contacts, self._receivers = np.random.default_rng(seed).spawn(3)
        self._ports = [_Port(hardware) for _ in range(PORTS)]
        self._landed: Structure | None = None
        self._shifts = np.zeros(PORTS)
        self._resistances = np.zeros(PORTS)

    @property
    def in_contact(self) -> bool:
        return self._surface_touched(self.position) is not None

    def move_chuck(self, target: XYZ) -> None:
        """Move in a straight line."""
        with self._lock:
            start, was_in_contact = self.position, self.in_contact
            sideways = math.dist(start[:2], target[:2])
            path = np.linspace(start, target, 2 + int(sideways / 2e-3))
            if sideways > 1e-9 and (dragged := next(filter(None, map(self._surface_touched, path)), None)):
                self._harm(f"moved {sideways * 1e6:.0f} um sideways in contact with the {dragged} site")
                was_in_contact = False
            self.position = target
            site = self._surface_touched(target)
            if site is None:
                self._landed = None
                return
            if target[2] > max(start[2], SURFACES[site].height + _MAX_OVERTRAVEL):
                self._harm(f"drove {(target[2] - SURFACES[site].height) * 1e6:.0f} um into the {site} site")
            if not was_in_contact:
                self._land_on_site(site)

    def place(self, name: str | None) -> None:
        """What an operator does on a manual station. None lifts the probes."""
        with self._lock:
            self._land(None if name is None else self.structures[name], 0.0)

    def truth(self, name: str, frequency: Array) -> Array:
        """A structure's own S-parameters, at the probe tips."""
        return self.structures[name].circuit(frequency)

    def waves(self, frequency: Array, if_bandwidth: float, power_dbm: float) -> tuple[Array, Array]:
        """The receivers' readings a[f, i, j] and b[f, i, j] of one sweep, with port j driving."""
        with self._lock:
            seen = circuits.embedded(self._at_tips(frequency), [port.path(frequency) for port in self._ports])
            identity = np.eye(PORTS)
            # Each idle port reflects a little of what reaches it; the driving port's a wave is what it is.
            idle = np.stack([port.termination(frequency) for port in self._ports], axis=-1)
            a = np.empty_like(seen)
            for source in range(PORTS):
                feedback = (idle * (1 - identity[source]))[..., None] * seen
                a[..., source] = np.linalg.solve(identity - feedback, identity[source])
            phase = np.exp(2j * np.pi * self._receivers.random((len(frequency), 1, PORTS)))
            a *= phase * 10 ** (power_dbm / 20)
            gains = np.array([port.receiver_gains(frequency) for port in self._ports]).transpose(1, 2, 0)
            readings = np.array([a, seen @ a]) * gains[..., None]
            if self.noise:
                hiss = self._receivers.standard_normal((*readings.shape, 2)) @ np.array([1, 1j])
                readings += hiss * _NOISE_DENSITY * math.sqrt(if_bandwidth / 2)
            return readings[0], readings[1]

    def _at_tips(self, frequency: Array) -> Array:
        if self._landed is None:
            return circuits.pair(PROBE_IN_AIR, PROBE_IN_AIR)(frequency)
        contacts = [
            circuits.scattering(circuits.series(resistance), circuits.LINE.chain(frequency, shift))
            for resistance, shift in zip(self._resistances, self._shifts, strict=True)
        ]
        spacing = self._landed.spacing if self.spacing is None else self.spacing
        if abs(spacing - self._landed.spacing) > _PAD_HALF_SIZE.real:
            lifted = PROBE_IN_AIR.reflection(frequency)
            contacts[1] = circuits.matrix(lifted, 0, 0, 1)
        s = circuits.embedded(self._landed.circuit(frequency), contacts)
        if self.coupling:
            s = circuits.with_coupling(s, frequency, self.coupling * (_COUPLING_SPACING / spacing) ** 2)
        return s

    def _surface_touched(self, position: XYZ | Array) -> str | None:
        x, y, z = position
        touched = (name for name, top in SURFACES.items() if z >= top.height - _TOUCHING and top.covers(x, y))
        return next(touched, None)

    def _land_on_site(self, site: str) -> None:
        point = SURFACES[site].under_probe(*self.position[:2])
        for structure in self.structures.values() if site == "calibration" else ():
            miss = point - complex(*structure.position)
            if abs(miss.real) <= _PAD_HALF_SIZE.real and abs(miss.imag) <= _PAD_HALF_SIZE.imag:
                self._land(structure, miss.real if abs(miss.real) > _CENTRED else 0.0)
                return
        self._land(None, 0.0)

    def _land(self, structure: Structure | None, miss: float) -> None:
        """A probe that lands further along its pad has less line in front of it."""
        self.touchdowns += 1
        self._landed = structure
        self._shifts = np.array([-miss, miss]) + self.contact_scatter * self._contacts.normal(
            0, 0.3e-6, PORTS
        )
        self._resistances = self.contact_scatter * np.abs(self._contacts.normal(0, 0.02, PORTS))

    def _harm(self, message: str) -> None:
        self.damage.append(message)
        self.on_damage(message)


class _Port:
    """Coupler, cable and probe. Two echoes with different delays give each term its ripple."""

    def __init__(self, random: np.random.Generator) -> None:
        self._delay = random.uniform(0.8e-9, 1.3e-9)
        self._echo_delays = random.uniform(20e-12, 400e-12, (5, 2))
        self._echo_sizes = random.uniform(0.4, 1, (5, 2)) * np.exp(2j * np.pi * random.random((5, 2)))
        self._gains = random.uniform(0.7, 1.2, 2) * np.exp(2j * np.pi * random.random(2))

    def _echoes(self, which: int, size: float, frequency: Array) -> Array:
        turning = np.exp(-2j * np.pi * frequency[:, None] * self._echo_delays[which])
        return np.asarray(
            size * (0.5 + 0.5 * np.tanh(frequency / 80e9)) * (turning @ self._echo_sizes[which])
        )

    def path(self, frequency: Array) -> Array:
        loss = 10 ** (-(1 + 0.55 * np.sqrt(frequency / 1e9)) / 20)
        through = (
            loss * np.exp(-2j * np.pi * frequency * self._delay) * (1 + self._echoes(0, 0.04, frequency))
        )
        return circuits.matrix(
            self._echoes(1, 0.06, frequency), through, through, self._echoes(2, 0.1, frequency)
        )

    def termination(self, frequency: Array) -> Array:
        return self._echoes(3, 0.15, frequency)

    def receiver_gains(self, frequency: Array) -> tuple[Array, Array]:
        ripple = self._echoes(4, 0.05, frequency)
        return self._gains[0] * (1 + ripple), self._gains[1] * (1 - ripple)
