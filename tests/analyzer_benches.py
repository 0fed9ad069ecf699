"""Steps that the tests of an analyzer's set-up share. Sweeps are short and nothing moves, to keep them quick."""

import numpy as np

import vnalab
from tests.helpers import run_folder, update_table
from vnalab.bench.settings import read_bench
from vnalab.sequencer.operator import Answer
from vnalab.workflows.connecting import connected_analyzer


class Hands:
    """An operator who lands the probes on each standard."""

    def __init__(self, bench):
        self._bench = bench

    def ask(self, prompt):
        if prompt.standard:
            self._bench.place(prompt.standard)
        return Answer()


def set_keys(bench, table="sweep", **values):
    update_table(bench.bench_file, (table,), values)


def at_panel(bench, commands):
    """What the operator does at the analyzer."""
    rejected = len(bench.analyzer.rejected)
    reply = bench.analyzer.execute(commands.encode())
    assert bench.analyzer.rejected[rejected:] == []
    return reply and reply.decode().strip()


def opened(bench, said=None):
    said = [] if said is None else said
    return connected_analyzer(read_bench(bench.bench_file), lambda event: said.append(event.message))


def sweep_once(bench, device="amplifier"):
    """Returns all that was said."""
    said = []
    bench.place(device)
    with opened(bench, said) as (analyzer, _):
        analyzer.acquire()
        bench.place(None)
    return "\n".join(said)


def by_hand(bench, method="lrm", name="run"):
    folder = run_folder(bench, name)
    return vnalab.calibrate(
        bench.bench_file, bench.kit_file, method, folder, manual=True, operator=Hands(bench)
    )


def error_of(bench, calibration, device="amplifier", **options):
    bench.place(device)
    result = vnalab.measure(bench.bench_file, calibration, **options)
    return np.abs(result.s - bench.truth(device, result.f)).max()
