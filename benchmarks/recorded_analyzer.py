"""The real driver on a real socket, before an analyzer that answers from memory.

The simulator's physics would otherwise be counted as time to fetch.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tests.helpers import edit
from vnalab.bench.settings import read_bench
from vnalab.sequencer.events import ignore
from vnalab.simulators.bench import SimulatedBench
from vnalab.workflows.connecting import connected_analyzer


@contextmanager
def recorded_analyzer(points: int) -> Iterator[tuple[Callable[[], object], int]]:
    """Gives the call that triggers, fetches and checks one touchdown, and the bytes that it receives."""
    with tempfile.TemporaryDirectory() as folder, SimulatedBench(folder) as bench:
        edit(bench.bench_file, "points = 150", f"points = {points}")
        with connected_analyzer(read_bench(bench.bench_file), ignore) as (analyzer, _):
            analyzer.acquire()
            answer, replies = bench.analyzer.answer, {}

            def from_memory(message: bytes) -> bytes:
                if message not in replies:
                    replies[message] = answer(message)
                return replies[message]

            bench.analyzer.answer = from_memory
            try:
                analyzer.acquire()
                yield analyzer.acquire, sum(len(reply) for reply in replies.values() if reply)
            finally:
                bench.analyzer.answer = answer
