"""Operators' mistakes, hardware faults and slips in files, counted in harmed probes and misfiled dies.

Run: python -m benchmarks.probe_safety [--seed N] [--unguarded] [mistakes] [slips] [thickness] [sensor] [wafers]

With --unguarded the slips are made in a bench file without records and extents, and a wafer file without an
alignment. That lists what only those can catch. "thickness" finds the limits of feeling: it loads ever thicker
wafers without teaching them, and "sensor" lowers the sweep until open pads cannot be felt. "wafers" counts how
often a resume takes a wafer for what it is. The exit status is 1 if a mistake or a slip did harm.
"""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tests import slips
from tests.helpers import update_table
from tests.mistakes import ALL, CASES
from tests.trials import Trial
from vnalab.errors import VnalabError
from vnalab.sequencer.events import Event
from vnalab.simulators.bench import SimulatedBench
from vnalab.workflows.teaching import teaching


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


def run_sensor(seed: int) -> None:
    for megahertz in (50, 100, 200, 400, 800, 1600):
        with new_trial("sentio", 1, seed) as trial:
            sweep = {"start": "10 MHz", "stop": f"{megahertz} MHz"}
            update_table(trial.bench.bench_file, ("sweep",), sweep)
            trial.thicken("calibration", 200e-6)
            events: list[Event] = []
            with (
                suppress(VnalabError),
                teaching(
                    trial.bench.bench_file, "calibration", trial.bench.kit_file, emit=events.append
                ) as lesson,
            ):
                lesson.carry_out("go", "tip_open")
                lesson.carry_out("touch", "")
            felt = "missed" if trial.bench.damage else "felt"
            said = ", and the run says that it is blind" if "cannot tell" in str(events) else ""
            print(f"With a sweep up to {megahertz} MHz, an open of 4 fF is {felt}{said}", flush=True)


def run_wafers(seed: int, count: int = 30) -> None:
    resumed: Counter[str] = Counter()
    for number in range(count):
        with new_trial("sentio", 9, seed * count + number) as trial:
            update_table(trial.bench.wafer_file, (), {"drift": None})
            trial.map_until_stopped()
            surfaces = dict(trial.physics.surfaces)
            x, y = surfaces["wafer"].origin
            dx, dy = trial.random.permutation([trial.bench.wafer.pitch, 0.0]) * trial.random.choice([-1, 1])
            for case in ("another wafer", "one pitch over", "untouched"):
                if case == "another wafer":
                    trial.load_another_wafer()
                elif case == "one pitch over":
                    trial.move("wafer", origin=(x + dx, y + dy))
                with suppress(VnalabError):
                    trial.resume()
                    resumed[case] += 1
                trial.physics.on_wafer = trial.bench.wafer.structures_near
                trial.physics.surfaces = dict(surfaces)
    print(f"Of {count} stopped maps, these were resumed: {dict(resumed)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["mistakes", "slips", "thickness", "sensor", "wafers"])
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
    if "sensor" in options.parts:
        run_sensor(options.seed)
    if "wafers" in options.parts:
        run_wafers(options.seed)
    sys.exit(any(total[key] for key in ("damaged a probe", "misfiled a die", "ended wrongly")))
