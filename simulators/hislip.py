"""As much of HiSLIP (IVI-6.1) as a client needs to query, poll and clear."""

import socket
import struct
from itertools import count

from vnalab.simulators.scpi import ScpiInstrument
from vnalab.simulators.servers import receive_exactly

_HEADER = struct.Struct(">2sBBIQ")
_INITIALIZE, _ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 3, 6, 7, 8
_MAX_MESSAGE_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR, _STATUS_QUERY = 15, 17, 19, 21
_VERSION = 0x0100
_LARGEST_MESSAGE = 1 << 20

_sessions = count(1)


def serve_hislip(instrument: ScpiInstrument, connection: socket.socket) -> None:
    """Serves either of a session's two connections: the message types do not overlap."""

    def send(kind: int, control: int = 0, parameter: int = 0, payload: bytes = b"") -> None:
        connection.sendall(_HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)

    message = b""
    while True:
        prologue, kind, _, parameter, length = _HEADER.unpack(receive_exactly(connection, _HEADER.size))
        if prologue != b"HS" or length > _LARGEST_MESSAGE:
            return
        payload = receive_exactly(connection, length)
        if kind == _DATA:
            message += payload
        elif kind == _DATA_END:
            reply, message = instrument.answer(message + payload) or b"", b""
            for start in range(0, len(reply), _LARGEST_MESSAGE // 2):
                end = start + _LARGEST_MESSAGE // 2
                send(_DATA_END if end >= len(reply) else _DATA, 0, parameter, reply[start:end])
        elif kind == _INITIALIZE:
            send(kind + 1, 0, _VERSION << 16 | next(_sessions) & 0xFFFF)
        elif kind == _MAX_MESSAGE_SIZE:
            send(kind + 1, payload=struct.pack(">Q", _LARGEST_MESSAGE))
        elif kind == _STATUS_QUERY:
            send(kind + 1, instrument.status_byte())
        elif kind == _ASYNC_CLEAR:
            send(23)
        elif kind in (_ASYNC_INITIALIZE, _CLEAR_COMPLETE):
            message = b""
            send(kind + 1)
        else:
            send(_ERROR, 1, payload=b"Unrecognized message type")
