"""Making room for hands."""

from vnalab.bench.settings import read_bench
from vnalab.files.reading import PathLike
from vnalab.sequencer.events import Listener, ignore
from vnalab.workflows.connecting import connected_chuck


def park(bench: PathLike, *, on_event: Listener | None = None) -> str:
    """Lower the chuck far below the probes, so that a substrate can be handled. Returns how far, in words."""
    with connected_chuck(read_bench(bench), on_event or ignore) as chuck:
        return chuck.park()
