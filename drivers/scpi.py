"""SCPI over a link: queries, binary blocks and the error queue."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from vnalab.drivers.links import Link, LinkFault, LinkTimeout
from vnalab.errors import InstrumentError
from vnalab.rf.arrays import Complex, Real

# The format is one setting for the whole instrument, so it goes with every transfer.
BINARY = "FORM:DATA REAL,64;:FORM:BORD SWAP"

_MAX_BLOCK_BYTES = 1 << 30
_SLOWEST_BYTES_PER_SECOND = 100e3
_MAX_QUEUED_ERRORS = 100
# SCPI writes infinity as this, and "not a number" as 9.91E37.
_INFINITY = 9.9e37

_UNDEFINED_HEADER = "-113"
# Asking for the error of a query that is still pending causes these.
_OF_OUR_OWN_MAKING = ("-410", "-420")
_LONGEST_INQUIRY = 2.0
_ERROR_ENTRY = re.compile(r'([+-]?[0-9]{1,9})\s*,\s*".*', re.DOTALL)

Reply = TypeVar("Reply")


class Rejected(InstrumentError):
    """The instrument queued an error."""


class UnknownQuery(Rejected):
    """The instrument does not know the query, so asking again is of no use."""


class Scpi:
    def __init__(self, link: Link, timeout: float) -> None:
        self.link = link
        self.timeout = timeout
        self.reply_pending = False

    def write(self, message: str | bytes) -> None:
        # After a timeout or an interrupt, the old reply could pass for the next one.
        if self.reply_pending:
            self.link.reopen()
        self.reply_pending = True
        self.link.write((message.encode("ascii") if isinstance(message, str) else message) + b"\n")
        self.reply_pending = False

    def command(self, *commands: str) -> None:
        """Send each command, and raise if the instrument queues an error for it."""
        for command in commands:
            self.write(command)
            self.check_errors(f"after {command}")

    def query(self, query: str, timeout: float | None = None) -> str:
        return self._exchange(query, lambda: self._read_text(timeout or self.timeout))

    def number(self, query: str, timeout: float | None = None) -> float:
        reply = self.query(query, timeout)
        try:
            if abs(value := float(reply)) < _INFINITY:
                return value
        except ValueError:
            pass
        raise self.garbled(query, reply)

    def replies(self, queries: Sequence[str]) -> list[str]:
        """To several queries, in one round trip."""
        replies = self.query(";:".join(queries)).split(";")
        if len(replies) != len(queries):
            self.check_errors(f"after {queries[min(len(replies), len(queries) - 1)]}")
            raise self.garbled(f"{len(queries)} queries", f"{len(replies)} replies")
        return replies

    def optional(self, query: str) -> str | None:
        """None if the instrument rejects the query, as for an option that it lacks.

        A rejected query gets no reply, so one that does goes ahead of it, and nothing is waited for.
        """
        try:
            status, _, reply = self.query(f"*STB?;:{query}").partition(";")
        except Rejected:
            return None
        if not status.lstrip("+").isdecimal():
            raise self.garbled(query, status)
        if not reply and not self.errors():
            raise self.garbled(query, "neither a reply nor an error")
        return reply or None

    def strings(self, query: str) -> list[str]:
        """A quoted, comma-separated catalogue."""
        return [item.strip() for item in self.query(query).strip("'\"").split(",") if item.strip()]

    def floats(self, query: str) -> Real:
        return self._exchange(f"{BINARY};:{query}", lambda: self._read_block(query))

    def complexes(self, query: str) -> Complex:
        values = self.floats(query)
        if len(values) % 2:
            raise self.garbled(query, f"{len(values)} numbers, which are no pairs")
        return values.view("<c16")

    def write_complexes(self, command: str, values: Complex) -> None:
        data = np.ascontiguousarray(values, "<c16").tobytes()
        self.write(f"{BINARY};:{command},#{len(str(len(data)))}{len(data)}".encode("ascii") + data)
        self.check_errors(f"after {command}")

    def errors(self) -> list[str]:
        found: list[str] = []
        while len(found) < _MAX_QUEUED_ERRORS:
            reply = self.query("SYST:ERR?")
            if not re.fullmatch(r"[+-]?[0-9]{1,9}", number := reply.partition(",")[0].strip()):
                raise self.garbled("SYST:ERR?", reply)
            if int(number) == 0:
                break
            found.append(reply[:200])
        return found

    def check_errors(self, when: str) -> None:
        if found := self.errors():
            raise Rejected(f"{self.link.name} reported {'; '.join(found[:3])} {when}. Run vnalab doctor.")

    def garbled(self, query: str, reply: object) -> LinkFault:
        self.reply_pending = True
        return LinkFault(f"{self.link.name} answered {query} with {reply!r:.80}. Run vnalab doctor.")

    def _exchange(self, query: str, read: Callable[[], Reply]) -> Reply:
        self.write(query)
        self.reply_pending = True
        try:
            reply = read()
        except LinkTimeout as error:
            raise self._explain_silence(query.removeprefix(BINARY + ";:"), error) from None
        self.reply_pending = False
        return reply

    def _explain_silence(self, query: str, timeout: LinkTimeout) -> InstrumentError:
        """The instrument's own error, read before anything clears it. Only a dead link blames the cable."""
        name, found = self.link.name, None
        # On the same connection first, in case that each has an error queue of its own.
        for reopen in (False, True):
            with suppress(LinkFault):
                if found is None:
                    found = self._inquire(reopen)
        if found is None:
            return LinkTimeout(f"{timeout} (The query was {query:.80}.)")
        if not found:
            return LinkTimeout(
                f"{name} is connected and reports no error, but did not answer {query:.80} in time. Look for a "
                "dialog or a waiting trigger on its screen, or raise vna.timeout."
            )
        kind = UnknownQuery if found[0].startswith(_UNDEFINED_HEADER) else Rejected
        return kind(
            f"{name} reported {'; '.join(found[:3])} in place of a reply to {query:.80}. Run vnalab doctor."
        )

    def _inquire(self, reopen: bool) -> list[str] | None:
        """The error queue, or None if something else comes, such as the late reply."""
        if reopen:
            self.link.reopen()
        found: list[str] = []
        for _ in range(_MAX_QUEUED_ERRORS):
            self.link.write(b"SYST:ERR?\n")
            reply = self._read_text(min(self.timeout, _LONGEST_INQUIRY))
            if not (entry := _ERROR_ENTRY.fullmatch(reply)):
                return None
            if int(entry[1]) == 0:
                break
            if entry[1] not in _OF_OUR_OWN_MAKING:
                found.append(" ".join(reply[:200].split()))
        return found

    def _read_text(self, timeout: float) -> str:
        reply = self.link.read_line(timeout)
        # R&S quotes the offending command in its error text, line feed included.
        for _ in range(10):
            if reply.count(b'"') % 2 == 0:
                break
            reply += self.link.read_line(self.timeout)
        return reply.decode("ascii", "replace").strip()

    def _read_block(self, query: str) -> Real:
        head = self.link.read_exactly(2, self.timeout)
        if head[:1] != b"#" or not b"1" <= head[1:] <= b"9":
            raise self.garbled(query, head)
        digits = self.link.read_exactly(int(head[1:]), self.timeout)
        if not digits.isdigit() or int(digits) % 8 or int(digits) > _MAX_BLOCK_BYTES:
            raise self.garbled(query, head + digits)
        length = int(digits)
        data = self.link.read_exactly(length + 1, self.timeout + length / _SLOWEST_BYTES_PER_SECOND)
        if data[length:] != b"\n":
            raise self.garbled(query, "a block that does not end where its header says")
        return np.frombuffer(data, "<f8", length // 8)
