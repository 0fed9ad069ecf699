"""Teppati and Ferrero's findings, from one set of simulated raw data. Run: python -m benchmarks.leaky_paper"""

import tempfile

import numpy as np

import vnalab
from benchmarks.direct_bench import DirectBench, decibels
from vnalab.simulators.bench import SimulatedBench

METHODS = ("non-leaky", "half-leaky", "full-leaky")


def models() -> None:
    bench, waves = DirectBench(np.linspace(0.2e9, 18e9, 90), ports=4, coupling=4e-15), {}
    calibrations = {method: bench.job(method, waves).solve() for method in METHODS}
    print(f"{'Largest up to 18 GHz, dB':<44}{'truth':>8}" + "".join(f"{method:>12}" for method in METHODS))
    for words, device, row in (
        ("near-end coupling S12, lines of 0.58 mm", "coupled_580", 1),
        ("S13 of the U-shaped lines, 2 mm apart", "u_lines", 2),
    ):
        raw, truth = bench.touch(device), np.abs(bench.truth(device)[:, 0, row]).max()
        levels = (
            decibels(bench.corrected(calibration, raw)[:, 0, row]).max()
            for calibration in calibrations.values()
        )
        print(
            f"{words:<44}{f'{decibels(truth):.1f}' if truth else 'none':>8}"
            + "".join(f"{level:>12.1f}" for level in levels)
        )
    raw, truth = bench.touch("coupled_6600"), bench.truth("coupled_6600")
    errors = (
        decibels((bench.corrected(calibration, raw) - truth)[:, 0, 3]).max()
        for calibration in calibrations.values()
    )
    print(f"{'error of far-end S14, lines of 6.6 mm':<52}" + "".join(f"{error:>12.1f}" for error in errors))


def plans() -> None:
    print("\nThe planner, on the simulated substrates")
    for ports in (4, 6, 8):
        with tempfile.TemporaryDirectory() as folder, SimulatedBench(folder, ports=ports) as bench:
            for method in METHODS:
                plan = vnalab.plan(bench.bench_file, bench.kit_file, method)
                proof = "proved shortest" if plan.exhaustive else "shortest found"
                print(
                    f"  {ports} ports, {method}: {len(plan.standards)} touchdowns ({proof}), {plan.determination}"
                )


if __name__ == "__main__":
    models()
    plans()
