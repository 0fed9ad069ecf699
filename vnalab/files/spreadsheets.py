"""CSV that a spreadsheet opens without running anything in it."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vnalab.files.authorship import TABLE, require_ours
from vnalab.files.saving import write_atomically

# Where a cell may begin. Many spreadsheets split at semicolons or tabs, and then ignore quotes inside a field.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+@-])')


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    require_ours(path, TABLE)
    write_atomically(path, csv_text(columns))


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    lines = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(_cell, line)) + "\r\n" for line in lines)


def matrix_columns(matrices: Any, suffix: str = "") -> dict[str, Any]:
    """One column for each entry of a real [frequency, i, j] array."""
    size = matrices.shape[-1]
    return {f"{entry_name(i, j, size)}{suffix}": matrices[:, i, j] for i in range(size) for j in range(size)}


def entry_name(row: int, column: int, ports: int) -> str:
    return f"S{row + 1}{'_' if ports > 9 else ''}{column + 1}"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(_FORMULA.sub(r"\1'", value))
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _quoted(text: str) -> str:
    if not re.search(r'[,;\t"\r\n]', text):
        return text
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator="").writerow([text])
    return stream.getvalue()
