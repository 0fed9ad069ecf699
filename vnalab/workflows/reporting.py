"""The HTML report of a calibration or a map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import skrf

from vnalab.calibration.calibration import Calibration
from vnalab.checks.verification import Verification
from vnalab.errors import InputError, located
from vnalab.files.authorship import REPORT, require_ours
from vnalab.files.reading import PathLike
from vnalab.files.saving import write_atomically
from vnalab.reports import blocks, calibration as shown
from vnalab.reports.blocks import Block
from vnalab.reports.page import page
from vnalab.reports.wafer import map_blocks
from vnalab.rf.networks import network
from vnalab.runs.map_run import MapRun
from vnalab.runs.store import kind_of
from vnalab.workflows.bounding import uncertainty
from vnalab.workflows.correcting import require_corrected_by
from vnalab.workflows.offline import usable_calibration


def report(
    source: Calibration | PathLike,
    out: PathLike,
    *,
    device: skrf.Network | None = None,
    verifications: Sequence[Verification] = (),
) -> Path:
    """Write one self-contained HTML file. The bounds are for the corrected `device`, or else for ideal thrus."""
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a web page. End its name in .html.")
    require_ours(Path(out), REPORT)
    write_atomically(Path(out), report_page(source, device, verifications))
    return Path(out)


def report_page(
    source: Calibration | PathLike, device: skrf.Network | None, verifications: Sequence[Verification]
) -> str:
    if isinstance(source, Calibration) or not Path(source).is_dir() or kind_of(source) != "map":
        calibration = usable_calibration(source, True)
        return page(
            f"Calibration report: {calibration.method}",
            calibration_blocks(calibration, device, verifications),
        )
    run = MapRun.open(source)
    facts, content = run.facts, map_blocks(run)
    for number in range(1, facts["calibrations"]):
        content += [blocks.heading(f"Calibration {number}"), *shown.verdict_blocks(run.calibration(number))]
    latest = run.calibration(facts["calibrations"])
    own = {key: facts.get(key) for key in ("wafer", "bench", "started", "finished", "analyzer", "prober")}
    content += [
        blocks.heading(f"Calibration {facts['calibrations']}"),
        *calibration_blocks(latest, device, verifications, {"map": own}),
    ]
    return page(f"Wafer report: {run.wafer.tables.name or run.folder.name}", content)


def calibration_blocks(
    calibration: Calibration,
    device: skrf.Network | None,
    verifications: Sequence[Verification],
    more_facts: dict[str, object] | None = None,
) -> list[Block]:
    if device is not None:
        with located(device.name or "The device"):
            require_corrected_by(calibration, device)
    return [
        *shown.verdict_blocks(calibration),
        *([blocks.heading("Verification")] if verifications else []),
        *(block for result in verifications for block in shown.verification_blocks(result)),
        *shown.standards_blocks(calibration),
        *_bounds_blocks(calibration, device),
        *shown.error_term_blocks(calibration),
        *shown.provenance_blocks(dict(calibration.provenance) | (more_facts or {})),
    ]


def _bounds_blocks(calibration: Calibration, device: skrf.Network | None) -> list[Block]:
    frequency, name = calibration.frequency, "an ideal thru" if device is None else str(device.name)
    if calibration.verdict == "fail":
        return []
    if device is None:
        thrus = np.roll(np.eye(calibration.ports, dtype=complex), calibration.ports // 2, axis=0)
        device = network(frequency, np.tile(thrus, (len(frequency), 1, 1)))
    try:
        bounds = uncertainty(calibration, device, dummy="none")
    except InputError as error:
        return [blocks.heading("95 % bounds"), blocks.text(str(error))]
    return shown.bounds_blocks(name, frequency, bounds.u95, bounds.budget)
