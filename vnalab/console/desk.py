"""What the console's activities share: the user's files, the chosen calibration, and the operator at the page."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import skrf

from vnalab.bench.settings import read_bench
from vnalab.calibration.calibration import Calibration
from vnalab.console import views
from vnalab.console.session import Session
from vnalab.errors import InputError
from vnalab.files.names import unused_path
from vnalab.kits.kit import read_kit
from vnalab.sequencer.operator import Answer, Prompt


@dataclass(frozen=True)
class Files:
    bench: Path
    kit: Path
    wafer: Path | None
    runs: Path


# On a simulated bench: puts a structure under the probes, well or poorly.
Hands = Callable[[str, bool], None]


class Desk:
    def __init__(self, files: Files, hands: Hands | None = None) -> None:
        self.files, self.hands, self.session = files, hands, Session()
        self.calibration: Calibration | None = None
        self.latest_sweep: skrf.Network | None = None
        self.session.update(demo=hands is not None, has_wafer=files.wafer is not None)
        self.read_files()

    def read_files(self) -> None:
        self.session.update(setup=views.setup(read_bench(self.files.bench), read_kit(self.files.kit)))

    def chosen_calibration(self) -> Calibration:
        if self.calibration is None:
            raise InputError("There is no calibration yet. Calibrate, or open one under Runs.")
        return self.calibration

    def forget_sweep(self) -> None:
        """An old trace would pass for what is under the probes now, or for a newer calibration's."""
        self.latest_sweep = None
        self.session.show("live", [])
        self.session.update(has_sweep=False)

    def new_run(self, kind: str) -> Path:
        return unused_path(self.files.runs, f"{datetime.now():%Y%m%d-%H%M%S}-{kind}")

    def run_named(self, name: str) -> Path:
        if (path := views.run_folders(self.files.runs).get(name)) is None:
            raise InputError(f"There is no run '{name}' in {self.files.runs}. Choose one under Runs.")
        return path

    def operator(self, unpaced: bool = False) -> "PageOperator":
        return PageOperator(self, unpaced)


class PageOperator:
    """`unpaced` answers the routine prompts between standards."""

    def __init__(self, desk: Desk, unpaced: bool) -> None:
        self._desk, self._unpaced = desk, unpaced

    def ask(self, prompt: Prompt) -> Answer:
        if self._unpaced and prompt.routine and prompt.standard:
            return Answer()
        shown = {key: getattr(prompt, key) for key in ("text", "routine", "standard", "retry")}
        reply = self._desk.session.await_reply(prompt=shown)
        action = reply.get("action")
        if action not in ("proceed", "back", "redo", "keep"):
            return Answer("stop")
        if action == "proceed" and self._desk.hands and prompt.standard and not prompt.routine:
            self._desk.hands(prompt.standard, bool(reply.get("poorly")))
        return Answer(action, str(reply.get("standard")))
