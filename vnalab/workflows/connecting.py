"""Opening a bench's instruments, and putting them back whatever happens."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Analyzer, Stimulus
from vnalab.bench.interrupts import termination_as_interrupt, uninterrupted
from vnalab.bench.settings import Bench
from vnalab.drivers.links import current_links
from vnalab.drivers.registry import open_analyzer, prober_opener
from vnalab.errors import InstrumentError, located
from vnalab.locks import exclusively, lock_file_for
from vnalab.quantities import show
from vnalab.rf.grid import describe_grid
from vnalab.sequencer.events import Listener, Notice


@contextmanager
def holding(*addresses: str) -> Iterator[None]:
    """Keep other vnalab processes on this computer away from these instruments."""
    with ExitStack() as stack:
        for address in addresses:
            busy = InstrumentError(f"{address} is in use by another vnalab process. Wait for it, or stop it.")
            stack.enter_context(exclusively(lock_file_for(address), busy))
        yield


@contextmanager
def connected_analyzer(bench: Bench, emit: Listener) -> Iterator[tuple[Analyzer, Stimulus]]:
    with termination_as_interrupt(), holding(bench.vna.resource):
        with located(bench.origin):
            analyzer = open_analyzer(bench, current_links())
        try:
            with located(bench.origin):
                stimulus = analyzer.configure(bench.sweep)
            emit(Notice(f"Analyzer: {analyzer.identity}"))
            emit(Notice(f"Sweep: {_describe(stimulus)}"))
            yield analyzer, stimulus
        finally:
            try:
                with uninterrupted():
                    analyzer.close()
            except InstrumentError as error:
                # What was measured is good, and an earlier error matters more than this one.
                emit(Notice(f"The analyzer could not be put back as it was: {error}"))


@contextmanager
def connected_chuck(bench: Bench, emit: Listener) -> Iterator[Chuck]:
    with termination_as_interrupt(), holding(bench.stage.address):
        with located(bench.origin):
            prober = prober_opener(bench.stage)(bench.stage, current_links())
        with closing(prober):
            emit(Notice("Lowering the chuck and finding its position"))
            with Chuck(prober, bench) as chuck:
                emit(Notice(f"Prober: {chuck.identity}"))
                yield chuck


def _describe(stimulus: Stimulus) -> str:
    averages = f", {stimulus.averages} averages" if stimulus.averages > 1 else ""
    bandwidth = show(stimulus.if_bandwidth, "Hz")
    return f"{describe_grid(stimulus.frequency)}, IF bandwidth {bandwidth}, {stimulus.power:g} dBm{averages}"
