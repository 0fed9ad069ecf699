"""CSV files that a spreadsheet opens without running anything in them."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vnalab.files import write_atomically


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    write_atomically(path, text.getvalue())


def matrix_columns(matrices: Any, suffix: str = "") -> dict[str, Any]:
    """One column for each entry of a real [frequency, i, j] array."""
    size = matrices.shape[-1]
    return {f"{entry_name(i, j, size)}{suffix}": matrices[:, i, j] for i in range(size) for j in range(size)}


def entry_name(row: int, column: int, ports: int) -> str:
    return f"S{row + 1}{'_' if ports > 9 else ''}{column + 1}"


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return value
