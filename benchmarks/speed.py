"""vnalab beside its peers, on the same data. Run: python -m benchmarks.speed [WORD ...]

Words choose rows by name. Each time is the best of several, taken in turns with the peer's.
"""

import gc
import multiprocessing
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import vnalab
from benchmarks import peers, srm_study
from benchmarks.recorded_analyzer import recorded_analyzer

SIZES = (1_001, 10_001)
CASES: dict[str, tuple[Callable[[int], peers.Case], float]] = {
    "LRM": (partial(peers.lumped, "lrm", "LRM"), 15),
    "LRMM": (partial(peers.lumped, "lrmm", "LRM"), 15),
    "LRRM": (partial(peers.lumped, "lrrm", "LRRM"), 15),
    "SOLR": (partial(peers.lumped, "solr", "UnknownThru"), 15),
    "SRM": (partial(peers.lumped, "srm", "LRM"), 8),
    "SRM, half network": (partial(peers.lumped, "srm-half", "LRM"), 8),
    "Multiline TRL": (peers.multiline, 50),
    "SOLT": (peers.solt, 1),
    "Full-leaky": (peers.full_leaky, 3),
    "Half-leaky": (peers.half_leaky, 5),
    "Applying": (peers.applying, 2),
}


def best_times(*makers: peers.Maker, seconds: float = 1.5) -> list[float]:
    """Turns keep a change in the machine's load from favouring one side."""
    best, turns = [np.inf] * len(makers), 3
    for _ in range(turns):
        for index, make in enumerate(makers):
            gc.collect()
            end = time.perf_counter() + seconds / turns / len(makers)
            while True:
                call = make()
                start = time.perf_counter()
                call()
                now = time.perf_counter()
                best[index] = min(best[index], now - start)
                if now > end:
                    break
    return best


def row(work: str, points: object, ours: float, peer: str, theirs: float, target: float, remark: str) -> None:
    ratio = theirs / ours
    cells = [work, points, f"{ours * 1e3:.4g}", peer, f"{theirs * 1e3:.4g}", f"{ratio:.1f}", f"{target:g}"]
    print("|", " | ".join(map(str, [*cells, "yes" if ratio >= target else "NO", remark])), "|", flush=True)


def solvers(name: str) -> None:
    build, target = CASES[name]
    for points in SIZES:
        case = build(points)
        ours, *theirs = best_times(case.ours, *case.peers.values())
        fastest, peer = min(zip(theirs, case.peers, strict=True))
        row(name, points, ours, peer, fastest, target, f"error {case.error:.0e}")


@contextmanager
def bare_socket(size: int) -> Iterator[Callable[[], None]]:
    """Gives a call that asks for `size` bytes and reads them."""
    payload, buffer = bytes(size), memoryview(bytearray(size))
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve() -> None:
            with server.accept()[0] as peer:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while peer.recv(1):
                    peer.sendall(payload)

        threading.Thread(target=serve, daemon=True).start()
        with socket.create_connection(server.getsockname(), timeout=10) as client:

            def read() -> None:
                client.sendall(b"?")
                done = 0
                while done < size:
                    done += client.recv_into(buffer[done:])

            yield read


def fetching() -> None:
    for points in SIZES:
        with recorded_analyzer(points) as (acquire, size), bare_socket(size) as read:
            ours, bare = best_times(lambda: acquire, lambda: read)
        row("Fetching", points, ours, "bare socket + 5 ms", bare + 5e-3, 0.5, f"{size / 1e3:.0f} kB")


def monte_carlo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        calibration, device, kit = srm_study.prepare("srm", folder)
        study = partial(vnalab.uncertainty, calibration, device, runs=5000, kit=kit)
        lrm = peers.scikit_rf(peers.sweep(150), "LRM")

        def fifty() -> Callable[[], object]:
            runs = [lrm() for _ in range(50)]
            return lambda: [run() for run in runs]

        ours, theirs = best_times(lambda: study, fifty)
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        memory = f"the whole process takes {pool.apply(megabytes_of_a_study):.0f} MB"
    row("Monte Carlo, 5,000 runs", 150, ours, "scikit-rf LRM × 5,000", theirs * 100, 8, memory)


def megabytes_of_a_study() -> float:
    with tempfile.TemporaryDirectory() as folder:
        calibration, device, kit = srm_study.prepare("srm", folder)
        vnalab.uncertainty(calibration, device, runs=5000, kit=kit)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def start_up() -> None:
    def running(*command: object) -> peers.Maker:
        return lambda: partial(subprocess.run, command, check=True, capture_output=True)

    ours, numpy = best_times(
        running(Path(sys.executable).with_name("vnalab"), "--help"),
        running(sys.executable, "-c", "import numpy"),
        seconds=4,
    )
    row("vnalab --help", "", ours, "import numpy", numpy, 0.5, "")


def peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth() -> None:
    """The verdict is worked out when it is first read, so it is timed apart."""
    print("\n| Work | Time, 100,001 over 10,001 points | Memory, likewise | Verdict at 1,001 points, ms |")
    print("|---|---|---|---|")
    for name in ("LRM", "LRRM", "SRM", "Multiline TRL", "SOLT", "Half-leaky", "Full-leaky"):
        coarse, small, large = (CASES[name][0](points).ours for points in (*SIZES, 100_001))
        times, peaks = best_times(small, large), [peak_megabytes(make()) for make in (small, large)]
        (verdict,) = best_times(lambda solve=coarse: solve()().report)
        cells = f"{times[1] / times[0]:.1f} | {peaks[1] / peaks[0]:.1f} | {verdict * 1e3:.0f}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Work | Points | vnalab, ms | Peer | Peer, ms | Times faster | Target | Met | |")
    print("|---" * 9 + "|")
    parts = {name: partial(solvers, name) for name in CASES}
    parts |= {"Fetching": fetching, "Monte Carlo": monte_carlo, "Start-up": start_up, "Growth": growth}
    for name, part in parts.items():
        if not sys.argv[1:] or any(name.lower().startswith(word.lower()) for word in sys.argv[1:]):
            part()
