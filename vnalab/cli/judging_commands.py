"""Commands that say how good a calibration is."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vnalab
from vnalab.cli.display import finite_or_none, say, show_by_band
from vnalab.cli.options import AsJson, DummyChoice

CsvFile = Annotated[
    Path | None, Option("--out", metavar="FILE.csv", help="Write every frequency to this file.")
]


def compare(
    first: Annotated[Path, Argument(metavar="A", help="A .vcal file or a calibration run.")],
    second: Annotated[Path, Argument(metavar="B", help="Another, of the same set-up and sweep.")],
    out: CsvFile = None,
    dummy: DummyChoice = None,
    as_json: AsJson = False,
) -> None:
    """Show the most that two calibrations can disagree about a passive device."""
    from vnalab.quantities import show
    from vnalab.spreadsheets import matrix_columns, write_csv

    calibrations = {"A": vnalab.load_calibration(first), "B": vnalab.load_calibration(second)}
    result = vnalab.compare(*calibrations.values(), dummy=dummy)
    largest, place = float(result.bound.max()), float(result.frequency[result.bound.argmax()])
    if out is not None:
        write_csv(
            out, {"frequency_hz": result.frequency, "bound": result.bound} | matrix_columns(result.bounds)
        )
    if as_json:
        report = {"largest": finite_or_none(largest), "largest_at_hz": place, "sampled": result.sampled}
        traces = {"frequency_hz": result.frequency.tolist(), "bound": list(map(finite_or_none, result.bound))}
        print(json.dumps(report | traces))
        return
    for label, calibration in calibrations.items():
        say(f"{label}: {calibration.method}, verdict {calibration.verdict}", "bold")
        say(f"   Plane: {calibration.reference_plane}\n   Impedance: {calibration.reference_impedance}")
    say("A difference between these planes or impedances is part of the bound.\n")
    show_by_band(result.frequency, {"worst-case |dS|": result.bound})
    say(f"Largest: {largest:.3g} at {show(place, 'Hz')}", "bold")
    if result.sampled:
        say("With twelve terms this is the worst of many trial devices, a little below the true bound.")


COMMANDS = (compare,)
