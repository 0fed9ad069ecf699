"""What the terminal shows. Users' text is printed as text, never as markup or control codes."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import typer

from vnalab.errors import Stopped

if TYPE_CHECKING:
    from vnalab.calibration.calibration import Calibration
    from vnalab.calibration.findings import Finding
    from vnalab.sequencer.events import Event

VERDICT_FAIL = 3

_STYLES = {"pass": "green", "warn": "yellow", "fail": "red"}


def say(text: str, style: str = "", *, error: bool = False, end: str = "\n") -> None:
    from rich.console import Console
    from rich.text import Text

    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    # A closed terminal must not keep the chuck from being lowered.
    with suppress(OSError):
        Console(stderr=error, soft_wrap=True).print(Text(printable, style), end=end)


def show_error(error: BaseException) -> None:
    if isinstance(error, KeyboardInterrupt | Stopped):
        say(str(error) or "Interrupted.", "yellow", error=True)
    else:
        say(f"Error: {error}", "red", error=True)
    for note in getattr(error, "__notes__", ()):
        say(note, "bold", error=True)


def show_finding(finding: "Finding", indent: str = "  ") -> None:
    say(f"{indent}{finding.severity}: {finding.message}", _STYLES[finding.severity])


def show_event(event: "Event") -> None:
    from vnalab.sequencer import events

    if isinstance(event, events.Found):
        show_finding(event.finding, "      ")
    elif isinstance(event, events.Solved):
        say(f"      {event.message}", _STYLES[event.calibration.verdict])
    elif isinstance(event, events.PartlySolved):
        say(f"      {event.message}", "dim")
    else:
        say(event.message, "bold" if isinstance(event, events.Measured) else "")


def show_calibration(calibration: "Calibration") -> None:
    from vnalab.rf.grid import describe_grid

    say(f"Method: {calibration.method}, {describe_grid(calibration.frequency)}")
    say(f"Reference plane: {calibration.reference_plane}")
    say(f"Reference impedance: {calibration.reference_impedance}")
    show_verdict(calibration)


def show_verdict(calibration: "Calibration") -> None:
    say(f"Verdict: {calibration.verdict}", f"bold {_STYLES[calibration.verdict]}")
    for finding in calibration.findings:
        show_finding(finding)


def exit_by_verdict(calibration: "Calibration") -> None:
    if calibration.verdict == "fail":
        raise typer.Exit(VERDICT_FAIL)
