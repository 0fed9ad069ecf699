"""Turning requests to terminate into exceptions, and holding them back while the chuck separates."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def _handled(numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    # Only the main thread receives signals, or may set their handlers.
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """SIGTERM and a closed terminal act like Ctrl-C, so that clean-up runs. Others' handlers stay."""
    untouched = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    with _handled(untouched, signal.default_int_handler):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interrupt takes effect only after the block. Every wait inside must have a deadline."""
    received: list[int] = []
    heeded = [n for n in (signal.SIGINT, *_TERMINATING) if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    with _handled(heeded, lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])
