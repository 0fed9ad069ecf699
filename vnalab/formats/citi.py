"""CITIfile. scikit-rf's reader knows no segments, no second package and no real arrays, and it has no writer."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from vnalab.errors import InputError
from vnalab.formats.datasets import (
    FREQUENCY,
    LEFT_OUT,
    MAX_BLOCKS,
    MAX_COLUMNS,
    Dataset,
    Variables,
    as_entries,
    assembled,
    entry_of,
    plain_name,
    port_impedances,
)
from vnalab.formats.grids import as_grid
from vnalab.formats.numbers import (
    CUT_SHORT,
    MOST_COMMENTS,
    Line,
    as_complex,
    as_names,
    comment_lines,
    count_of,
    lines_of,
    number_of,
    rows_as_text,
    table_of,
)
from vnalab.rf.arrays import Real
from vnalab.rf.sweep import MAX_POINTS

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db", "MAG": "", "DB": ""}
# The format has no tied variables, so they are arrays, and a comment says which.
_TIED = "Tied variable: "
_MOST_VARIABLES = 100
# Constants that say nothing of the device.
_OF_THE_FILE = ("NBR_OF_PORTS", "NORMALIZATION", "TIME")


@dataclass
class _Package:
    start: Line
    name: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    constants: Variables = field(default_factory=dict)
    lists: list[Real] = field(default_factory=list)
    forms: dict[str, str] = field(default_factory=dict)
    arrays: list[Any] = field(default_factory=list)

    @property
    def has_s(self) -> bool:
        """A formatted trace has the displayed value, and zero."""
        names = [(entry_of(name) or (name,))[0] for name in self.forms]
        return self.name.upper() != "FORMATTED" and any(name.upper() == "S" for name in names)


def parse(text: str) -> Dataset:
    packages, comments, lines = list[_Package](), list[str](), lines_of(text)
    for line in lines:
        if line.text[0] in "#!" or line.keyword == "COMMENT":
            comments.append(re.sub(r"(?i)^([#!]|COMMENT)\s*", "", line.text))
        elif line.keyword == "CITIFILE":
            packages.append(_Package(line))
        elif packages:
            _take(packages[-1], line, lines)
    if not packages:
        raise InputError("has no line that begins with CITIFILE. Check that it is the right file.")
    chosen, left_out = _main_package(packages)
    tied = [comment.removeprefix(_TIED) for comment in comments if comment.startswith(_TIED)]
    remarks = [comment for comment in comments if not comment.startswith(_TIED)][:MOST_COMMENTS]
    return _as_dataset(chosen, tied, (*remarks, *(f"{LEFT_OUT}: the package {name}" for name in left_out)))


def _take(package: _Package, line: Line, lines: Iterator[Line]) -> None:
    keyword, words = line.keyword, re.sub(r"(?<=[\[,]) +", "", line.text).split()[1:]
    if keyword == "NAME":
        package.name = " ".join(words)
    elif keyword == "VAR":
        if len(words) != 3 or plain_name(words[0]) in package.counts or len(package.counts) > _MOST_VARIABLES:
            raise line.error("write each variable once, like VAR FREQ MAG 201.")
        package.counts[plain_name(words[0])] = count_of(words[2], line)
    elif keyword == "DATA":
        if len(words) != 2 or words[0] in package.forms or len(package.forms) > MAX_COLUMNS:
            raise line.error("write each array once, like DATA S[2,1] RI.")
        if words[1].upper() not in _FORMS:
            raise line.error(f"{words[1]!r:.30} is no format that vnalab reads. Save it as RI.")
        package.forms[words[0]] = _FORMS[words[1].upper()]
    elif keyword == "CONSTANT" and len(words) == 2 and words[0].upper() not in _OF_THE_FILE:
        with suppress(InputError):
            package.constants[plain_name(words[0])] = number_of(words[1], line)
    elif keyword == "VAR_LIST_BEGIN":
        rows = _until_the_end(line, lines)
        package.lists.append(table_of(rows, [row.text.split() for row in rows], 1)[:, 0])
    elif keyword == "SEG_LIST_BEGIN":
        package.lists.append(_segments(_until_the_end(line, lines)))
    elif keyword == "BEGIN":
        package.arrays.append(_array(package, line, _until_the_end(line, lines)))
    elif re.match(r"[-+.\d]", line.text):
        raise line.error("these numbers stand outside BEGIN and END. Correct the file, or save it again.")


def _until_the_end(start: Line, lines: Iterator[Line]) -> list[Line]:
    rows: list[Line] = []
    for line in lines:
        if line.keyword in ("END", "VAR_LIST_END", "SEG_LIST_END"):
            return rows
        if line.text[0] not in "#!":
            rows.append(line)
    raise start.error(f"this list has no end. {CUT_SHORT}")


def _segments(rows: list[Line]) -> Real:
    parts, room = [np.zeros(0)], MAX_POINTS
    for line in rows:
        if len(words := line.text.split()) != 4:
            raise line.error("write a segment like SEG 1e9 2e9 11.")
        with np.errstate(all="ignore"):
            ends = [number_of(word, line) for word in words[1:3]]
            parts.append(np.linspace(ends[0], ends[1], count_of(words[3], line, room)))
        room -= len(parts[-1])
    return np.concatenate(parts)


def _array(package: _Package, start: Line, rows: list[Line]) -> Any:
    if len(package.arrays) >= len(package.forms):
        raise start.error("there are more arrays than DATA lines. Correct the file, or save it again.")
    if len(rows) != (points := math.prod(package.counts.values())):
        raise start.error(f"this array has {len(rows)} rows, but the VAR lines make {points}. Save it again.")
    form = list(package.forms.values())[len(package.arrays)]
    table = table_of(rows, [re.split(r"\s*[,;]\s*|\s+", row.text) for row in rows], 2 if form else 1)
    return as_complex(table[:, 0], table[:, 1], form) if form else table[:, 0]


def _main_package(packages: list[_Package]) -> tuple[_Package, list[str]]:
    """The one with S-parameters, and with the arrays of any others on the same points."""
    with_s = [package for package in packages if package.has_s]
    if len(with_s) > 1:
        names = " and ".join(f"{item.name:.40} (line {item.start.number})" for item in with_s[:3])
        raise InputError(f"has S-parameters in several packages: {names}. Keep one in the file.")
    main, left_out = (with_s or packages)[0], []
    if main.name.upper() == "FORMATTED":
        raise main.start.error(
            "this package holds formatted traces, which have no phase. Save the data instead."
        )
    for package in packages:
        if len(package.arrays) < len(package.forms) or not package.forms:
            raise package.start.error(f"this package lacks some of its arrays. {CUT_SHORT}")
    if not main.counts or list(map(len, main.lists)) != list(main.counts.values()):
        raise main.start.error(
            "this package does not list the values of its variables, such as its frequencies, in full. "
            "Save it again with them."
        )
    for other in (package for package in packages if package is not main):
        same_points = other.counts == main.counts and all(map(np.array_equal, other.lists, main.lists))
        if same_points and not other.forms.keys() & main.forms.keys() and other.name.upper() != "FORMATTED":
            main = replace(main, forms=main.forms | other.forms, arrays=main.arrays + other.arrays)
        else:
            left_out.append(other.name)
    return main, left_out


def _as_dataset(package: _Package, tied: list[str], comments: tuple[str, ...]) -> Dataset:
    lists, shape = dict(zip(package.counts, package.lists, strict=True)), list(package.counts.values())
    axis = (
        FREQUENCY if FREQUENCY in lists and (len(lists[FREQUENCY]) > 1 or shape[-1] == 1) else list(lists)[-1]
    )
    rows, along = lists[axis], list(lists).index(axis)
    if math.prod(shape) // len(rows) > MAX_BLOCKS:
        raise InputError(f"has more than {MAX_BLOCKS:,} sweeps, which is the limit. Save fewer.")
    inner = math.prod(shape[along + 1 :])
    arrays = {
        name: array.reshape(-1, len(rows), inner).swapaxes(1, 2).reshape(-1, len(rows))
        for name, array in zip(package.forms, package.arrays, strict=True)
    }
    del lists[axis]
    constants = {name: value for name, value in package.constants.items() if name not in (axis, *arrays)}
    blocks = []
    for index, place in enumerate(product(*(values.tolist() for values in lists.values()))):
        variables: Variables = constants | dict(zip(lists, place, strict=True))
        variables |= {name: float(arrays[name][index, 0].real) for name in tied if name in arrays}
        named = {name: array[index] for name, array in arrays.items() if name not in tied}
        blocks.append(assembled(variables, axis, rows, named))
    return Dataset(blocks, comments)


def text(dataset: Dataset) -> bytes:
    grid = as_grid(dataset)
    first = grid.blocks[0]
    lists = grid.swept | {first.axis: first.rows.tolist()}
    by_block = [
        as_entries(block)
        | port_impedances(block)
        | {name: np.full(len(block.rows), block.variables[name]) for name in grid.tied}
        for block in grid.blocks
    ]
    names = as_names([*grid.constant, *lists, *by_block[0]])
    comments = [
        *dataset.comments,
        *(f"{name} = {value}" for name, value in {**dataset.values, **grid.texts}.items()),
        *(_TIED + names[name] for name in grid.tied),
    ]
    head = [
        "CITIFILE A.01.00\n",
        comment_lines(comments, "#"),
        "NAME DATA\n",
        *(f"CONSTANT {names[name]} {value!r}\n" for name, value in grid.constant.items()),
        *(f"VAR {names[name]} MAG {len(values)}\n" for name, values in lists.items()),
        # Real arrays are pairs too, as some readers know nothing else.
        *(f"DATA {names[name]} RI\n" for name in by_block[0]),
    ]
    parts = ["".join(head).encode()]
    parts += [
        b"VAR_LIST_BEGIN\n%sVAR_LIST_END\n" % rows_as_text([np.array(values)]) for values in lists.values()
    ]
    for name in by_block[0]:
        array = np.concatenate([named[name] for named in by_block])
        parts.append(b"BEGIN\n%sEND\n" % rows_as_text([array.real, array.imag], ","))
    return b"".join(parts)
