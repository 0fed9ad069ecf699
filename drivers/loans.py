"""What a driver has changed on an analyzer, and how to put it back.

Each loan is written down before the change is made, so that the next run can settle it after a kill.
"""

import re
from dataclasses import dataclass, field

from pydantic import TypeAdapter, ValidationError

from vnalab.bench.instruments import same_instrument
from vnalab.drivers.links import Links
from vnalab.drivers.scpi import Rejected, Scpi

RF = "OUTP"

_PLAIN_REPLY = re.compile(r"[\w,+.-]+|'[^';]*'", re.ASCII)


@dataclass
class _Loan:
    """`left` is what `query` answered once the channel was ready. A `courtesy` may fail without harm."""

    undo: list[str]
    query: str = ""
    left: str = ""
    courtesy: bool = False


@dataclass
class _Journal:
    """`ready` says that each loan's `left` is up to date, and `has_traces` that ours are on the analyzer."""

    identity: str
    channel: int = 0
    ready: bool = False
    has_traces: bool = False
    loans: dict[str, _Loan] = field(default_factory=dict)


_JOURNAL = TypeAdapter(_Journal)


class Loans:
    def __init__(self, scpi: Scpi, identity: str, links: Links) -> None:
        self._scpi, self._links = scpi, links
        self._journal = _Journal(identity)

    def __contains__(self, key: str) -> bool:
        return key in self._journal.loans

    def __bool__(self) -> bool:
        return bool(self._journal.loans)

    @property
    def unfinished_channel(self) -> int:
        """One that is being made, and may still hold a trace that the analyzer gave it."""
        return self._journal.channel

    def borrow(self, header: str, value: str | None = None, of: str = "") -> None:
        """`of` is an argument that comes before the value, and that the query takes too."""
        query, command = (f"{header}? {of}", f"{header} {of},") if of else (f"{header}?", f"{header} ")
        if (key := f"{header} {of}".strip()) not in self:
            reply = self._scpi.query(query)
            if not (_PLAIN_REPLY.fullmatch(reply) and _is_one_line(reply)):
                raise self._scpi.garbled(query, reply)
            self.owe(key, command + reply, query=query)
        if value is not None:
            self._scpi.command(command + value)

    def owe(self, key: str, *undo: str, query: str = "", courtesy: bool = False) -> None:
        """Only the first debt under a key counts: it leads back to how the analyzer was found."""
        if key not in self:
            self._journal.loans[key] = _Loan(list(undo), query, courtesy=courtesy)
            self.changing()

    def changing(self, channel: int | None = None) -> None:
        self._journal.ready = False
        if channel is not None:
            self._journal.channel = channel
        self._save()

    def note_traces(self, *, exist: bool) -> None:
        self._journal.has_traces = exist
        self.changing()

    def ready(self) -> None:
        watched = [loan for loan in self._journal.loans.values() if loan.query]
        replies = self._scpi.replies([loan.query for loan in watched])
        for loan, reply in zip(watched, replies, strict=True):
            loan.left = reply
        self._journal.ready = True
        self._journal.channel = 0
        self._save()

    def inherit(self, traces_remain: bool) -> bool:
        """Takes on a killed run's loans, but for the settings that somebody has changed since."""
        try:
            found = _JOURNAL.validate_json(self._links.recall(self._scpi.link.name))
        except ValidationError:
            return False
        texts = [text for loan in found.loans.values() for text in (loan.query, *loan.undo)]
        was_preset = found.has_traces and not traces_remain
        if was_preset or not same_instrument(found.identity, self._journal.identity):
            return False
        if not all(map(_is_one_line, texts)):
            return False
        if found.ready:
            found.loans = {
                key: loan
                for key, loan in found.loans.items()
                if not loan.query or self._scpi.optional(loan.query) == loan.left
            }
        self._journal = found
        return bool(found.loans)

    def repay(self, rf_too: bool = True) -> list[str]:
        """With RF off, the latest first. Returns what the analyzer refused; RF then stays off."""
        loans, refused = self._journal.loans, []
        for key in [key for key in reversed(loans) if key != RF]:
            try:
                self._scpi.command(*loans[key].undo)
            except Rejected as error:
                refused += [] if loans[key].courtesy else self._again(loans[key], error)
            del loans[key]
        if rf_too and RF in loans:
            if not refused:
                self._scpi.command(*loans[RF].undo)
            del loans[RF]
        self.changing(0)
        return refused

    def _again(self, loan: _Loan, first: Rejected) -> list[str]:
        """The error may have been in the queue for another reason."""
        try:
            self._scpi.command(*loan.undo)
        except Rejected:
            return [str(first).removesuffix(" Run vnalab doctor.")]
        return []

    def _save(self) -> None:
        self._links.remember(self._scpi.link.name, _JOURNAL.dump_json(self._journal).decode() if self else "")


def _is_one_line(text: str) -> bool:
    return text.isascii() and text.isprintable()
