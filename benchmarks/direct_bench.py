"""The simulated bench without its instruments, for studies that need thousands of touchdowns."""

from pathlib import Path

import numpy as np

from vnalab.calibration.calibration import Calibration, apply_to_waves
from vnalab.files import Folder
from vnalab.jobs.job import Job, measured_switch_terms
from vnalab.jobs.recipe import Recipe, choose_recipe
from vnalab.kits.kit import Kit
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.waves import Waves
from vnalab.simulators import multiport_substrate, substrate, templates
from vnalab.simulators.physics import PhysicalBench
from vnalab.simulators.signal_path import Stimulus


class DirectBench:
    def __init__(
        self, frequency: Real, ports: int = 2, seed: int = 0, noise: bool = True, coupling: float = 0.0
    ) -> None:
        self.frequency = frequency
        self.physics = PhysicalBench(seed, noise, coupling, ports)
        methods = substrate.METHOD_TABLES if ports == 2 else multiport_substrate.method_tables(ports, False)
        text = templates.kit_file(self.physics.structures, {}, methods)
        self.kit = Kit.parse(text.encode(), Folder(Path()), "kit.toml")

    def touch(self, name: str) -> Waves:
        self.physics.place(name)
        a, b = self.physics.waves(Stimulus(self.frequency, 100.0, -10.0))
        reference = np.diagonal(a, axis1=1, axis2=2)[:, None, :]
        return Waves(self.frequency, a / reference, b / reference)

    def recipe(self, method: str) -> Recipe:
        return choose_recipe(self.kit, method)

    def job(self, method: str, waves: dict[str, Waves] | None = None) -> Job:
        """Standards that are not in `waves` are measured now, and added to it."""
        recipe, waves = self.recipe(method), {} if waves is None else waves
        for standard in recipe.standards.values():
            if standard.name not in waves:
                waves[standard.name] = self.touch(standard.name)
        return Job(recipe, waves, measured_switch_terms(recipe, waves), {})

    def corrected(self, calibration: Calibration, waves: Waves, dummy: str = "none") -> Complex:
        return apply_to_waves(calibration, waves, dummy).s

    def truth(self, name: str) -> Complex:
        return self.physics.truth(name, self.frequency)


def decibels(values: Complex) -> Real:
    return 20 * np.log10(np.abs(values))
