"""The operator is one more device, so that a browser or a test can stand in for the terminal."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol

from vnalab.errors import Stopped


@dataclass(frozen=True)
class Prompt:
    """A `routine` prompt only paces the run. Any other needs a person's hands or eyes.

    `standard` is the one about to be measured, if any. `measured` are those that can be redone.
    With `retry`, that standard has just failed its checks.
    Before going on, the probes are to be `spacing` apart, and with `under_probes` a substrate is to be handled.
    """

    text: str
    routine: bool
    standard: str | None = None
    measured: tuple[str, ...] = ()
    retry: bool = False
    spacing: float | None = None
    under_probes: bool = False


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


class Hands(Protocol):
    """Somebody at the bench besides the operator. The simulated bench has such a person."""

    def are_there(self) -> bool: ...

    def set_spacing(self, spacing: float) -> None: ...

    def set_up_for_wafer(self) -> None:
        """For a wafer whose file does not give its spacing."""

    def handle_substrate(self) -> None: ...


class Helped:
    """An operator whose handwork is done by others. All that is left of such a prompt is to pace a calibration."""

    def __init__(self, operator: Operator, hands: Hands) -> None:
        self._operator = operator
        self._hands = hands

    def ask(self, prompt: Prompt) -> Answer:
        is_handwork = prompt.spacing is not None or prompt.under_probes
        if not is_handwork or not self._hands.are_there():
            return self._operator.ask(prompt)
        answer = self._operator.ask(replace(prompt, routine=True)) if prompt.standard else Answer()
        if answer.action == "proceed" and prompt.under_probes:
            self._hands.handle_substrate()
        if answer.action == "proceed" and prompt.spacing is not None:
            self._hands.set_spacing(prompt.spacing)
        return answer
