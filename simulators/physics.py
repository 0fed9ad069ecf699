"""The one physical bench that all simulated instruments share.

What the analyzer sees depends on where the chuck really is, not on where its controller believes it to be.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vnalab.simulators import circuits, multiport_substrate, substrate
from vnalab.simulators.circuits import Array, Termination
from vnalab.simulators.signal_path import Port, Stimulus, receive
from vnalab.simulators.substrate import Structure
from vnalab.simulators.surfaces import SURFACES

XYZ = tuple[float, float, float]

PROBE_IN_AIR = Termination(None, 0.0, -9e-15)

_TOUCHING = 3e-6
_MAX_OVERTRAVEL = 100e-6
_PAD_HALF_SIZE = complex(40e-6, 25e-6)
_CENTRED = 3e-6
_COUPLING_SPACING = 150e-6


@dataclass(frozen=True)
class Mishap:
    """What goes wrong at one port for the next `times` touchdowns on a structure.

    `offset` is how much further from the structure the probe lands, and `instead` another structure.
    """

    port: int = 1
    lifted: bool = False
    resistance: float = 0.0
    offset: float = 0.0
    instead: str | None = None
    times: int = 1


class PhysicalBench:
    """`damage` lists everything that would have harmed a probe.

    `spacing` is the distance between the probes. None stands for an unseen hand that always sets it right.
    `coupling` is the capacitance between facing tips at 150 µm; it falls with the square of their distance.
    `finger_coupling` is that between neighbouring fingers of one probe, and is fixed.
    `contact_scatter` scales how much a touchdown's position and resistance vary.
    `drift` is the delay that each cable gains per touchdown.
    `work` holds the latest sweeps and moves in real time, each with its start and its nominal duration.
    """

    def __init__(self, seed: int = 0, noise: bool = True, coupling: float = 0.0, ports: int = 2) -> None:
        self.noise = noise
        self.contact_scatter = float(noise)
        self.coupling = coupling
        self.finger_coupling = 1e-15
        self.drift = 0.0
        self.structures = substrate.structures() if ports == 2 else multiport_substrate.structures(ports)
        self.on_wafer: Callable[[complex], list[Structure]] = lambda point: []
        self.surfaces = dict(SURFACES)
        self.spacing: float | None = None
        self.mishaps: dict[str, Mishap] = {}
        self.damage: list[str] = []
        self.on_damage: Callable[[str], None] = lambda message: None
        self.touchdowns = 0
        self.work: deque[tuple[str, float, float]] = deque(maxlen=10_000)
        self.position: XYZ = (-31e-3, -128e-3, -6.5e-3)
        self.lock = threading.RLock()
        self.hardware, self._contacts, self.random = np.random.default_rng(seed).spawn(3)
        self.ports = [Port(self.hardware) for _ in range(ports)]
        self._on_right_probe = np.arange(ports) >= ports // 2
        self._landed: Structure | None = None
        self._shifts, self._resistances, self._lifted = (
            np.zeros(ports),
            np.zeros(ports),
            np.zeros(ports, bool),
        )

    @property
    def in_contact(self) -> bool:
        return self._surface_touched(self.position) is not None

    def log_work(self, kind: str, seconds: float) -> None:
        if seconds:
            self.work.append((kind, time.monotonic(), seconds))

    def move_chuck(self, target: XYZ) -> None:
        """Move in a straight line."""
        with self.lock:
            start, was_in_contact = self.position, self.in_contact
            sideways = math.dist(start[:2], target[:2])
            path = np.linspace(start, target, 2 + int(sideways / 2e-3)).tolist()
            if sideways > 1e-9 and (dragged := next(filter(None, map(self._surface_touched, path)), None)):
                self._harm(f"moved {sideways * 1e6:.0f} um sideways in contact with the {dragged} site")
                was_in_contact = False
            self.position = target
            site = self._surface_touched(target)
            if site is None:
                self._landed = None
                return
            depth = target[2] - self.surfaces[site].height_at(*target[:2])
            if target[2] > start[2] and depth > _MAX_OVERTRAVEL:
                self._harm(f"drove {depth * 1e6:.0f} um into the {site} site")
            if not was_in_contact:
                self._land_on_site(site)

    def place(self, name: str | None) -> None:
        """What an operator does on a manual station. None lifts the probes."""
        with self.lock:
            self._land(None if name is None else self.structures[name], 0.0, name)

    def truth(self, name: str, frequency: Array) -> Array:
        """A structure's own S-parameters, at the probe tips."""
        return self.structures[name].circuit(frequency)

    def seen(self, frequency: Array) -> Array:
        """The S-parameters at the far ends of the cables."""
        with self.lock:
            return circuits.embedded(
                self._with_leakage(frequency), [port.path(frequency) for port in self.ports]
            )

    def waves(self, stimulus: Stimulus) -> tuple[Array, Array]:
        """One sweep of an analyzer that has a pair of receivers for every port."""
        with self.lock:
            return receive(self.seen(stimulus.frequency), self.ports, stimulus, self.random, self.noise)

    def _with_leakage(self, frequency: Array) -> Array:
        s, jw = self._at_tips(frequency), 2j * np.pi * frequency[:, None, None]
        finger = np.arange(len(self.ports)) % (len(self.ports) // 2)
        apart = np.abs(finger[:, None] - finger)
        facing = self._on_right_probe[:, None] != self._on_right_probe
        if self.coupling and self._landed is not None:
            strength = self.coupling * (_COUPLING_SPACING / (self.spacing or self._landed.spacing)) ** 2
            s = circuits.with_shunt(s, jw * circuits.capacitors(strength * facing / (1 + apart)))
        if self.finger_coupling and len(self.ports) > 2:
            mutual = self.finger_coupling * (~facing & (apart > 0)) / np.maximum(apart, 1) ** 2
            s = circuits.with_shunt(s, jw * circuits.capacitors(mutual))
            s = circuits.with_series(s, jw * mutual * 0.4 * circuits.Z0**2)
        return s

    def _at_tips(self, frequency: Array) -> Array:
        if self._landed is None:
            return np.asarray(PROBE_IN_AIR.reflection(frequency)[:, None, None] * np.eye(len(self.ports)))
        missed = self.spacing is not None and abs(self.spacing - self._landed.spacing) > _PAD_HALF_SIZE.real
        lifted = self._lifted | (missed & self._on_right_probe)
        contacts = [
            circuits.matrix(PROBE_IN_AIR.reflection(frequency), 0, 0, 0.999)
            if in_air
            else circuits.scattering(circuits.series(resistance), circuits.LINE.chain(frequency, shift))
            for resistance, shift, in_air in zip(self._resistances, self._shifts, lifted, strict=True)
        ]
        return circuits.embedded(self._landed.circuit(frequency), contacts)

    def _surface_touched(self, position: XYZ) -> str | None:
        x, y, z = position
        return next(
            (name for name, top in self.surfaces.items() if z >= top.height_at(x, y) - _TOUCHING), None
        )

    def _land_on_site(self, site: str) -> None:
        point = self.surfaces[site].under_probe(*self.position[:2])
        turned = site == multiport_substrate.TURNED_SITE
        nearby = (
            [(item.name, item) for item in self.on_wafer(point)]
            if site == "wafer"
            else self.structures.items()
        )
        copies = [(f"{name} copy", item.copy()) for name, item in nearby if site != "wafer" and item.known]
        for name, structure in (*nearby, *copies):
            miss = point - complex(*structure.position) - structure.spacing * turned
            if abs(miss.real) <= _PAD_HALF_SIZE.real and abs(miss.imag) <= _PAD_HALF_SIZE.imag:
                self._land(
                    structure.turned() if turned else structure, miss.real * (abs(miss.real) > _CENTRED), name
                )
                return
        self._land(None, 0.0, None)

    def _land(self, structure: Structure | None, miss: float, name: str | None) -> None:
        """A probe that lands further along its pad has less line in front of it."""
        self.touchdowns += 1
        for number, port in enumerate(self.ports):
            port.extra_delay += self.drift * (1 + 0.3 * number)
        count = len(self.ports)
        self._landed, self._lifted = structure, np.zeros(count, bool)
        self._shifts = np.where(self._on_right_probe, miss, -miss)
        self._shifts += self.contact_scatter * self._contacts.normal(0, 0.3e-6, count)
        self._resistances = self.contact_scatter * np.abs(self._contacts.normal(0, 0.02, count))
        if name is not None and (mishap := self.mishaps.pop(name, None)):
            if mishap.times > 1:
                self.mishaps[name] = replace(mishap, times=mishap.times - 1)
            self._landed = self.structures[mishap.instead] if mishap.instead else structure
            self._lifted[mishap.port - 1] = mishap.lifted
            self._shifts[mishap.port - 1] += mishap.offset
            self._resistances[mishap.port - 1] += mishap.resistance

    def _harm(self, message: str) -> None:
        self.damage.append(message)
        self.on_damage(message)
