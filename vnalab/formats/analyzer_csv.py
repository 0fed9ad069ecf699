"""The CSV exports of Keysight's PNA and of R&S analyzers."""

import csv
import re
from typing import Any

import numpy as np

from vnalab.errors import InputError
from vnalab.formats.datasets import FREQUENCY, MAX_COLUMNS, Block, Dataset, assembled, entry_of
from vnalab.formats.numbers import CUT_SHORT, HERTZ, MOST_COMMENTS, Line, as_complex, lines_of, table_of
from vnalab.rf.arrays import Real

_HEADING = re.compile(r'(?i)"?freq(?:uency)? ?[(\[]([kmg]?hz)[)\]]"?\s*([,;\t])')
_PARTS = {
    **dict.fromkeys(("re", "real"), "re"),
    **dict.fromkeys(("im", "imag"), "im"),
    **dict.fromkeys(("db", "logmag"), "db"),
    **dict.fromkeys(("mag", "lin", "linmag"), "mag"),
    **dict.fromkeys(("deg", "°", "ang", "phase"), "deg"),
}
_PAIRS = {("re", "im"): "ri", ("db", "deg"): "db", ("mag", "deg"): "ma"}


def parse(text: str) -> Dataset:
    tables: list[list[Line]] = []
    comments: list[str] = []
    begun, in_table = None, False
    for whole in lines_of(text):
        # A spreadsheet pads every line to the same number of cells.
        line = Line(whole.number, whole.text.removesuffix(';""').rstrip(",; \t"))
        words = line.text.strip('"').upper()
        if not words or words[0] in "!#":
            comments += [line.text.strip('"')[1:].strip()] if words and not tables else []
        elif words.startswith("BEGIN ") or words == "END":
            begun, in_table = None if words == "END" else line, False
        elif _HEADING.match(whole.text):
            tables.append([line])
            in_table = True
        elif in_table:
            tables[-1].append(line)
    if begun:
        raise begun.error(f"this channel has no END. {CUT_SHORT}")
    if not tables:
        raise InputError(
            "is no CSV export of a PNA or an R&S analyzer: no line begins with Freq(Hz) or freq[Hz]. Export it "
            "again, or as Touchstone."
        )
    if tables[-1][-1].text and text.endswith(tables[-1][-1].text) and tables[-1][0].text + ";" in text:
        raise tables[-1][-1].error(f"the last row does not end as the heading does. {CUT_SHORT}")
    blocks = [_block(table, number, len(tables)) for number, table in enumerate(tables, 1)]
    return Dataset(blocks, tuple(comments[:MOST_COMMENTS]))


def _block(lines: list[Line], number: int, count: int) -> Block:
    heading, *rows = lines
    if not (found := _HEADING.match(heading.text)) or not rows:
        raise heading.error("no data follows this heading. Export it again.")
    unit, delimiter = found.groups()
    # A PNA quotes only the name in "A,1"(REAL), which is not valid CSV.
    cells = re.findall(rf'(?:"[^"]*"|[^"{delimiter}])+', heading.text)[1:]
    if len(cells) > MAX_COLUMNS:
        raise heading.error(f"has more than {MAX_COLUMNS:,} columns, which is the limit. Save fewer traces.")
    try:
        words = [
            [cell.strip() for cell in row]
            for row in csv.reader((row.text for row in rows), delimiter=delimiter)
        ]
    except csv.Error as error:
        raise heading.error(f"the rows below are not valid CSV ({error}). Export it again.") from None
    if len(words) != len(rows):
        raise heading.error("a row below has an unclosed quote. Export it again.")
    table = table_of(rows, words, len(cells) + 1)
    traces: dict[str, dict[str, Real]] = {}
    for cell, values in zip(cells, table.T[1:], strict=True):
        name, part = _name_and_part(cell.replace('"', "").strip())
        if not np.array_equal(traces.setdefault(name, {}).setdefault(part, values), values, equal_nan=True):
            raise heading.error(f"two different traces are called {name:.40}. Export one of them only.")
    named = {
        name: values for trace, parts in traces.items() for name, values in _columns(trace, parts).items()
    }
    with np.errstate(all="ignore"):
        frequency = table[:, 0] * HERTZ[unit.lower()]
    return assembled({"channel": float(number)} if count > 1 else {}, FREQUENCY, frequency, named)


def _name_and_part(cell: str) -> tuple[str, str]:
    """From S21(REAL), S21 Log Mag(dB), re:Trc1_S21 or Trc1_S21[dB]."""
    name, part = cell, ""
    if found := re.fullmatch(r"(?i)(re|im|db|mag|lin|ang):(.*)", cell):
        part, name = found.groups()
    elif found := re.fullmatch(r"(.*)[(\[]([^\d()\[\]]*)[)\]]", cell):
        name, part = found.groups()
        if shown := re.fullmatch(r"(?i)(.*) (log ?mag|lin ?mag|phase|real|imag)(?:inary)?", name.strip()):
            name, part = shown[1], part if shown[2].lower() == "phase" else shown[2].replace(" ", "")
    # A memory trace keeps its whole name, so that it never passes for the measurement.
    if parameter := re.fullmatch(r"(?i)(?!mem)(?:[^\[\]]*[_:])?(S\d\d|S\d\d?_\d\d?)(?:_\d+)?", name.strip()):
        name = parameter[1].upper()
    return name.strip(), _PARTS.get(part.strip().lower(), part)


def _columns(trace: str, parts: dict[str, Real]) -> dict[str, Any]:
    for (first, second), form in _PAIRS.items():
        if first in parts and second in parts:
            return {trace: as_complex(parts[first], parts[second], form)}
    if len(parts) == 1 and entry_of(trace):
        return {trace: next(iter(parts.values()))}
    return {f"{trace}_{part}".rstrip("_"): values for part, values in parts.items()}
