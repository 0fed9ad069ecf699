"""The connected bench: its instruments, its operator, and whoever listens."""

from dataclasses import dataclass

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Analyzer, Stimulus
from vnalab.bench.settings import Bench
from vnalab.errors import Stopped
from vnalab.files.quantities import show
from vnalab.sequencer.events import Listener, Notice
from vnalab.sequencer.operator import Hands, Operator, Prompt


@dataclass(frozen=True)
class Rig:
    """`chuck` is None on a manual station, and when nothing is to move."""

    bench: Bench
    analyzer: Analyzer
    stimulus: Stimulus
    chuck: Chuck | None
    operator: Operator
    emit: Listener
    hands: Hands | None = None

    def tell(self, message: str) -> None:
        self.emit(Notice(message))

    def require(self, prompt: Prompt) -> None:
        if self.operator.ask(prompt).action != "proceed":
            raise Stopped("Stopped by the operator.")

    def expect_spacing(self, what: str, spacing: float | None) -> None:
        """Where there is no reason to ask, it is only said."""
        if spacing is not None:
            self.tell(f"{what} needs the probes {show(spacing, 'm')} apart, as they should be now.")
            if self.hands is not None:
                self.hands.set_spacing(spacing)
