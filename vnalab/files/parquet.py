"""A Parquet table in an export. Rows go out in groups, so memory does not grow with the wafer."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vnalab.files.exports import Export

_ROWS_PER_GROUP = 50_000

Columns = Mapping[str, Any]


@contextmanager
def parquet_table(export: Export, name: str) -> Iterator[Callable[[Columns], None]]:
    """Gives a function that adds rows. A column is an array, a list, or one text for all. No rows, no file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    waiting: list[Columns] = []
    writers: list[Any] = []

    def flush() -> None:
        counts = [len(next(iter(part.values()))) for part in waiting]
        table = pa.table({key: _joined([part[key] for part in waiting], counts) for key in waiting[0]})
        if not writers:
            stream = stack.enter_context(export.stream(name))
            # Measured values hardly ever repeat, and looking for that takes longer than all the rest.
            repeating = [
                item.name for item in table.schema if item.type != pa.float64() or "_hz" in item.name
            ]
            writers.append(
                stack.enter_context(pq.ParquetWriter(stream, table.schema, use_dictionary=repeating))
            )
        writers[0].write_table(table)
        waiting.clear()

    def add(columns: Columns) -> None:
        waiting.append(columns)
        if len(waiting) * len(next(iter(columns.values()))) >= _ROWS_PER_GROUP:
            flush()

    with ExitStack() as stack:
        yield add
        if waiting:
            flush()


def _joined(parts: list[Any], counts: list[int]) -> Any:
    import pyarrow as pa

    if isinstance(parts[0], str):
        return pa.array(parts).take(np.repeat(np.arange(len(parts)), counts))
    if isinstance(parts[0], list):
        return [value for part in parts for value in part]
    return np.concatenate(parts)


def column_names(path: Path) -> list[str]:
    """Empty if the file cannot be read."""
    import pyarrow.parquet as pq

    try:
        return list(pq.read_schema(path).names)
    except (OSError, ValueError):
        return []
