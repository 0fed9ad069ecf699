"""Changing a few keys of a user's TOML file, and nothing else in it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from vnalab.errors import InputError
from vnalab.files import read_bytes, write_atomically
from vnalab.toml_text import toml_text


def update_table(path: Path, keys: Sequence[str], values: Mapping[str, Any]) -> None:
    """Set `values` in the table that `keys` lead to, making it if need be. Comments and layout stay.

    A value of None removes its key.
    """
    write_atomically(path, with_table_updated(path, keys, values))


def with_table_updated(path: Path, keys: Sequence[str], values: Mapping[str, Any]) -> str:
    """The text that `update_table` would write."""
    try:
        table: Any = tomlkit.parse(toml_text(read_bytes(path)))
    except TOMLKitError as error:
        raise InputError(f"{path} is no longer valid TOML ({error}). Correct it, and save again.") from None
    document = table
    for depth, key in enumerate(keys, 1):
        table = table.setdefault(_as_written(table, key), tomlkit.table(is_super_table=depth < len(keys)))
    for key, value in values.items():
        if value is None:
            table.pop(_as_written(table, key), None)
        else:
            table[_as_written(table, key)] = value
    return tomlkit.dumps(document)


def on_one_line(values: Mapping[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def in_millimetres(value: float | Sequence[float]) -> Any:
    return (
        f"{value * 1e3:.4f} mm"
        if isinstance(value, float | int)
        else [in_millimetres(item) for item in value]
    )


def _as_written(table: Mapping[str, Any], key: str) -> str:
    return key if key in table else next((name for name in table if name.lower() == key), key)
