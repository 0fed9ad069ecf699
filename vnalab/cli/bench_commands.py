"""Commands that drive instruments."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import vnalab
from vnalab.cli.display import exit_by_verdict, say, show_calibration, show_event, show_verdict
from vnalab.cli.options import METHOD_HELP, BenchFile, DummyChoice, Force, RunFolder, Yes
from vnalab.errors import InputError

if TYPE_CHECKING:
    from vnalab.sequencer.operator import Operator


def calibrate(
    bench: BenchFile,
    kit: Annotated[Path, Option(help="The kit file.")],
    method: Annotated[str, Option(help=METHOD_HELP)],
    out: Annotated[Path | None, Option(metavar="RUN", help="A new folder for the run.")] = None,
    yes: Yes = False,
    manual: Annotated[
        bool, Option("--manual", help="Place the standards by hand; leave the prober alone.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="List and check the moves; touch no instrument.")
    ] = False,
) -> None:
    """Run a guided calibration."""
    if dry_run:
        say("\n".join(vnalab.dry_run(bench, kit, method, manual=manual)))
        say("Dry run: every step is within the limits. Nothing was moved or measured.", "green")
        return
    if out is None:
        raise InputError("--out is missing. Name a new folder for the run.")
    calibration = vnalab.calibrate(
        bench, kit, method, out, manual=manual, operator=_operator(yes), on_event=show_event
    )
    show_calibration(calibration)
    exit_by_verdict(calibration)


def resume(
    run: RunFolder,
    yes: Yes = False,
    redo: Annotated[
        list[str] | None, Option(metavar="NAME", help="Measure this standard again. Repeatable.")
    ] = None,
    bench: Annotated[Path | None, Option(help="The bench file, if it has moved.")] = None,
) -> None:
    """Go on with a run that was stopped or killed."""
    calibration = vnalab.resume(
        run, redo=redo or (), bench=bench, operator=_operator(yes), on_event=show_event
    )
    show_calibration(calibration)
    exit_by_verdict(calibration)


def measure(
    bench: BenchFile,
    cal: Annotated[Path, Option(help="A .vcal file or a calibration run.")],
    out: Annotated[Path, Option(metavar="FILE", help="The Touchstone file to write.")],
    kit: Annotated[Path | None, Option(help="The kit file that lists the device.")] = None,
    device: Annotated[str | None, Option(help="Let the chuck fetch this device of the kit.")] = None,
    dummy: DummyChoice = None,
    force: Force = False,
) -> None:
    """Measure one corrected device."""
    vnalab.measure(bench, cal, out, kit=kit, device=device, dummy=dummy, force=force, on_event=show_event)
    if (calibration := vnalab.load_calibration(cal)).findings:
        show_verdict(calibration)
    say(f"Wrote {out}")


def _operator(yes: bool) -> "Operator":
    from vnalab.cli.terminal_operator import TerminalOperator

    return TerminalOperator(yes)


COMMANDS = (calibrate, resume, measure)
