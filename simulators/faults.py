"""Faults to order. Each waits for a number of messages to its instrument, and then strikes once."""

import threading
import time
from collections.abc import Callable, Mapping

from vnalab.errors import InputError, did_you_mean


class Dropped(OSError):
    """Ends the connection that it is raised in."""


class Faults:
    """`struck` lists what has happened, and `messages` counts what the instrument has been sent.

    An effect returns False while the time is not ripe, as for a reset in motion while nothing moves.
    """

    def __init__(self, effects: Mapping[str, Callable[[], bool | None]], blocks: bool = False) -> None:
        self.messages = 0
        self.lateness = 12.0
        self.struck: list[str] = []
        self.names = ["dropped-connection", "late-reply", *(["truncated-block"] if blocks else []), *effects]
        self._effects = effects
        self._armed: list[tuple[str, int]] = []
        self._lock = threading.Lock()

    def inject(self, name: str, after: int = 0) -> None:
        if name not in self.names:
            raise InputError(f"There is no fault '{name}'. {did_you_mean(name, self.names)}")
        with self._lock:
            self._armed.append((name, self.messages + after))

    def disarm(self) -> None:
        with self._lock:
            self._armed.clear()

    def on_message(self) -> None:
        self.messages += 1
        if self._strikes("dropped-connection"):
            raise Dropped
        self.apply_effects()

    def apply_effects(self) -> None:
        for name, effect in self._effects.items():
            self._strikes(name, effect)

    def on_reply(self, reply: bytes) -> bytes:
        if self._strikes("late-reply"):
            time.sleep(self.lateness)
        if reply.startswith(b"#") and self._strikes("truncated-block"):
            return reply[: len(reply) // 2]
        return reply

    def exchange(self, execute: Callable[[bytes], bytes | None], message: bytes) -> bytes | None:
        self.on_message()
        reply = execute(message)
        return reply and self.on_reply(reply)

    def _strikes(self, name: str, effect: Callable[[], bool | None] = lambda: True) -> bool:
        with self._lock:
            due = next((item for item in self._armed if item[0] == name and self.messages > item[1]), None)
            if due is None:
                return False
            self._armed.remove(due)
        if effect() is False:
            self._armed.append(due)
            return False
        self.struck.append(name)
        return True
