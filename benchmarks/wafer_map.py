"""What a map costs beyond its instruments, and how that grows. Run: python -m benchmarks.wafer_map

The bench is simulated in this process, and each map runs in one of its own.
"""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import vnalab
from tests.helpers import edit
from vnalab.simulators.bench import SimulatedBench


def run_map(*files: Path) -> tuple[list[float], float]:
    """When the map began, when each die was stored and when the map ended; and the peak memory in MB."""
    map_wafer = vnalab.map_wafer  # Its import is no part of the map.
    times = [time.monotonic()]
    map_wafer(*files, on_event=lambda event: hasattr(event, "tally") and times.append(time.monotonic()))
    return [*times, time.monotonic()], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_own_process(bench: SimulatedBench) -> tuple[list[float], float]:
    folder = bench.bench_file.parent
    vnalab.calibrate(bench.bench_file, bench.kit_file, "lrm", folder / "cal")
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(run_map, (bench.bench_file, folder / "cal", bench.wafer_file, folder / "map"))


def overhead(prober: str, dies: int = 100) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatedBench(folder, prober=prober, dies=dies, realtime=True) as bench,
    ):
        edit(bench.bench_file, "points = 150", "points = 1001")
        edit(bench.bench_file, '"100 Hz"', '"20 kHz"')
        if prober == "grbl":
            edit(bench.bench_file, '"25 mm/s"', '"50 mm/s"')
            edit(bench.bench_file, '"1 mm/s"', '"10 mm/s"')
        times, _ = in_own_process(bench)
        work = list(bench.physics.work)
    for span, first, last in (("whole map", times[0], times[-1]), ("from die to die", times[1], times[-3])):
        own = {
            kind: sum(seconds for name, start, seconds in work if name == kind and first <= start < last)
            for kind in ("sweep", "move")
        }
        print(
            f"{prober}, {dies} dies, {span}: sweeps {own['sweep']:.1f} s, moves {own['move']:.1f} s, wall "
            f"{last - first:.1f} s: {(last - first) / sum(own.values()):.3f} times the instruments' own"
        )


def growth() -> None:
    found = []
    for dies in (1_000, 10_000):
        with (
            tempfile.TemporaryDirectory() as folder,
            SimulatedBench(folder, prober="sentio", dies=dies, drift=0) as bench,
        ):
            times, memory = in_own_process(bench)
        found.append(((times[-2] - times[1]) / dies * 1e3, memory))
        print(f"{dies} dies: {found[-1][0]:.1f} ms per die, {memory:.0f} MB at the peak")
    print(
        f"Growth: time per die {found[1][0] / found[0][0] - 1:+.1%}, memory {found[1][1] / found[0][1] - 1:+.1%}"
    )


if __name__ == "__main__":
    for name in ("grbl", "sentio", "velox"):
        overhead(name)
    growth()
