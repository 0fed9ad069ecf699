"""Everything about a map that can be refused without an instrument."""

from dataclasses import replace

import numpy as np

from vnalab.bench.records import missing_guards
from vnalab.bench.settings import Bench
from vnalab.bench.sites import require_square
from vnalab.calibration.calibration import Calibration
from vnalab.errors import InputError, located
from vnalab.files.quantities import show
from vnalab.kits.kit import Kit
from vnalab.sequencer.drift import monitor_of
from vnalab.sequencer.locating import extent_of_kit, structures_on
from vnalab.wafers.alignment import Alignment, align, check_reach
from vnalab.wafers.evaluation import check_plan
from vnalab.wafers.layout import Layout
from vnalab.wafers.outline import extent_of_wafer, require_within_outline, unchecked_directions
from vnalab.wafers.plan import DriftRules, WaferFile
from vnalab.workflows.guided import prepare


def check_map(
    bench: Bench, wafer: WaferFile, layout: Layout, kit: Kit | None, calibration: Calibration
) -> tuple[Alignment, list[str]]:
    """Also returns any notes and warnings. `kit` is that of the drift monitor."""
    check_plan(wafer, calibration)
    tables = wafer.tables
    with located(wafer.origin):
        require_within_outline(tables, layout)
    if bench.prober is None:
        if tables.drift:
            raise InputError(
                f"{wafer.origin}: a manual station cannot return to a monitor standard. Remove [drift]."
            )
        return Alignment(bench, tables.site), []
    alignment = align(bench, wafer, layout)
    check_reach(alignment, layout, tables.spacing)
    require_square(alignment.bench, tables.site, tables.spacing, "each die")
    notes = [*missing_guards(bench, [tables.site]), *unchecked_directions(tables, layout)]
    holds_standards = kit is not None and structures_on(kit, tables.site)
    if bench.site(tables.site).extent is None and not holds_standards:
        measured_out = alignment.bench.with_site(tables.site, extent=extent_of_wafer(tables, layout))
        alignment = replace(alignment, bench=measured_out)
    if tables.drift and kit:
        with located(f"{wafer.origin}: drift"):
            notes += _check_drift(bench, tables.drift, tables.spacing, kit, calibration.method)
        with located(wafer.origin):
            _require_clear_of_kit(alignment, layout, kit)
    return alignment, notes


def _require_clear_of_kit(alignment: Alignment, layout: Layout, kit: Kit) -> None:
    """The monitor's substrate lies on the chuck together with the wafer, so no die can be where it is."""
    bench = alignment.bench
    if kit.site == alignment.site or kit.site not in bench.sites:
        return
    extent = extent_of_kit(kit, kit.site)
    if extent is None or bench.site(kit.site).origin is None:
        return
    # The kit's origin and x axis, on the wafer.
    origin, along = (bench.under_probe(alignment.site, bench.locate(kit.site, (x, 0.0))) for x in (0.0, 1.0))
    for number in np.flatnonzero(extent.holds((layout.all_points() - origin) / (along - origin)))[:1]:
        raise InputError(
            f"{layout.target(int(number))} would lie on the substrate of site '{kit.site}'. Check the diameter, "
            "the pitch and both sites' origins."
        )


def _check_drift(
    bench: Bench, rules: DriftRules, of_devices: float | None, kit: Kit, method: str
) -> list[str]:
    """Returns a warning if recalibrating needs an operator: better said in the evening than found in the morning."""
    spacing = monitor_of(bench, kit, rules).spacing
    if spacing and of_devices and abs(spacing - of_devices) > 1e-6:
        raise InputError(
            f"the monitor needs the probes {show(spacing, 'm')} apart, unlike the devices. Choose another."
        )
    placements = prepare(bench, kit, method)[1] if rules.action == "recalibrate" else []
    if not any(item.turned or (spacing and item.spacing not in (None, spacing)) for item in placements):
        return []
    return [
        f"Warning: past the drift limit this run will stop, because {method} needs an operator to "
        "move a probe or the substrate. To run unattended, calibrate with standards at the monitor's spacing."
    ]
