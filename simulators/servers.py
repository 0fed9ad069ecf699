"""TCP servers on the loopback address, and a pseudo-terminal, in front of the simulated instruments."""

import os
import select
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from vnalab.errors import InputError
from vnalab.files.reading import reason
from vnalab.simulators.faults import Faults
from vnalab.simulators.grbl import GrblController
from vnalab.simulators.scpi import ScpiInstrument, message_length

HOST = "127.0.0.1"


class TcpServer:
    """Runs `serve` for each connection, in a thread of its own."""

    def __init__(self, serve: Callable[[socket.socket], None], port: int = 0) -> None:
        self._serve = serve
        self._connections: set[socket.socket] = set()
        self._closed = False
        try:
            self._listener = socket.create_server((HOST, port))
        except (OSError, OverflowError) as error:
            raise InputError(f"Port {port} cannot be served ({reason(error)}). Choose another.") from None
        self.port: int = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        # A connection is the one portable way to wake a thread that waits in accept.
        with suppress(OSError):
            socket.create_connection((HOST, self.port), 1).close()
        self._thread.join(5)
        self._listener.close()
        self.drop_connections()

    def drop_connections(self) -> None:
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        while not self._closed:
            with suppress(OSError):
                connection, _ = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connections.add(connection)
                threading.Thread(target=self._converse, args=(connection,), daemon=True).start()

    def _converse(self, connection: socket.socket) -> None:
        with connection, suppress(OSError, EOFError, struct.error):
            if not self._closed:
                self._serve(connection)
        self._connections.discard(connection)


def messages(connection: socket.socket, length: Callable[[bytearray], int]) -> Iterator[bytes]:
    """Whole messages, without their final LF, until the client closes."""
    received = bytearray()
    while data := connection.recv(1 << 16):
        received += data
        while size := length(received):
            message = bytes(received[: size - 1])
            del received[:size]
            yield message


def receive_exactly(connection: socket.socket, count: int) -> bytes:
    received = bytearray()
    while len(received) < count:
        if not (data := connection.recv(count - len(received))):
            raise EOFError
        received += data
    return bytes(received)


def serve_raw_socket(instrument: ScpiInstrument, connection: socket.socket) -> None:
    for message in messages(connection, message_length):
        if reply := instrument.answer(message + b"\n"):
            connection.sendall(reply)


def serve_lines(faults: Faults, execute: Callable[[bytes], bytes | None], connection: socket.socket) -> None:
    for line in messages(connection, lambda received: received.find(b"\n") + 1):
        if reply := faults.exchange(execute, line):
            connection.sendall(reply)


def serve_serial(controller: GrblController, connection: socket.socket) -> None:
    def send(data: bytes) -> None:
        with suppress(OSError):
            connection.sendall(controller.faults.on_reply(data))

    controller.connect(send)
    while data := connection.recv(4096):
        controller.faults.on_message()
        controller.feed(data)


class PseudoTerminal:
    """The stage behind a device file, as on a board that does not reboot when it is opened. POSIX only."""

    def __init__(self, controller: GrblController) -> None:
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path = os.ttyname(self._slave)
        self._closed = False
        controller.connect(self._send, reboot=False)
        self._thread = threading.Thread(target=self._pump, args=(controller,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed = True
        self._thread.join(5)
        os.close(self._master)
        os.close(self._slave)

    def _send(self, data: bytes) -> None:
        if not self._closed:
            os.write(self._master, data)

    def _pump(self, controller: GrblController) -> None:
        while not self._closed:
            if select.select([self._master], [], [], 0.05)[0]:
                controller.feed(os.read(self._master, 4096))
