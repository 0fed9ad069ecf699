"""As much of VXI-11's core channel as a client needs. There is no port mapper: the resource names the port."""

import socket
import struct
from concurrent.futures import Future, ThreadPoolExecutor

from vnalab.simulators.scpi import ScpiInstrument
from vnalab.simulators.servers import receive_exactly

_CREATE_LINK, _WRITE, _READ, _READ_STATUS, _CLEAR, _DESTROY_LINK = 10, 11, 12, 13, 15, 23
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_BY_COUNT, _BY_TERMINATOR, _BY_END = 1, 2, 4
_NOT_SUPPORTED, _TIMEOUT = 8, 15
_LAST_FRAGMENT = 1 << 31
_LARGEST_MESSAGE = 1 << 20


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _opaque(data: bytes) -> bytes:
    return _words(len(data)) + data + bytes(-len(data) % 4)


def serve_vxi11(instrument: ScpiInstrument, connection: socket.socket) -> None:
    # A write returns at once, while the instrument may take a whole sweep over it.
    with ThreadPoolExecutor(1) as worker:
        link = _Link(instrument, worker)
        while True:
            call = _record(connection)
            identifier, *_, procedure = struct.unpack_from(">6I", call)
            start = 24
            for _ in ("credentials", "verifier"):
                length = struct.unpack_from(">I", call, start + 4)[0]
                start += 8 + length + -length % 4
            reply = _words(identifier, 1, 0, 0, 0, 0) + link.call(procedure, call[start:])
            connection.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)


def _record(connection: socket.socket) -> bytes:
    record, header = b"", 0
    while not header & _LAST_FRAGMENT:
        (header,) = struct.unpack(">I", receive_exactly(connection, 4))
        if (length := header & ~_LAST_FRAGMENT) > 2 * _LARGEST_MESSAGE:
            raise EOFError
        record += receive_exactly(connection, length)
    return record


class _Link:
    def __init__(self, instrument: ScpiInstrument, worker: ThreadPoolExecutor) -> None:
        self._instrument, self._worker = instrument, worker
        self._message, self._reply = b"", b""
        self._pending: Future[bytes | None] | None = None

    def call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _LARGEST_MESSAGE)
        if procedure == _WRITE:
            *_, flags, length = struct.unpack_from(">5I", arguments)
            self._write(arguments[20 : 20 + length], bool(flags & _END_FLAG))
            return _words(0, length)
        if procedure == _READ:
            _, size, timeout, _, flags, terminator = struct.unpack_from(">6I", arguments)
            return self._read(size, timeout / 1e3, terminator & 0xFF if flags & _TERMINATOR_FLAG else None)
        if procedure == _READ_STATUS:
            return _words(0, self._instrument.status_byte())
        if procedure in (_CLEAR, _DESTROY_LINK):
            self._message, self._reply, self._pending = b"", b"", None
            return _words(0)
        return _words(_NOT_SUPPORTED)

    def _write(self, data: bytes, end: bool) -> None:
        self._message += data
        if end:
            earlier = self._pending

            def answer(message: bytes) -> bytes | None:
                if earlier is not None:
                    earlier.result()  # A dropped connection takes the later messages with it.
                return self._instrument.answer(message)

            self._pending, self._message, self._reply = self._worker.submit(answer, self._message), b"", b""

    def _read(self, size: int, timeout: float, terminator: int | None) -> bytes:
        if self._pending is not None:
            try:
                self._reply, self._pending = self._pending.result(min(timeout, 3600)) or b"", None
            except TimeoutError:
                self._reply = b""
        if not self._reply:
            return _words(_TIMEOUT, 0) + _opaque(b"")
        data, reason = self._reply[:size], 0
        if terminator is not None and terminator in data:
            data, reason = data[: data.index(terminator) + 1], _BY_TERMINATOR
        self._reply = self._reply[len(data) :]
        reason |= _BY_COUNT * (len(data) == size) | _BY_END * (not self._reply)
        return _words(0, reason) + _opaque(data)
