"""Touchstone files. `skrf.Network(path)` is never used: it may unpickle.

Plain S-parameters are read directly, and all else through scikit-rf's text parser.
"""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

import numpy as np
from skrf.io.touchstone import Touchstone

from vnalab.errors import InputError
from vnalab.formats.datasets import FREQUENCY, LEFT_OUT, Block, Dataset
from vnalab.formats.numbers import (
    HERTZ,
    MOST_COMMENTS,
    as_complex,
    comment_lines,
    plain_numbers,
    rows_as_text,
)
from vnalab.formats.sweeps import only_block, scattering_of
from vnalab.formats.touchstone_header import Header
from vnalab.formats.touchstone_rows import Rows, is_number, read_header, sort_lines
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.networks import EXPORT_AGAIN
from vnalab.rf.sweep import MAX_POINTS

_HEAD = 1 << 14
WAVES = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition")
# Comments that describe the columns or the ports of the file that they stand in, and would be false in another.
_OF_THE_LAYOUT = re.compile(
    r"(?i)freq\b.*[syzgh]\W?\d\W?\d|.*(port impedance|s-parameter uses)|gamma[\s!]*([-+]?[.\d]|$)|port\["
    r"|[-+.,\des\s]*$"
)


def parse(text: str, name: str) -> Dataset:
    head = takewhile(lambda line: not line.lstrip()[:1].isdigit(), text[:_HEAD].split("\n"))
    comments = [line.strip()[1:].strip() for line in head if line.lstrip().startswith("!")]
    kept = tuple(comment for comment in comments if not _OF_THE_LAYOUT.match(comment))[:MOST_COMMENTS]
    if block := _plain_block(text, name):
        return Dataset([block], kept)
    parsed, has_noise = _parse(text, name)
    kept += (f"{LEFT_OUT}: the noise data",) if has_noise else ()
    block = Block({}, FREQUENCY, parsed.f, {"S": parsed.s}, parsed.z0)
    return Dataset([block], kept, waves=parsed.s_def or "power")


def _plain_block(text: str, name: str) -> Block | None:
    """None unless whole rows of numbers, and nothing else, follow the header."""
    lines = text[:_HEAD].split("\n")[:-1]
    try:
        header, start = read_header(lines, name)
    except InputError:
        return None
    options, body = header.options, text[sum(map(len, lines[:start])) + start :].removesuffix("[End]\n")
    resistive = bool(header.reference) and not np.imag(header.reference).any()
    simple = resistive and options.parameter == "s" and header.matrix == "full"
    if not simple or start == len(lines) or not body.endswith("\n") or not (found := plain_numbers(body)):
        return None
    numbers, counts = found
    width, points = header.numbers_per_point, len(numbers) // header.numbers_per_point
    shapes = [width], np.diff([0, *_breaks(header.ports), width])
    if not any(np.array_equal(counts, np.tile(shape, points)) for shape in shapes):
        return None
    if header.points not in (None, points) or points > MAX_POINTS or not np.isfinite(numbers).all():
        return None
    return _block_of(numbers.reshape(points, width), header)


def _block_of(table: Real, header: Header) -> Block:
    ports, options = header.ports, header.options
    s = as_complex(table[:, 1::2], table[:, 2::2], options.format).reshape(-1, ports, ports)
    s = s.mT if ports == 2 and header.order == "21_12" else s
    z0 = np.broadcast_to(np.real(header.reference), (len(table), ports))
    with np.errstate(all="ignore"):
        return Block({}, FREQUENCY, table[:, 0] * HERTZ[options.unit], {"S": s}, z0)


def _breaks(ports: int) -> list[int]:
    """Beyond two ports, each row of the matrix begins a line, and a line holds four pairs at most."""
    starts = [1 + 2 * (row * ports + column) for row in range(ports) for column in range(0, ports, 4)]
    return starts[1:] if ports > 2 else []


