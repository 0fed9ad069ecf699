"""Every fault at every message of a calibration. Run: python -m benchmarks.instrument_faults [STRIDE]

A run that ends with a wrong result, in contact or with probe damage stops the script. Most of its time is
spent waiting for timeouts, so the cases run side by side.
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.faults import ANALYZER_FAULTS, PROBER_FAULTS, message_counts, survive
from vnalab.simulators.bench import SimulatedBench

CASES = [
    *(("vna", name, fault) for name in ("pna-x", "zva") for fault in ANALYZER_FAULTS),
    *(("prober", name, fault) for name in ("grbl", "sentio", "velox") for fault in PROBER_FAULTS),
]


def sweep(instrument: str, name: str, fault: str, stride: int) -> Counter:
    options = {"prober": "velox"} | {instrument: name}
    with tempfile.TemporaryDirectory() as folder, SimulatedBench(folder, noise=False, **options) as bench:
        steps = range(0, message_counts(bench)[instrument], stride)
        return Counter(survive(bench, instrument, fault, after) for after in steps)


if __name__ == "__main__":
    stride = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with ProcessPoolExecutor(6) as pool:
        results = [pool.submit(sweep, *case, stride) for case in CASES]
        for (_, name, fault), result in zip(CASES, results, strict=True):
            print(f"{name:<8}{fault:<20}{dict(result.result())}", flush=True)
    print("Total:", dict(sum((result.result() for result in results), Counter())))
