"""MDIF, in AWR's style with a Touchstone option line, and in the general style of ADS.

scikit-rf's reader lets a short row borrow from the next, and takes a file that is cut short.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from vnalab.errors import InputError
from vnalab.formats.datasets import (
    FREQUENCY,
    LEFT_OUT,
    MAX_BLOCKS,
    MAX_COLUMNS,
    Block,
    Dataset,
    Variables,
    as_entries,
    assembled,
    plain_name,
    port_impedances,
)
from vnalab.formats.numbers import (
    CUT_SHORT,
    HERTZ,
    MOST_COMMENTS,
    Line,
    as_ascii,
    as_complex,
    as_names,
    as_reals,
    comment_lines,
    lines_of,
    number_of,
    rows_as_text,
    table_of,
)
from vnalab.formats.touchstone_header import Options, parse_options
from vnalab.rf.arrays import Real

_VARIABLE = re.compile(r"(?i)var\s+([^=(\s]+)\s*(?:\((\w+)\))?\s*=\s*(.*)")
_TYPED = re.compile(r"(.+)\((real|complex|int|integer|0|1|3)\)", re.IGNORECASE)
_HALF = re.compile(r"(?i)n(?:(\d)(\d)|(\d+)_(\d+))([xy])")


def parse(text: str) -> Dataset:
    blocks: dict[str, list[Block]] = {}
    comments: list[str] = []
    noise: list[str] = []
    variables: Variables = {}
    lines, dangling = lines_of(text), None
    for line in lines:
        if line.text[0] == "!" or line.keyword == "REM":
            comments += [re.sub(r"(?i)^(!|REM)\s*", "", line.text)] if not blocks else []
        elif line.keyword == "VAR":
            variables, dangling = variables | _variable(line), line
        elif line.keyword == "BEGIN":
            name, body, dangling = line.text[5:].strip().upper(), _body(line, lines), None
            if name == "NDATA":
                noise = [f"{LEFT_OUT}: the noise data"]
            else:
                blocks.setdefault(name, []).append(_block(line, body, variables))
            if len(blocks.get(name, ())) > MAX_BLOCKS:
                raise InputError(f"has more than {MAX_BLOCKS:,} sweeps, which is the limit. Save fewer.")
        elif blocks or variables:
            raise line.error("this stands outside BEGIN and END. Correct it, or start the line with !.")
    if dangling:
        raise dangling.error(f"no data follows this variable. {CUT_SHORT}")
    if not blocks:
        raise InputError("has no data between BEGIN and END. Check that it is the right file.")
    # Blocks of other names hold other things, such as a simulation's operating points.
    with_matrices = [name for name, found in blocks.items() if _has_matrix(found[0])]
    kept = with_matrices or list(blocks)[:1]
    remarks = noise + [f"{LEFT_OUT}: the blocks {name}" for name in blocks if name not in kept]
    return Dataset([block for name in kept for block in blocks[name]], (*comments[:MOST_COMMENTS], *remarks))


def _has_matrix(block: Block) -> bool:
    return any(values.ndim == 3 for values in block.columns.values())


def _variable(line: Line) -> Variables:
    if not (found := _VARIABLE.fullmatch(line.text)):
        raise line.error("write a variable like VAR Vg = 0.5.")
    name, value = plain_name(found[1]), found[3]
    if quoted := re.match(r'"([^"]*)"', value):
        return {name: quoted[1]}
    value = value.partition("!")[0].strip()
    is_number = re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", value) and (found[2] or "").lower() != "string"
    return {name: number_of(value, line) if is_number else value}


def _body(start: Line, lines: Iterator[Line]) -> list[Line]:
    body: list[Line] = []
    for line in lines:
        if line.keyword == "END":
            return body
        if line.keyword in ("BEGIN", "VAR"):
            break
        if line.keyword != "REM" and (content := line.text.partition("!")[0].strip()):
            body.append(Line(line.number, content))
    raise start.error(f"this block has no END. {CUT_SHORT}")


def _block(start: Line, body: list[Line], variables: Variables) -> Block:
    heading = " ".join(line.text[1:] for line in body if line.text[0] == "%")
    names = re.sub(r"(?<=[\[,]) +", "", heading).split()
    if len(names) < 2 or len(names) > MAX_COLUMNS or len(set(names)) < len(names):
        raise start.error("this block needs a line that names each column once, like % F n11x n11y.")
    rows = [line for line in body if line.text[0] not in "%#"]
    if not rows:
        raise start.error("this block has no rows. Save the file again.")
    if any(map(_HALF.fullmatch, names)):
        return _as_touchstone(start, body, names, _table(rows, len(names)), variables)
    typed = [found.groups() if (found := _TYPED.fullmatch(name)) else (name, "real") for name in names]
    widths = [2 if kind.lower() in ("complex", "3") else 1 for _, kind in typed]
    columns, named = iter(_table(rows, sum(widths)).T), dict[str, Any]()
    for (name, _), width in zip(typed, widths, strict=True):
        named[name] = as_complex(next(columns), next(columns), "ri") if width == 2 else next(columns)
    if 2 in widths:
        _refuse_other_units(body)
    axis = typed[0][0]
    return assembled(variables, axis, named.pop(axis).real, named)


def _refuse_other_units(body: list[Line]) -> None:
    for line in body:
        if line.text[0] == "#" and re.search(
            r"(?i)\b([kmg]hz|ma|db|r +(?!50(\.0*)?(\s|\)|$))\d+)\b", line.text
        ):
            raise line.error(
                "typed columns mean Hz, real and imaginary parts, and 50 ohm, but this line says otherwise. Remove "
                "it if it is wrong, or else name the columns like % F n11x n11y."
            )


def _table(lines: list[Line], width: int) -> Real:
    """Rows may wrap, but each begins on a line of its own."""
    starts, rows = list[Line](), list[list[str]]()
    for line in lines:
        if not rows or len(rows[-1]) >= width:
            starts.append(line)
            rows.append([])
        rows[-1] += line.text.split()
    return table_of(starts, rows, width)


def _as_touchstone(
    start: Line, body: list[Line], names: list[str], table: Real, variables: Variables
) -> Block:
    options = _options(start, body)
    halves: dict[tuple[str, str], dict[str, Real]] = {}
    named: dict[str, Any] = {}
    for name, values in zip(names[1:], table.T[1:], strict=True):
        if found := _HALF.fullmatch(name):
            row, column, half = filter(None, found.groups())
            halves.setdefault((row, column), {})[half.lower()] = values
        else:
            named[name] = values
    for (row, column), pair in halves.items():
        if len(pair) < 2:
            raise start.error(
                f"this block has only one of n{row}{column}x and n{row}{column}y. Save it again."
            )
        named[f"S[{row},{column}]"] = as_complex(pair["x"], pair["y"], options.format)
    with np.errstate(all="ignore"):
        return assembled(variables, FREQUENCY, table[:, 0] * HERTZ[options.unit], named, options.reference[0])


def _options(start: Line, body: list[Line]) -> Options:
    stated = [line for line in body if line.text[0] == "#"]
    if len(stated) != 1:
        raise start.error("this block needs one option line for its units, such as # GHz S RI R 50.")
    # ADS writes it as # AC( GHZ S MA R 50 FC 1 0 ).
    words = re.sub(r"(?i)\bAC\s*\(|\bFC\s+1(\.0*)?\s+0(\.0*)?|\)\s*$", " ", stated[0].text)
    try:
        options = parse_options(words)
    except InputError as error:
        raise stated[0].error(str(error)) from None
    if options is None or options.parameter != "s" or len(options.reference) != 1:
        raise stated[0].error(
            "vnalab reads S-parameters with one reference here. Write it like # GHz S RI R 50."
        )
    return options


def text(dataset: Dataset) -> bytes:
    """In the general style, which holds any columns and any impedances."""
    comments = [*dataset.comments, *(f"{name} = {value}" for name, value in dataset.values.items())]
    parts = [comment_lines(comments).encode()]
    for block in dataset.blocks:
        entries = as_entries(block)
        # Some readers take the first complex columns for the S-parameters.
        first = {name: values for name, values in entries.items() if name.startswith("S[")}
        named = {block.axis: block.rows} | first | entries | port_impedances(block)
        names = as_names([*block.variables, *named])
        head = [_variable_line(names[name], value) for name, value in block.variables.items()]
        typed = [
            f"{names[name]}({'complex' if np.iscomplexobj(item) else 'real'})" for name, item in named.items()
        ]
        head += ["BEGIN data", f"% {' '.join(typed)}", ""]
        parts += ["\n".join(head).encode(), rows_as_text(as_reals(named.values())), b"END\n\n"]
    return b"".join(parts)


def _variable_line(name: str, value: float | str) -> str:
    if isinstance(value, str):
        plain = as_ascii(value).replace('"', "'")
        return f'VAR {name}(string) = "{plain}"'
    return f"VAR {name}(real) = {float(value)!r}"
