"""The main job on a simulated bench, through the real drivers."""

from itertools import count
from pathlib import Path

import numpy as np

import vnalab
from vnalab.calibration.calibration import Calibration
from vnalab.cli.display import say, show_calibration, show_event
from vnalab.rf.touchstone import network, write_touchstone
from vnalab.simulators.bench import SimulatedBench
from vnalab.solvers.methods import method_named

_DEVICES = {"stepped_line": "a stepped-impedance line", "amplifier": "a non-reciprocal amplifier"}


def run_demo(out: Path, method: str, noise: bool, seed: int) -> Calibration:
    method = method_named(method).name
    run = next(
        path for n in count(1) if not (path := out / f"calibration{f'-{n}' if n > 1 else ''}").exists()
    )
    with_crosstalk = method == "crosstalk"
    devices = {"attenuator": "an attenuator, with 2 fF between the probes"} if with_crosstalk else _DEVICES
    with SimulatedBench(out, seed=seed, noise=noise, coupling=2e-15 * with_crosstalk) as bench:
        say(f"Calibrating a simulated bench by {method}, {'with' if noise else 'without'} noise\n", "bold")
        calibration = vnalab.calibrate(bench.bench_file, bench.kit_file, method, run, on_event=show_event)
        show_calibration(calibration)
        say("\nMeasuring devices that were no standards\n", "bold")
        for name, description in devices.items():
            path = out / f"{name}.s2p"
            result = vnalab.measure(
                bench.bench_file, calibration, path, kit=bench.kit_file, device=name, force=True
            )
            truth = bench.physics.truth(name, result.f)
            write_touchstone(out / "truth" / path.name, network(result.f, truth), ["The simulator's truth"])
            error = np.abs(result.s - truth).max(axis=(1, 2))
            say(f"{path}: {description}")
            say(
                f"  error against the simulator's truth: largest |dS| {error.max():.1e}, median {np.median(error):.1e}"
            )
        say(f"\n{bench.physics.touchdowns} touchdowns. Probe damage: {len(bench.physics.damage) or 'none'}.")
    return calibration
