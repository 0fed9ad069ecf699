"""A link over pyserial: a COM port, a device file, or `socket://host:port`."""

import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import serial

from vnalab.drivers.links import LinkFault, LinkTimeout
from vnalab.errors import InputError
from vnalab.files.reading import reason

# Changing a port's timeout reconfigures it, which upsets some USB adapters. So it is short and fixed.
_POLL = 0.05
_CHUNK = 4096


class SerialLink:
    def __init__(self, port: str, baud_rate: int, timeout: float) -> None:
        self.name = port
        self._received = bytearray()
        self._is_socket = port.lower().startswith("socket://")
        wait = 0 if self._is_socket else _POLL
        try:
            self._port = serial.serial_for_url(
                port, baud_rate, timeout=wait, write_timeout=timeout, exclusive=True, do_not_open=True
            )
        except ValueError as error:
            raise InputError(
                f"port: '{port}' cannot be used ({error}). Write it like COM3 or /dev/ttyUSB0."
            ) from None
        self.reopen()

    def reopen(self) -> None:
        self.close()
        self._received.clear()
        with self._faults("cannot be reached"):
            self._port.open()

    def write(self, data: bytes) -> None:
        with self._faults("did not take a command"):
            self._port.write(data)

    def read_line(self, timeout: float) -> bytes:
        self._receive_until(lambda: b"\n" in self._received, timeout)
        return self._take(self._received.index(b"\n") + 1)

    def read_exactly(self, count: int, timeout: float) -> bytes:
        self._receive_until(lambda: len(self._received) >= count, timeout)
        return self._take(count)

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _receive_until(self, enough: Callable[[], bool], timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while not enough():
            if time.monotonic() > deadline:
                raise LinkTimeout(
                    f"{self.name} did not answer within {timeout:.3g} s. Check its power and cable."
                )
            with self._faults("was disconnected"):
                self._received += self._read_available()

    def _read_available(self) -> bytes:
        """pyserial's socket does not say how many bytes wait, and one at a time costs a millisecond a line."""
        if not self._is_socket:
            return bytes(self._port.read(max(1, self._port.in_waiting)))
        if not (data := self._port.read(_CHUNK)):
            select.select([self._port], [], [], _POLL)
        return bytes(data)

    def _take(self, count: int) -> bytes:
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    @contextmanager
    def _faults(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, TypeError) as error:
            remedy = "Check its power, cable and port name, and that no other program has it open."
            raise LinkFault(f"{self.name} {what} ({reason(error)}). {remedy}") from None
