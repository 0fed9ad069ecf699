"""Telling the files that vnalab wrote, and may write again, from all others."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from vnalab.errors import InputError
from vnalab.files.reading import same_file

# Marks stand at the top, except that a page has its style sheet first.
_HEAD = 1 << 16


@dataclass(frozen=True)
class Kind:
    """`mark` is a pattern that every release has written near the top of such a file."""

    words: str
    mark: bytes
    unless: bytes = rb"(?!)"

    def describes(self, path: Path) -> bool:
        try:
            with path.open("rb") as stream:
                head = stream.read(_HEAD)
        except (OSError, ValueError):
            return False
        return bool(re.search(self.mark, head)) and not re.search(self.unless, head)


_CORRECTED = rb"(?m)^[!#] Corrected by vnalab:"
_CONVERTED = rb"(?m)^[!#] Converted by vnalab"

CALIBRATION = Kind("calibration", rb"(?s)\APK\x03\x04.{26}manifest\.json.{0,40}vnalab calibration")
REPORT = Kind("report", rb"(?s)\A<!doctype html>.{0,200}<title>(Calibration|Wafer) report: ")
TABLE = Kind(
    "table of results", rb"\Afrequency_hz(,bound|,error_db|,normalised_error|,S\d[^,\r\n]*)+(\r\n|,?S?\Z)"
)
CORRECTED = Kind("corrected file", _CORRECTED + rb"(?s:.*)^[!#] Raw data: ", _CONVERTED)
CONVERTED = Kind("converted file", _CONVERTED)
# The raw waves of an exported job look like those of a measurement, but for their second line.
MEASURED = Kind(
    "single measurement",
    _CORRECTED + rb"|^! Raw [ab] waves, not S-parameters",
    rb"(?m)^! Raw [ab] waves.*\n! Measured on ",
)


def require_ours(path: Path, kind: Kind, inputs: Iterable[Path] = ()) -> None:
    """Before `path` is written: it is free, or holds an earlier result of the same kind."""
    if not _holds_anything(path):
        return
    if any(same_file(path, other) for other in inputs):
        raise InputError(f"{path} is one of the inputs, and would be overwritten. Choose another --out.")
    if not kind.describes(path):
        raise InputError(
            f"{path} exists and is no {kind.words} that vnalab wrote, so it is left alone. Choose another --out, "
            "or move the file."
        )


def _holds_anything(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size > 0
    except (OSError, ValueError):
        return False
