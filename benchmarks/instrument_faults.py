"""Every fault at every message. Run: python -m benchmarks.instrument_faults [--stride N] [--jobs N] [GROUP ...]

A wrong result, a chuck left in contact, any damage, or an analyzer that is not put back stops the script. Most of
its time is spent waiting for timeouts, so the cases run side by side.
"""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import vnalab
from tests import faults
from tests.analyzer_benches import at_panel, set_keys
from tests.helpers import impatient
from vnalab.simulators.bench import SimulatedBench

VNA_FAULTS = [*faults.ANALYZER_FAULTS, *faults.SET_UP_FAULTS]
SET_UPS = [
    *({"vna": vna, "set_up": "amplifier"} for vna in ("pna-x", "ena", "znb")),
    {"vna": "zva", "set_up": "wr5"},
]


def calibration_faults(instrument, bench, fault, stride):
    steps = range(0, faults.message_counts(bench)[instrument], stride)
    return [faults.survive(bench, instrument, fault, after) for after in steps]


def analyzer(bench, fault, stride):
    return calibration_faults("vna", bench, fault, stride)


def prober(bench, fault, stride):
    return calibration_faults("prober", bench, fault, stride)


def as_in_a_lab(bench):
    """The operator's channel is running, and the bench file changes its sweep."""
    impatient(bench, 0.25)
    set_keys(bench, points=11, if_bandwidth="100 kHz")
    bench.analyzer.trigger_source = "IMM"
    at_panel(bench, "OUTP ON")


def channel(bench, fault, stride):
    as_in_a_lab(bench)
    before = bench.analyzer.faults.messages
    clean = faults.feel_and_sweep(bench)
    steps = range(0, bench.analyzer.faults.messages - before, stride)
    return [faults.survive_in_channel(bench, fault, after, clean) for after in steps]


def kill(bench, fault, stride):
    as_in_a_lab(bench)
    before, outcomes = bench.analyzer.front_panel(), []
    for message in range(0, faults.messages_of_a_session(bench), stride):
        faults.killed_at(bench, message)
        assert (bench.analyzer.front_panel(), bench.damage) == (before, []), message
        outcomes.append("put back")
    return outcomes


def replace(bench, fault, stride):
    as_in_a_lab(bench)
    calibration = faults.in_use_by_channel_one(bench)
    before = bench.analyzer.faults.messages
    vnalab.upload(bench.bench_file, calibration, "daily", replace=True)
    steps = range(0, bench.analyzer.faults.messages - before, stride)
    return [faults.survive_replacing(bench, fault, after, calibration) for after in steps]


CASES = [
    *((analyzer, {"vna": vna}, fault) for vna in ("pna-x", "zva") for fault in VNA_FAULTS),
    *(
        (prober, {"prober": name}, fault)
        for name in ("grbl", "sentio", "velox")
        for fault in faults.PROBER_FAULTS
    ),
    *((channel, options, fault) for options in SET_UPS for fault in VNA_FAULTS if fault != "front-panel"),
    *((kill, options, "kill") for options in (*SET_UPS, {"vna": "pna-x"}, {"vna": "zva"})),
    *(
        (replace, {"vna": vna}, fault)
        for vna in ("pna-x", "znb")
        for fault in ("dropped-connection", "queued-error")
    ),
]


def run(group, options: dict[str, str], fault: str, stride: int) -> Counter:
    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatedBench(folder, noise=False, **{"prober": "velox"} | options) as bench,
    ):
        return Counter(group(bench, fault, stride))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help="analyzer, prober, channel, kill or replace; all by default"
    )
    parser.add_argument("--stride", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=6)
    arguments = parser.parse_args()
    cases = [case for case in CASES if case[0].__name__ in arguments.groups or not arguments.groups]
    totals: dict[str, Counter] = {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = [pool.submit(run, *case, arguments.stride) for case in cases]
        for (group, options, fault), result in zip(cases, results, strict=True):
            print(
                f"{group.__name__:<10}{' '.join(options.values()):<18}{fault:<20}{dict(result.result())}",
                flush=True,
            )
            totals.setdefault(group.__name__, Counter()).update(result.result())
    for name, total in totals.items():
        print(f"Total, {name}: {dict(total)}")
