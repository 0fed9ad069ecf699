"""A link over pyvisa, with the workarounds that pyvisa-py's raw sockets need."""

import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa import constants, rname

from vnalab.drivers.links import LinkFault, LinkTimeout
from vnalab.errors import InputError, VnalabError
from vnalab.files.reading import reason

_CHUNK = 1 << 20
_WAIT_SLICE = 0.1
_LINE_CHUNK = 4096
_SOCKET_WRITE = 4096
_MORE_TO_COME = constants.StatusCode.success_max_count_read


class VisaLink:
    def __init__(self, resource: str, library: str, timeout: float) -> None:
        self.name = resource
        self._timeout = timeout
        self._resource: Any = None
        self._session: Any = None
        self._socket: socket.socket | None = None
        try:
            # A vendor's VISA also knows aliases, which are no resource strings.
            if library == "@py":
                rname.parse_resource_name(resource)
        except ValueError:
            example = "TCPIP0::192.0.2.10::5025::SOCKET"
            raise InputError(
                f"resource: '{resource}' is no VISA resource. Write it like {example}."
            ) from None
        try:
            self._manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError) as error:
            cause = reason(error).splitlines()[0]
            raise InputError(
                f"visa_library: '{library}' cannot be loaded ({cause}). Install it, or use @py."
            ) from None
        self.reopen()

    def reopen(self) -> None:
        reopening = self._resource is not None
        self.close()
        with self._faults("cannot be reached", self._timeout):
            self._resource = self._manager.open_resource(self.name, open_timeout=round(self._timeout * 1e3))
            self._resource.read_termination = "\n"
            self._resource.chunk_size = _CHUNK
            self._tune()
            # These buses keep a late reply in the instrument, where a new session would still find it.
            if reopening and self._resource.resource_class == "INSTR" and "hislip" not in self.name.lower():
                self._resource.clear()

    def write(self, data: bytes) -> None:
        with self._faults("did not take a command", self._timeout):
            self._resource.timeout = self._timeout * 1e3
            if self._socket is None:
                self._resource.write_raw(data)
                return
            # pyvisa-py would wait for ever on a peer that has stopped reading.
            for start in range(0, len(data), _SOCKET_WRITE):
                if not select.select([], [self._socket], [], self._timeout)[1]:
                    raise TimeoutError
                self._resource.write_raw(data[start : start + _SOCKET_WRITE])

    def read_line(self, timeout: float) -> bytes:
        with self._faults("did not answer", timeout):
            line = bytearray()
            for piece, ended in self._pieces(lambda: _LINE_CHUNK, timeout):
                line += piece
                if ended or len(line) > _CHUNK:
                    break
            return bytes(line)

    def read_exactly(self, count: int, timeout: float) -> bytes:
        with self._faults("did not send all of its data", timeout):
            # With the terminator on, each LF byte in the data would end a read and cost a round trip.
            self._resource.read_termination = None
            try:
                data = bytearray()
                for piece, _ in self._pieces(lambda: min(count - len(data), _CHUNK), timeout):
                    data.extend(piece)
                    if len(data) >= count:
                        break
                return bytes(data)
            finally:
                self._resource.read_termination = "\n"

    def close(self) -> None:
        # The manager stays open: pyvisa shares it with every other user of the same library.
        if self._resource is not None:
            # pyvisa-py would spend seconds on saying goodbye to a VXI-11 peer that has gone.
            channel = getattr(getattr(self._session, "interface", None), "sock", None)
            with suppress(OSError, ValueError):
                if channel and select.select([channel], [], [], 0)[0]:
                    channel.close()
            with suppress(Exception):
                self._resource.close()

    def _pieces(self, size: Callable[[], int], timeout: float) -> Iterator[tuple[bytes, bool]]:
        """Each with whether it ends the reply. pyvisa's own loops have no deadline, and spin on a short message."""
        deadline = time.monotonic() + timeout
        while (remaining := deadline - time.monotonic()) > 0:
            self._await_data(remaining)
            with self._resource.ignore_warning(_MORE_TO_COME):
                piece, status = self._resource.visalib.read(self._resource.session, size())
            if not piece:
                raise ConnectionError("the reply ended early")
            yield piece, status != _MORE_TO_COME or piece.endswith(b"\n")
        raise TimeoutError

    def _tune(self) -> None:
        """pyvisa-py leaves Nagle's algorithm on, which delays a query after a write by 40 ms.

        Its attribute for that is broken, so this reaches for its socket. Other libraries are left alone.
        """
        self._session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        interface = getattr(self._session, "interface", None)
        is_raw = isinstance(interface, socket.socket) and hasattr(self._session, "_pending_buffer")
        self._socket = interface if is_raw else None
        if self._socket is not None:
            # It also reports a refused connection as open.
            if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, "connection refused, or no route")
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._session.max_recv_size = _CHUNK

    def _await_data(self, timeout: float) -> None:
        """pyvisa-py spins on a closed socket until the timeout, so look for the end of the stream first."""
        self._resource.timeout = max(timeout * 1e3, 1)
        if self._socket is not None and not self._session._pending_buffer:
            deadline = time.monotonic() + timeout
            # In slices, because on Windows nothing interrupts a wait, not even the stop button.
            while not select.select([self._socket], [], [], min(timeout, _WAIT_SLICE))[0]:
                if time.monotonic() > deadline:
                    raise TimeoutError
            if not self._socket.recv(1, socket.MSG_PEEK):
                raise ConnectionError("the connection was closed")

    @contextmanager
    def _faults(self, what: str, timeout: float) -> Iterator[None]:
        try:
            yield
        except VnalabError:
            raise
        except Exception as error:  # Backends raise anything, down to a bare Exception.
            remedy = "Check its power, cable and address, and that remote control is on."
            code = getattr(error, "error_code", None)
            if isinstance(error, TimeoutError) or code == constants.StatusCode.error_timeout:
                raise LinkTimeout(f"{self.name} {what} within {timeout:.3g} s. {remedy}") from None
            raise LinkFault(f"{self.name} {what} ({' '.join(reason(error).split())}). {remedy}") from None
