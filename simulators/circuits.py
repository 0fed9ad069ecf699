"""The circuits on the simulated substrate, from chain (ABCD) matrices. S-parameters refer to 50 ohm."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import epsilon_0, mu_0, speed_of_light
from scipy.special import ellipk

Array = NDArray[Any]
Circuit = Callable[[Array], Array]

Z0 = 50.0
ALUMINA = 9.9


def matrix(a: Any, b: Any, c: Any, d: Any) -> Array:
    flat = np.stack(np.broadcast_arrays(a, b, c, d), axis=-1).astype(complex)
    return flat.reshape(*flat.shape[:-1], 2, 2)


@dataclass(frozen=True)
class Coplanar:
    """A coplanar waveguide on thick alumina: conformal mapping, and skin-effect loss in ohm/s at 1 GHz."""

    strip: float
    slot: float
    loss: float
    eps_eff: float = (ALUMINA + 1) / 2

    @property
    def z0(self) -> float:
        modulus = (self.strip / (self.strip + 2 * self.slot)) ** 2
        in_air = np.sqrt(mu_0 / epsilon_0) / 4 * ellipk(1 - modulus) / ellipk(modulus)
        return round(float(in_air / np.sqrt(self.eps_eff)), 2)

    @property
    def capacitance(self) -> float:
        return float(np.sqrt(self.eps_eff) / (speed_of_light * self.z0))

    def chain(self, frequency: Array, length: float) -> Array:
        jw, slowness = 2j * np.pi * frequency, np.sqrt(self.eps_eff) / speed_of_light
        skin = (1 + 1j) * self.loss * slowness * np.sqrt(frequency / 1e9)
        impedance = np.sqrt((skin + jw * self.z0 * slowness) / (jw * self.capacitance))
        angle = impedance * jw * self.capacitance * length
        return matrix(np.cosh(angle), impedance * np.sinh(angle), np.sinh(angle) / impedance, np.cosh(angle))


# The cross-sections of the SRM paper's study.
LINE = Coplanar(49.1e-6, 25.5e-6, 25e9)
NARROW_LINE = Coplanar(15e-6, 42.55e-6, 60e9)


def series(impedance: Any) -> Array:
    return matrix(1, impedance, 0, 1)


def shunt(admittance: Any) -> Array:
    return matrix(1, 0, admittance, 1)


def scattering(*chains: Array) -> Array:
    a, b, c, d = np.moveaxis(reduce(np.matmul, chains).reshape(-1, 4), -1, 0)
    b, c = b / Z0, c * Z0
    return np.asarray(
        matrix(a + b - c - d, 2 * (a * d - b * c), 2, b - a - c + d) / (a + b + c + d)[:, None, None]
    )


def line(length: float) -> Circuit:
    return lambda f: scattering(LINE.chain(f, length))


@dataclass(frozen=True)
class Termination:
    """A resistor (None for an open end) with parasitics, behind a piece of line."""

    resistance: float | None
    inductance: float = 0.0
    capacitance: float = 0.0
    offset: float = 0.0

    def reflection(self, frequency: Array, extra_line: float = 0.0) -> Array:
        jw = 2j * np.pi * frequency
        feed = LINE.chain(frequency, self.offset + extra_line)
        if self.resistance is None:
            s = scattering(feed, series(jw * self.inductance), shunt(jw * self.capacitance))
            end = 1
        else:
            s = scattering(feed, shunt(jw * self.capacitance), series(self.resistance + jw * self.inductance))
            end = -1
        return np.asarray(s[:, 0, 0] + s[:, 0, 1] * s[:, 1, 0] * end / (1 - s[:, 1, 1] * end))


def alone(load: Termination) -> Circuit:
    return lambda f: load.reflection(f)[:, None, None]


def pair(left: Termination, right: Termination, extra_line: float = 0.0) -> Circuit:
    """One termination under each probe. `extra_line` lies in front of the left one."""
    return lambda f: matrix(left.reflection(f, extra_line), 0, 0, right.reflection(f))


def stepped_line(frequency: Array) -> Array:
    sections = [(LINE, 0.8e-3), (NARROW_LINE, 1.1e-3), (LINE, 0.5e-3), (NARROW_LINE, 0.4e-3), (LINE, 1.2e-3)]
    return scattering(*(guide.chain(frequency, length) for guide, length in sections))


def attenuator(frequency: Array) -> Array:
    """A mismatched T of thin-film resistors, like the device of the crosstalk paper."""
    feed, arm = LINE.chain(frequency, 50e-6), series(50 + 2j * np.pi * frequency * 4e-12)
    return scattering(feed, arm, shunt(1 / 8), arm, feed)


def amplifier(frequency: Array) -> Array:
    """Non-reciprocal and asymmetric, so that no swapped port or sign can hide."""

    def delayed(size: Any, seconds: float) -> Array:
        return np.asarray(size * np.exp(-2j * np.pi * frequency * seconds))

    gain = -3 / (1 + 1j * frequency / 90e9)
    return matrix(delayed(0.45, 3e-12), delayed(0.04j, 5e-12), delayed(gain, 6e-12), delayed(-0.3, 2e-12))


def with_shunt(s: Array, admittance: Array) -> Array:
    """An admittance matrix in parallel with whatever the tips touch."""
    identity = np.eye(s.shape[-1])
    # Kirchhoff at the tips, per unit wave into the device.
    voltage = identity + s
    current = identity - s + Z0 * admittance @ voltage
    return np.asarray((voltage - current) @ np.linalg.inv(voltage + current))


def with_series(s: Array, impedance: Array) -> Array:
    """The dual of `with_shunt`."""
    return -with_shunt(-s, impedance / Z0**2)


def capacitors(between: Array) -> Array:
    """The capacitance matrix of capacitors from node to node."""
    return np.asarray(np.diag(between.sum(axis=1)) - between)


def terminated(s: Array, kept: list[int], loads: Array) -> Array:
    """What remains at the `kept` ports when every other port n ends in the reflection `loads[:, n]`."""
    reflections = loads.copy()
    reflections[:, kept] = 0
    leaving = np.linalg.solve(np.eye(s.shape[-1]) - s * reflections[:, None, :], s[:, :, kept])
    return np.asarray(leaving[:, kept])


def side_by_side(ports: int, parts: Mapping[tuple[int, ...], Circuit]) -> Circuit:
    """Separate circuits, each on the ports (from 1) that its key names."""

    def circuit(frequency: Array) -> Array:
        s = np.zeros((len(frequency), ports, ports), complex)
        for names, part in parts.items():
            index = np.array(names) - 1
            s[:, index[:, None], index] = part(frequency)
        return s

    return circuit


def coupled_lines(length: float) -> Circuit:
    """Loosely coupled lines 1-3 and 2-4, from their even and odd modes."""
    modes = Coplanar(49.1e-6, 26.5e-6, 25e9, 5.5), Coplanar(49.1e-6, 24.5e-6, 25e9, 5.4)

    def circuit(frequency: Array) -> Array:
        even, odd = (scattering(mode.chain(frequency, length)) for mode in modes)
        return np.asarray((np.kron(even + odd, np.eye(2)) + np.kron(even - odd, 1 - np.eye(2))) / 2)

    return circuit


def random_device(ports: int, seed: int = 0) -> Circuit:
    """Non-reciprocal, with every port coupled to every other."""
    random = np.random.default_rng(seed)
    sizes = random.normal(0, 0.45 / np.sqrt(ports), (ports, ports, 2)) @ np.array([1, 1j])
    delays = random.uniform(1e-12, 20e-12, (ports, ports))
    return lambda f: np.asarray(sizes * np.exp(-2j * np.pi * f[:, None, None] * delays))


def embedded(s: Array, per_port: list[Array]) -> Array:
    """`s` behind one two-port at each port; port 1 of each faces outwards. Solves for the waves between."""
    identity = np.eye(len(per_port))
    outer, towards_us, towards_device, inner = (
        np.stack([box[:, row, column] for box in per_port], axis=-1)[..., None]
        for row, column in ((0, 0), (0, 1), (1, 0), (1, 1))
    )
    incident = np.linalg.solve(identity - inner * s, towards_device * identity)
    return np.asarray(outer * identity + towards_us * (s @ incident))
