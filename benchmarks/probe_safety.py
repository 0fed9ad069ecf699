"""Operators' mistakes, hardware faults and slips in files, counted in harmed probes and misfiled dies.

Run: python -m benchmarks.probe_safety [--seed N] [--unguarded] [mistakes] [slips] [thickness]

With --unguarded the slips are made in a bench file without records and extents, and a wafer file without an
alignment. That lists what only those can catch. "thickness" finds the limits of feeling: it loads ever thicker
wafers without teaching them. The exit status is 1 if a mistake or a slip did harm.
"""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tests import slips
from tests.mistakes import ALL, CASES
from tests.trials import Trial
from vnalab.errors import VnalabError
from vnalab.simulators.bench import SimulatedBench


@contextmanager
def new_trial(prober: str, dies: int, seed: int) -> Iterator[Trial]:
    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatedBench(folder, prober=prober, dies=dies, seed=seed) as bench,
    ):
        yield Trial(bench, seed)


def harm_in(trial: Trial, what: object) -> Counter[str]:
    damage, misfiled = list(trial.bench.damage), trial.misfiled()
    trial.bench.damage.clear()
    if damage or misfiled:
        print(f"  HARM {what}: {[*damage, *misfiled][0]}", flush=True)
    return Counter({"damaged a probe": bool(damage), "misfiled a die": bool(misfiled)})


def run_mistakes(seed: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    for case, prober in CASES:
        name = f"{case.__name__} on {prober}"
        with new_trial(prober, 9, seed) as trial:
            try:
                case(trial)
                counts["ended as they should"] += 1
            except Exception as error:  # The other cases are still worth counting.
                print(f"  WRONG {name}: {error!r}", flush=True)
                counts["ended wrongly"] += 1
            counts.update(harm_in(trial, name))
    print(f"{len(CASES)} mistakes and faults: {dict(counts)}", flush=True)
    return counts


def run_slips(prober: str, seed: int, guarded: bool) -> Counter[str]:
    counts: Counter[str] = Counter()
    with new_trial(prober, 5, seed) as trial:
        slips.prepare(trial, guarded)
        found = list(slips.all_slips(trial))
        for slip in found:
            counts[slips.suffer(trial, slip)] += 1
            counts.update(harm_in(trial, slip))
    print(f"{len(found)} slips on {prober}: {dict(counts)}", flush=True)
    return counts


def run_thicknesses(prober: str, seed: int) -> None:
    harmful = []
    with new_trial(prober, 1, seed) as trial:
        trial.calibration()
        for micrometres in (*range(20, 600, 20), *range(600, 2500, 200)):
            trial.thicken("wafer", micrometres * 1e-6)
            with suppress(VnalabError):
                trial.map()
            trial.thicken("wafer", -micrometres * 1e-6)
            if trial.bench.damage:
                harmful.append(micrometres)
            trial.bench.damage.clear()
    print(
        f"Of wafers 20 to 2400 um thicker than taught, these harm a probe on {prober}: {harmful}", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["mistakes", "slips", "thickness"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--unguarded", action="store_true")
    options = parser.parse_args()
    total: Counter[str] = Counter()
    if "mistakes" in options.parts:
        total += run_mistakes(options.seed)
    for name in ALL if "slips" in options.parts else ():
        total += run_slips(name, options.seed, not options.unguarded)
    for name in ALL if "thickness" in options.parts else ():
        run_thicknesses(name, options.seed)
    sys.exit(any(total[key] for key in ("damaged a probe", "misfiled a die", "ended wrongly")))
