"""The SCPI language: headers in long and short form, compound messages, blocks and the error queue."""

import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from vnalab.simulators.faults import Faults
from vnalab.simulators.operator import CALL, SimulatedOperator

Argument = str | bytes

ERRORS = {
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -161: "Invalid block data",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
}
_QUEUE_LENGTH = 100
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)\s*(GHZ|MHZ|KHZ|HZ|DBM|S)?")
_SCALES = {"GHZ": 1e9, "MHZ": 1e6, "KHZ": 1e3}
_SPECIAL = re.compile(rb"""[\n;,]|"[^"\n]*"|'[^'\n]*'|#[1-9]""")


class ScpiError(Exception):
    def __init__(self, code: int, text: str | None = None) -> None:
        self.code, self.text = code, text or ERRORS[code]


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@dataclass(frozen=True)
class Request:
    """One command: the numeric suffixes of its header, 1 where omitted, and its arguments."""

    suffixes: tuple[int, ...]
    arguments: Sequence[Argument]

    def word(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109)
        argument = self.arguments[index]
        if isinstance(argument, bytes):
            raise ScpiError(-104)
        return argument

    def text(self, index: int = 0) -> str:
        word = self.word(index)
        return word[1:-1] if word[:1] in ("'", '"') else word

    def number(self, index: int = 0, low: float = -1e99, high: float = 1e99) -> float:
        word = self.word(index).upper()
        if word in ("MIN", "MAX"):
            return low if word == "MIN" else high
        if not (match := _NUMBER.fullmatch(word)):
            raise ScpiError(-104)
        value = float(match[1]) * _SCALES.get(match[2], 1)
        if not low <= value <= high:
            raise ScpiError(-222)
        return value

    def flag(self, index: int = 0) -> bool:
        return self.choice(index, "ON", "OFF", "1", "0", "+1", "+0") in ("ON", "1", "+1")

    def choice(self, index: int, *keywords: str) -> str:
        word = self.word(index).upper()
        for keyword in keywords:
            if word in (keyword.upper(), short_form(keyword)):
                return short_form(keyword)
        raise ScpiError(-224)


Reply = str | bytes | bool | int | float | None
Handler = Callable[[Request], Reply]


def compile_header(pattern: str) -> re.Pattern[str]:
    """From the manuals' notation, such as SENSe#:AVERage[:STATe]?"""

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token[0].isalpha():
            return f"(?:{token.upper()}|{short_form(token)})"
        return {"#": r"(\d{0,4})", "[": "(?:", "]": ")?"}.get(token, re.escape(token))

    return re.compile(re.sub(r"[A-Za-z]+|.", translate, pattern))


def _tokens(data: bytes | bytearray) -> Iterator[tuple[bytes, int, int]]:
    """The separators and blocks outside quotes. A block's end may lie beyond what has arrived."""
    position = 0
    while match := _SPECIAL.search(data, position):
        position = match.end()
        if match[0][:1] == b"#":
            digits = bytes(data[position : position + int(match[0][1:])])
            start = position + int(match[0][1:])
            if digits.isdigit() or not digits:
                position = start + int(digits or 0)
                yield b"#", start, position
        elif len(match[0]) == 1:
            yield bytes(match[0]), match.start(), position


def message_length(data: bytes | bytearray) -> int:
    """The length of the first whole message, or 0. An LF inside a block does not end it."""
    return next((end for kind, _, end in _tokens(data) if kind == b"\n"), 0)


def split_message(message: bytes) -> Iterator[tuple[str, list[Argument]]]:
    parts: list[Argument] = []
    start, in_block = 0, False
    message += b"\n"
    for kind, first, after in _tokens(message):
        if kind == b"#":
            if after >= len(message):
                raise ScpiError(-161)
            parts.append(message[first:after])
        elif not in_block:
            parts.append(message[start:first].decode("latin-1").strip())
        start, in_block = after, kind == b"#"
        if kind in (b";", b"\n"):
            if parts and parts[0]:
                if isinstance(parts[0], bytes):
                    raise ScpiError(-161)
                header, *first_argument = parts[0].split(None, 1)
                yield header.upper(), [*first_argument, *parts[1:]]
            parts = []


