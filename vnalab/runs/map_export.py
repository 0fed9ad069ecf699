"""A map run as Touchstone files, dies.csv, Parquet and a SINF bin map."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from vnalab.calibration.calibration import Calibration
from vnalab.errors import InputError
from vnalab.files import reason, require_writable, unique_stem, write_atomically
from vnalab.rf.arrays import Real
from vnalab.rf.mixed_mode import write_mixed_mode
from vnalab.rf.touchstone import write_touchstone
from vnalab.runs.map_results import Bins, Evaluator
from vnalab.runs.map_run import MapRun, Result
from vnalab.spreadsheets import matrix_columns, write_csv
from vnalab.wafers.die_maps import SINF_NOTCH
from vnalab.wafers.figures import PASS_BIN
from vnalab.wafers.layout import Layout, Target
from vnalab.wafers.plan import FIXED_COLUMNS

_ROWS_PER_GROUP = 50_000


def export_map(
    run: MapRun, out: Path, instead: Calibration | None, mixed_mode: bool, with_bounds: bool
) -> Path:
    if not run.has_touchdowns:
        raise InputError(f"{run.folder} has no touchdowns yet. Go on with: vnalab resume {run.folder}")
    require_writable(out / "dies.csv")
    layout, evaluator, taken = run.layout, Evaluator(run, instead), set[str]()
    stems = {name: unique_stem(name, taken) for name in layout.subsites}
    bins, rows = Bins(layout, ()), []
    _remove_earlier_devices(out, layout, stems, run.bench().ports)
    with _parquet(out / "sparameters.parquet") as add_sweep:
        for die in evaluator.by_die():
            for result, _ in die:
                bins.add(result)
            for result, device in die:
                target, file = layout.target(result.target), None
                row = _row(target, result, bins.of_die(result.target // len(stems)), instead is not None)
                if device is not None:
                    file = f"{_stem(target, stems)}.s{device.nports}p"
                    remarks = [
                        str(target).capitalize(),
                        *(["The calibration had drifted past its limit"] * result.drifted),
                    ]
                    write_touchstone(out / file, device, remarks)
                    if mixed_mode:
                        write_mixed_mode(out / file, device, remarks)
                    widths = evaluator.bounds(result) if with_bounds else None
                    row |= {} if widths is None else {"largest_u95": float(widths.max())}
                    add_sweep(_sweep_columns(target, device, widths))
                rows.append(row | {"file": file})
    names = dict.fromkeys(
        [*FIXED_COLUMNS, *run.wafer.tables.figures, *(name for row in rows for name in row)]
    )
    columns = {name: _of_one_type([row.get(name) for row in rows]) for name in names}
    write_csv(out / "dies.csv", columns)
    with _parquet(out / "dies.parquet") as add_rows:
        add_rows(columns)
    write_atomically(out / "bins.sinf", _sinf(layout, bins, run.wafer.tables.name))
    return out / "dies.csv"


def _stem(target: Target, stems: dict[str, str]) -> str:
    return f"devices/c{target.col}_r{target.row}_{stems[target.subsite]}"


def _remove_earlier_devices(out: Path, layout: Layout, stems: dict[str, str], ports: int) -> None:
    """An earlier export's file would pass for the result of a die that has none now."""
    if not (out / "devices").is_dir():
        return
    for number in range(len(layout)):
        for ending in (f".s{ports}p", "_mixed.ts"):
            path = out / (_stem(layout.target(number), stems) + ending)
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(
                    f"{path} cannot be replaced ({reason(error)}). Choose another --out."
                ) from None


def _row(target: Target, result: Result, die_bin: int, corrected_again: bool) -> dict[str, Any]:
    fixed = {
        "col": target.col,
        "row": target.row,
        "subsite": target.subsite,
        "x_mm": round(target.point.real * 1e3, 6),
        "y_mm": round(target.point.imag * 1e3, 6),
        "status": result.status,
        "bin": result.bin,
        "die_bin": die_bin or None,
        "attempts": result.attempts,
        "calibration": 0 if corrected_again else result.calibration,
        "drifted": result.drifted,
        "time": result.time,
    }
    return {f"hook_{name}": value for name, value in result.from_hook.items()} | result.figures | fixed


def _of_one_type(values: list[Any]) -> list[Any]:
    """A hook may give a number for one die and text for another."""
    mixed = len({isinstance(value, str) for value in values if value is not None}) > 1
    return [None if value is None else str(value) for value in values] if mixed else values


def _sweep_columns(target: Target, device: skrf.Network, widths: Real | None) -> dict[str, Any]:
    count = len(device.f)
    place = {
        "col": np.full(count, target.col, np.int32),
        "row": np.full(count, target.row, np.int32),
        "subsite": [target.subsite] * count,
    }
    values = matrix_columns(device.s.real, "_re") | matrix_columns(device.s.imag, "_im")
    values |= {} if widths is None else matrix_columns(widths, "_u95")
    return (
        place
        | {"frequency_hz": device.f}
        | dict(sorted(values.items(), key=lambda item: item[0].rpartition("_")[0]))
    )


@contextmanager
def _parquet(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Rows go out in groups, so memory does not grow with the wafer."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    waiting: list[Any] = []
    writers: list[Any] = []

    def flush() -> None:
        if waiting:
            writers[:] = writers or [pq.ParquetWriter(path, waiting[0].schema)]
            writers[0].write_table(pa.concat_tables(waiting))
            waiting.clear()

    def add(columns: Mapping[str, Any]) -> None:
        waiting.append(pa.table(columns))
        if len(waiting) * len(waiting[0]) >= _ROWS_PER_GROUP:
            flush()

    try:
        try:
            yield add
            flush()
        finally:
            for writer in writers:
                writer.close()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({reason(error)}). Check its access and the free space."
        ) from None


def _sinf(layout: Layout, bins: Bins, name: str) -> str:
    """As the wafer lay on the chuck. Dies that were not measured are @@."""
    places, pitch = layout.grid_places()
    codes = np.full(places.max(axis=0)[::-1] + 1, "__")
    codes[places[:, 1], places[:, 0]] = "@@"
    for die, (x, y) in enumerate(places[layout.route]):
        codes[y, x] = f"{bins.of_die(die):02X}" if bins.of_die(die) else "@@"
    header = {
        "DEVICE": "",
        "LOT": "",
        "WAFER": " ".join(name.split()),
        "FNLOC": SINF_NOTCH[layout.notch],
        "ROWCT": len(codes),
        "COLCT": codes.shape[1],
        "BCEQU": f"{PASS_BIN:02X}",
        "DUTMS": "mm",
        "XDIES": f"{pitch[0] * 1e3:.6f}",
        "YDIES": f"{pitch[1] * 1e3:.6f}",
    }
    return "".join(
        [
            *(f"{key}:{value}\n" for key, value in header.items()),
            *(f"RowData:{' '.join(row)}\n" for row in codes),
        ]
    )
