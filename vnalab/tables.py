"""TOML files, checked against pydantic models, with errors that name the key and the remedy."""

import tomllib
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from vnalab.errors import InputError, did_you_mean
from vnalab.files import decode

Raw = dict[str, Any]

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "string_type": "text in quotes",
}


class Table(BaseModel):
    """A TOML table. An unknown key is an error, because a misspelt one would be silently ignored."""

    model_config: ClassVar[ConfigDict] = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        lowered = {str(key).lower(): value for key, value in table.items()}
        if len(lowered) < len(table):
            raise ValueError("two keys differ only in letter case. Remove one")
        for key in lowered:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {did_you_mean(key, cls.model_fields)}")
        return lowered


AnyTable = TypeVar("AnyTable", bound=Table)


def parse_toml(content: bytes, newest_version: int) -> Raw:
    """The tables of a versioned file. One that states no `version` is version 1."""
    try:
        tables = tomllib.loads(decode(content))
    except (ValueError, RecursionError) as error:
        remedy = "Correct that place; text and quantities go in quotes."
        if "'\\'" in str(error) or "hex value" in str(error):
            remedy = "Write Windows paths with / or in 'single quotes'."
        raise InputError(f"not valid TOML: {error}. {remedy}") from None
    version = tables.pop("version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"version: {version!r} is not a format version. Write version = {newest_version}.")
    if version > newest_version:
        raise InputError(f"format version {version} is newer than this vnalab reads. Upgrade vnalab.")
    return tables


def validate(model: type[AnyTable], table: object, at: str = "") -> AnyTable:
    """`table` as a `model`. `at` is the table's own key, for messages."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
    place = (at + "".join(steps)).lstrip(".")
    if problem["type"] == "missing":
        message = "is missing. Add it"
    elif problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] in _EXPECTED:
        message = f"expected {_EXPECTED[problem['type']]}, not {problem['input']!r:.60}"
    else:
        message = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r:.60}"
    separator = " " if problem["type"] == "missing" else ": "
    raise InputError((place + separator if place else "") + message + ("" if message[-1] in ".?" else "."))