class ScpiInstrument:
    """`rejected` keeps every command that queued an error, even after the queue has been read."""

    quote: ClassVar[str]

    def __init__(self, identity: str) -> None:
        self.identity = identity
        self.rejected: list[str] = []
        self.lock = threading.Condition()
        self._errors: deque[tuple[int, str]] = deque()
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._known: dict[str, tuple[Handler, tuple[int, ...]]] = {}
        self._completion_armed = False
        self.faults = Faults({})
        self.operator: SimulatedOperator | None = None
        self.on("*IDN?", lambda _: self.identity)
        self.options = ""
        self.on("*OPT?", lambda _: self.quoted(self.options))
        self.on("*CLS", lambda _: self._clear_status())
        self.on("*WAI", lambda _: self.wait_until_idle())
        self.on("*OPC?", lambda _: self._confirm_completion())
        self.on("*OPC", lambda _: setattr(self, "_completion_armed", True))
        self.on("*ESR?", lambda _: self._event_status())
        self.on("*ESE", lambda _: None)
        self.on("*SRE", lambda _: None)
        self.on("*STB?", lambda _: self.status_byte())
        self.on("SYSTem:ERRor[:NEXT]?", lambda _: self.next_error())

    def on(self, pattern: str, handler: Handler) -> None:
        self._handlers.append((compile_header(pattern), handler))
        self._known.clear()

    def answer(self, message: bytes) -> bytes | None:
        if self.operator and message.startswith(CALL):
            return self.operator.answer(message)
        return self.faults.exchange(self.execute, message)

    def execute(self, message: bytes) -> bytes | None:
        """The reply, if there is one. An error ends the message, and a failed query is not answered."""
        replies: list[bytes] = []
        with self.lock:
            path = header = ""
            try:
                for header, arguments in split_message(message):
                    if not header.startswith("*"):
                        header = header[1:] if header.startswith(":") else path + header
                        path = header[: header.rfind(":") + 1]
                    handler, suffixes = self._find(header)
                    if (reply := handler(Request(suffixes, arguments))) is not None:
                        replies.append(self._encode(reply))
                    else:
                        self.after_command()
            except ScpiError as error:
                self.rejected.append(header)
                self.queue_error(error.code, self.error_text(error, header))
        return b";".join(replies) + b"\n" if replies else None

    def after_command(self) -> None:
        """Each command takes effect before the next one of its message."""

    def queue_error(self, code: int, text: str) -> None:
        if len(self._errors) >= _QUEUE_LENGTH:
            self._errors[-1] = -350, ERRORS[-350]
        else:
            self._errors.append((code, text))

    def error_count(self) -> int:
        return len(self._errors)

    def next_error(self) -> str:
        code, text = self._errors.popleft() if self._errors else (0, "No error")
        return f'{self.format_number(code)},"{text}"'

    def status_byte(self) -> int:
        return 4 * bool(self._errors) + 32 * (self._completion_armed and not self.busy)

    def quoted(self, text: str) -> str:
        return self.quote + text + self.quote

    def wait_until_idle(self) -> None:
        self.lock.wait_for(lambda: not self.busy, 600)

    @property
    def busy(self) -> bool:
        return False

    def error_text(self, error: ScpiError, header: str) -> str:
        return error.text

    def format_number(self, value: float) -> str:
        raise NotImplementedError

    def _find(self, header: str) -> tuple[Handler, tuple[int, ...]]:
        if header not in self._known:
            for pattern, handler in reversed(self._handlers):
                if match := pattern.fullmatch(header):
                    self._known[header] = handler, tuple(int(suffix or 1) for suffix in match.groups())
                    break
            else:
                raise ScpiError(-113)
        return self._known[header]

    def _encode(self, reply: str | bytes | float) -> bytes:
        if isinstance(reply, bool):
            return b"1" if reply else b"0"
        if isinstance(reply, int | float):
            reply = self.format_number(reply)
        return reply.encode("latin-1") if isinstance(reply, str) else reply

    def _confirm_completion(self) -> int:
        self.wait_until_idle()
        return 1

    def _clear_status(self) -> None:
        self._errors.clear()
        self._completion_armed = False

    def _event_status(self) -> int:
        complete = self._completion_armed and not self.busy
        self._completion_armed &= not complete
        return int(complete)