def _parse(text: str, name: str) -> tuple[Touchstone, bool]:
    """And whether noise data follows the sweep."""
    # Instruments pad comments, and the file's end, with NULs.
    if "\0" in text and "\0" in (text := re.sub(r"(?m)(!.*?)\0.*", r"\1", text).rstrip("\0")):
        raise InputError(f"is a binary file, not Touchstone text. {EXPORT_AGAIN}")
    if not text.strip():
        raise InputError(f"is empty. {EXPORT_AGAIN}")
    rows = sort_lines(text, name)
    header = rows.header
    if not header.reference and not rows.impedances:
        raise InputError("R has no resistance after it. Write the option line like # GHz S RI R 50.")
    header = rows.header = replace(header, reference=header.reference or (50,))
    # Version 1 normalises Y, Z, G and H to the reference, so they are those of a network in 1 ohm.
    normalised = header.version == 1 and header.options.parameter != "s"
    if normalised and len(set(header.reference)) > 1:
        raise InputError(f"holds {header.options.parameter.upper()}-parameters. {EXPORT_AGAIN}")
    waves = WAVES.search(text)
    stream = io.StringIO(
        _plain_text(rows, (1,) if normalised else header.reference, waves[0] if waves else "")
    )
    stream.name = "plain.ts"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
    except Exception as error:  # The parser reports bad text by whatever happens to go wrong.
        raise InputError(_diagnose(rows, error)) from None
    if normalised:
        parsed.z0 = np.full_like(parsed.z0, header.reference[0])
    if parsed.z0.shape != parsed.s.shape[:2] or not np.isfinite(parsed.z0).all():
        raise InputError(f"its comments on port impedances do not fit {header.ports} port(s). {EXPORT_AGAIN}")
    return parsed, rows.has_noise


def _plain_text(rows: Rows, reference: Iterable[complex], comment: str) -> str:
    """The one spelling that scikit-rf is given. It would take some everyday comments for HFSS keywords."""
    header, options = rows.header, rows.header.options
    lines = [
        f"! {comment}",
        "[Version] 2.0",
        f"# {options.unit} {options.parameter} {options.format} R {' '.join(map(str, reference))}",
        f"[Number of Ports] {header.ports}",
        # The order means nothing for a triangle, and scikit-rf would mirror the empty half.
        f"[Two-Port Data Order] {header.order if header.matrix == 'full' else '12_21'}",
        f"[Matrix Format] {header.matrix}",
        *rows.points,
        *(f"! Port Impedance {block}" for block in rows.impedances),
    ]
    return "\n".join(lines)


def _diagnose(rows: Rows, error: Exception) -> str:
    for line, point in zip(rows.lines, rows.points, strict=True):
        if wrong := next((word for word in point.split() if not is_number(word)), None):
            return f"line {line}: {wrong!r:.30} is not a number. Correct it, or start the line with !."
    return f"cannot be turned into S-parameters ({error!s:.80}). {EXPORT_AGAIN}"


def text(dataset: Dataset, name: str) -> bytes:
    """Real and imaginary parts at full precision, with frequencies in Hz. Version 2 if the name ends in .ts."""
    block = only_block(dataset)
    s, z0 = scattering_of(dataset, block)
    ports, second = s.shape[-1], name.lower().endswith(".ts")
    if not second and not re.search(rf"(?i)\.s0*{ports}p(\.txt)?$", name):
        raise InputError(f"the data has {ports} port(s). End the name in .s{ports}p, or in .ts.")
    if not z0.all():
        raise InputError("the data has a port impedance of 0 ohm. Correct it in the file that is read.")
    steady = not z0.imag.any() and (z0 == (z0[0] if second else z0[0, 0])).all()
    comments = [comment for comment in dataset.comments if not _OF_THE_LAYOUT.match(comment)]
    # Other readers take a comment that begins so for a field solver's propagation constants.
    comments = [re.sub(r"(?i)^(?=gamma)", "Note: ", comment) for comment in comments]
    comments += [] if steady else [waves_comment(dataset)]
    lines = [f"# Hz S RI R {float(z0[0, 0].real)!r}" if steady else "# Hz S RI R"]
    if second:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 21_12"] if ports == 2 else []
        lines.append(f"[Number of Frequencies] {len(s)}")
        lines += [f"[Reference] {' '.join(map(repr, z0[0].real.tolist()))}"] if steady else []
        lines.append("[Network Data]")
    head = comment_lines(comments) + "\n".join(lines) + "\n"
    return head.encode() + _rows(block.rows, s, None if steady else z0) + (b"[End]\n" if second else b"")


def waves_comment(dataset: Dataset) -> str:
    return f"S-parameter uses the {dataset.waves} definition"


def _rows(frequency: Real, s: Complex, z0: Complex | None) -> bytes:
    """Impedances that the option line cannot state follow each point, as field solvers write them."""
    ports = s.shape[-1]
    pairs = np.ascontiguousarray(s.mT if ports == 2 else s).reshape(len(s), -1).view(float)
    rows = rows_as_text([frequency, *pairs.T], " ", _breaks(ports))
    if z0 is None:
        return rows
    impedances = rows_as_text(list(np.ascontiguousarray(z0, complex).view(float).T)).splitlines()
    points = re.split(rb"\n(?! )", rows)[:-1]
    return b"".join(b"%s\n! Port Impedance %s\n" % pair for pair in zip(points, impedances, strict=True))
