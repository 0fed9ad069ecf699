"""The operator is one more device, so that a browser or a test can stand in for the terminal."""

from dataclasses import dataclass
from typing import Literal, Protocol

from vnalab.errors import Stopped


@dataclass(frozen=True)
class Prompt:
    """A `routine` prompt only paces the run. Any other needs a person's hands or eyes.

    `standard` is the one about to be measured, if any. `measured` are those that can be redone.
    With `retry`, that standard has just failed its checks.
    """

    text: str
    routine: bool
    standard: str | None = None
    measured: tuple[str, ...] = ()
    retry: bool = False


@dataclass(frozen=True)
class Answer:
    """`back` measures the latest standard again, and `redo` the one that `standard` names.

    `keep` accepts a touchdown that has failed its checks.
    """

    action: Literal["proceed", "back", "redo", "keep", "stop"] = "proceed"
    standard: str | None = None


class Operator(Protocol):
    def ask(self, prompt: Prompt) -> Answer: ...


class Unattended:
    """Answers routine prompts, and stops the run at any other."""

    def ask(self, prompt: Prompt) -> Answer:
        if not prompt.routine:
            raise Stopped(f"An operator is needed: {prompt.text}")
        return Answer()
