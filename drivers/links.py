"""Links: the bytes to and from an instrument. A driver is handed its link and never opens a port itself."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Protocol

from vnalab.errors import InstrumentError
from vnalab.files.locks import lock_file_for


class LinkFault(InstrumentError):
    """The connection failed, or what came over it cannot be a reply. Reopen it before going on."""


class LinkTimeout(LinkFault):
    pass


class Link(Protocol):
    @property
    def name(self) -> str: ...

    def write(self, data: bytes) -> None: ...

    def read_line(self, timeout: float) -> bytes:
        """Up to and including the next LF."""

    def read_exactly(self, count: int, timeout: float) -> bytes: ...

    def reopen(self) -> None:
        """A fresh connection, on which no late reply to an earlier query can arrive."""

    def close(self) -> None: ...


class Links:
    """Opens links. Recording and replaying a transcript are subclasses."""

    def visa(self, resource: str, library: str, timeout: float) -> Link:
        from vnalab.drivers.visa_link import VisaLink

        return VisaLink(resource, library, timeout)

    def serial(self, port: str, baud_rate: int, timeout: float) -> Link:
        from vnalab.drivers.serial_link import SerialLink

        return SerialLink(port, baud_rate, timeout)

    def recall(self, resource: str) -> str:
        """What an earlier process has noted about an instrument, or nothing."""
        with suppress(OSError, ValueError):
            return _note_file(resource).read_text(encoding="utf-8")
        return ""

    def remember(self, resource: str, note: str) -> None:
        """It has to outlast a kill, not a power cut. A full disk must not keep the instrument from its work."""
        path = _note_file(resource)
        with suppress(OSError):
            if not note:
                path.unlink()
                return
            scratch = path.with_suffix(f".{uuid.uuid4().hex}")
            with scratch.open("x", encoding="utf-8") as stream:
                stream.write(note)
            scratch.chmod(0o644)
            scratch.replace(path)


@cache
def _note_file(resource: str) -> Path:
    from vnalab.drivers.addresses import names_for

    return lock_file_for(names_for(resource)[0]).with_suffix(".json")


_in_use = [Links()]


def current_links() -> Links:
    return _in_use[-1]


@contextmanager
def using_links(links: Links) -> Iterator[None]:
    """For the whole process, so that it also reaches the console's threads."""
    _in_use.append(links)
    try:
        yield
    finally:
        _in_use.remove(links)
