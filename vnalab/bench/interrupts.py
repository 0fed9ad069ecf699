"""Turning requests to terminate into exceptions, and holding them back while the chuck separates."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
# Windows's events for a closed window, a log-off and a shut-down. It ends the process 5 s after the first.
_CLOSING_EVENTS = (2, 5, 6)
_TIME_TO_CLOSE = 4.8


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
    with _handled(untouched, signal.default_int_handler), _closed_window_as_interrupt():
        yield


def _windows_console() -> tuple[Any, Any] | None:
    """SetConsoleCtrlHandler, and the type of function that it takes."""
    if sys.platform == "win32":
        return ctypes.windll.kernel32.SetConsoleCtrlHandler, ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
    return None


@contextmanager
def _closed_window_as_interrupt() -> Iterator[None]:
    """Windows ends a process as soon as its handler returns, so this one waits for the end of the block."""
    console = _windows_console()
    if console is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    register, function_type = console
    cleaned_up = threading.Event()

    def on_event(event: int) -> bool:
        if event not in _CLOSING_EVENTS:
            return False
        signal.raise_signal(signal.SIGINT)
        cleaned_up.wait(_TIME_TO_CLOSE)
        return True

    handler = function_type(on_event)
    register(handler, True)
    try:
        yield
    finally:
        cleaned_up.set()
        register(handler, False)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An interrupt takes effect only after the block. Every wait inside must have a deadline."""
    received: list[int] = []
    heeded = [n for n in (signal.SIGINT, *_TERMINATING) if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    with _handled(heeded, lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])
