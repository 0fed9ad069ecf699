"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

BenchFile = Annotated[Path, Option("--bench", help="The bench file.")]
CalibrationPath = Annotated[Path, Argument(metavar="CAL", help="A .vcal file or a calibration run.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The run's folder.")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write into.")]
Yes = Annotated[bool, Option("--yes", help="Answer every routine prompt, but never a safety one.")]
Force = Annotated[bool, Option("--force", help="Use a calibration that failed, or is for another analyzer.")]
Seed = Annotated[int, Option(min=0, help="Fixes the simulated hardware and its noise.")]
Noise = Annotated[bool, Option(help="Receiver noise and contact repeatability.")]
DummyChoice = Annotated[
    str | None, Option("--dummy", help="The crosstalk to remove: a dummy's name, its spacing, or none.")
]
AsJson = Annotated[bool, Option("--json", help="Print only a report, as JSON.")]
METHOD_HELP = "srm, srm-half, lrm, lrmm, lrrm, trm, crosstalk, trl, multiline-trl, solt or solr."
