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
    """When each die was stored, and the peak memory in MB."""
    times: list[float] = []
    vnalab.map_wafer(
        *files, on_event=lambda event: hasattr(event, "tally") and times.append(time.monotonic())
    )
    return times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_own_process(bench: SimulatedBench) -> tuple[list[float], float]:
    folder = bench.bench_file.parent
    vnalab.calibrate(bench.bench_file, bench.kit_file, "lrm", folder / "cal")
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(run_map, (bench.bench_file, folder / "cal", bench.wafer_file, folder / "map"))


def overhead(prober: str, dies: int = 60) -> None:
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
        own = {
            kind: sum(
                seconds
                for name, start, seconds in bench.physics.work
                if name == kind and times[0] <= start < times[-2]
            )
            for kind in ("sweep", "move")
        }
    count, wall = len(times) - 2, times[-2] - times[0]
    words = ", ".join(f"{kind} {seconds / count * 1e3:.0f} ms" for kind, seconds in own.items())
    print(
        f"{prober}: {words}, wall {wall / count * 1e3:.0f} ms per die: {wall / sum(own.values()):.3f} times "
        "the instruments' own"
    )


def growth() -> None:
    found = []
    for dies in (1_000, 10_000):
        with (
            tempfile.TemporaryDirectory() as folder,
            SimulatedBench(folder, prober="sentio", dies=dies, drift=0) as bench,
        ):
            times, memory = in_own_process(bench)
        found.append(((times[-1] - times[0]) / dies * 1e3, memory))
        print(f"{dies} dies: {found[-1][0]:.1f} ms per die, {memory:.0f} MB at the peak")
    print(
        f"Growth: time per die {found[1][0] / found[0][0] - 1:+.1%}, memory {found[1][1] / found[0][1] - 1:+.1%}"
    )


if __name__ == "__main__":
    for name in ("grbl", "sentio"):
        overhead(name)
    growth()
