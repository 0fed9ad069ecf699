"""Die maps in other people's formats: SINF, SEMI G85, SENTIO, CSV lists and ASCII grids."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal
from xml.etree.ElementTree import Element

from vnalab.errors import InputError
from vnalab.files import decode
from vnalab.markup import parse_xml

MAX_DIES = 500_000
MAX_INDEX = 100_000

Direction = Literal["up", "right", "down", "left"]
Cell = tuple[int, int]

SINF_NOTCH: dict[Direction, int] = {"up": 0, "right": 90, "down": 180, "left": 270}

_SINF_UNITS = {"mm": 1e-3, "mil": 25.4e-6, "um": 1e-6}
_G85_WIDTHS = {"ascii": 1, "hexadecimal": 2, "decimal": 3, "integer2": 4}
_COLUMN_NAMES = (
    ("col", "row"),
    ("column", "row"),
    ("i", "j"),
    ("diex", "diey"),
    ("xindex", "yindex"),
    ("x", "y"),
)


@dataclass
class DieMap:
    """`bins` has every die. Whatever the file does not state for certain is None, and the user has to."""

    bins: dict[Cell, str]
    good: set[str] | None = None
    chosen: set[Cell] | None = None
    pitch: tuple[float, float] | None = None
    columns: Direction | None = None
    rows: Direction | None = None
    notch: Direction | Literal["as on the chuck"] | None = None
    origin_die: Cell | None = None
    subsites: dict[str, tuple[float, float]] = field(default_factory=dict)


def bin_code(text: object) -> str:
    """01, 1 and 001 are the same bin."""
    code = str(text).strip()
    return (code.upper().lstrip("0") or "0") if len(code) > 1 else code


def read_die_map(content: bytes, name: str) -> DieMap:
    text = decode(content).replace("\x1a", "")
    if "\0" in text:
        raise InputError("is a binary file. Export the map as SINF, G85, CSV or plain text.")
    if text.lstrip().startswith("<"):
        root = parse_xml(content)
        found = _sentio(root) if root.tag == "Wafermap" else _g85(root)
    elif re.search(r"(?im)^\s*RowData\s*:", text):
        found = _sinf(text)
    else:
        found = _die_list(text) if name.lower().endswith((".csv", ".tsv")) else _ascii_grid(text)
    if not 0 < len(found.bins) <= MAX_DIES:
        raise InputError(
            f"has {len(found.bins)} dies, but a map needs 1 to {MAX_DIES}. Check that it is the right file."
        )
    return found


def _grid(
    rows: Iterable[Sequence[str]],
    is_die: Callable[[str], object],
    stated: tuple[object, object] = (None, None),
) -> dict[Cell, str]:
    """Columns and rows count from 0 at the upper left, as printed."""
    bins: dict[Cell, str] = {}
    widths = []
    for row, codes in enumerate(rows):
        widths.append(len(codes))
        if len(codes) != widths[0] or row > MAX_INDEX or len(bins) > MAX_DIES:
            raise InputError(
                f"map row {row + 1} has {len(codes)} dies and the first has {widths[0]}, or the map is too "
                "large. Export it again."
            )
        bins |= {(column, row): bin_code(code) for column, code in enumerate(codes) if is_die(code)}
    for what, announced, found in zip(
        ("columns", "rows"), stated, (max(widths, default=0), len(widths)), strict=True
    ):
        if announced and _integer(announced, f"the number of {what}") != found:
            raise InputError(
                f"announces {announced} {what} but has {found}. It may be cut short: export it again."
            )
    return bins


def _integer(text: object, place: str) -> int:
    match = re.fullmatch(r"([+-]?\d{1,9})(?:[.,]0+)?", str(text).strip().replace("−", "-"), re.ASCII)
    if not match or abs(int(match[1])) > MAX_INDEX:
        raise InputError(f"{place}: {text!r:.30} is no whole number up to {MAX_INDEX}. Correct it.")
    return int(match[1])


def _lengths(texts: Sequence[str | None], unit: float | None) -> tuple[float, float] | None:
    try:
        x, y = (float(str(text).replace(",", ".")) for text in texts)
    except ValueError:
        return None
    return (x * unit, y * unit) if unit and math.isfinite(x + y) else None


def _pitch(texts: Sequence[str | None], unit: float | None) -> tuple[float, float] | None:
    pitch = _lengths(texts, unit)
    return pitch if pitch and min(pitch) > 0 else None


def _sinf(text: str) -> DieMap:
    pairs = [
        (key.strip().upper(), value.strip())
        for key, _, value in (line.partition(":") for line in text.split("\n"))
    ]
    header = dict(pairs)
    rows = (value.split() for key, value in pairs if key == "ROWDATA")
    bins = _grid(rows, lambda code: code.strip("_-"), (header.get("COLCT"), header.get("ROWCT")))
    return DieMap(
        bins,
        good={bin_code(code) for code in header.get("BCEQU", "").replace(",", " ").split() or ["01"]},
        # Edge and reference dies are marks, not devices.
        chosen={cell for cell, code in bins.items() if code not in ("FD", "FE", "FF")},
        pitch=_pitch(
            [header.get("XDIES"), header.get("YDIES")], _SINF_UNITS.get(header.get("DUTMS", "").lower())
        ),
        columns="right",
        rows="down",
        notch=next(
            (side for side, angle in SINF_NOTCH.items() if str(angle) == bin_code(header.get("FNLOC"))), None
        ),
    )


def _g85(root: Element) -> DieMap:
    devices = list(root.iter("Device"))
    if len(devices) != 1:
        raise InputError(f"holds {len(devices)} SEMI G85 maps. Export one wafer as G85, SINF or CSV.")
    device = devices[0]
    kind, null = device.get("BinType", "").lower(), bin_code(device.get("NullBin"))
    if kind not in _G85_WIDTHS:
        raise InputError(f"BinType {kind!r:.30} is not one of {', '.join(_G85_WIDTHS)}. Correct it.")

    def codes(row: Element) -> list[str]:
        text, width = row.text or "", _G85_WIDTHS[kind]
        text = text.strip("\n\t") if null == "" else text.strip()
        return (
            text.split()
            if width > 1 and " " in text
            else [text[at : at + width] for at in range(0, len(text), width)]
        )

    bins = _grid(
        map(codes, root.iter("Row")),
        lambda code: bin_code(code) != null,
        (device.get("Columns"), device.get("Rows")),
    )
    # Whether the other origins also reorder the rows is not confirmed, nor which way the angle counts.
    as_printed = device.get("OriginLocation", "2") in ("0", "2")
    notches: dict[str | None, Direction] = {"0": "down", "180": "up"}
    return DieMap(
        bins,
        good={
            bin_code(item.get("BinCode"))
            for item in root.iter("Bin")
            if item.get("BinQuality", "").lower() == "pass"
        },
        pitch=_pitch(
            [device.get(f"StepSize{axis}") or device.get(f"DeviceSize{axis}") for axis in "XY"], 1e-6
        ),
        columns="right" if as_printed else None,
        rows="down" if as_printed else None,
        notch=notches.get(device.get("Orientation")),
    )


def _sentio(root: Element) -> DieMap:
    def cell(text: str, place: str) -> Cell:
        column, _, row = text.partition(",")
        return _integer(column, place), _integer(row, place)

    if root.findtext("Properties/RowOffset", "0").strip() not in ("0", "0.0"):
        raise InputError(
            "its rows are staggered (RowOffset), which vnalab cannot step. Use a map with straight columns."
        )
    dies = {
        cell(die.get("Cell", ""), "Die Cell"): die.get("Routable", "").lower() == "true"
        for die in root.iter("Die")
    }
    orientation, home = (
        root.findtext("Properties/GridOrientation", "").strip(),
        root.findtext("Properties/GridHome"),
    )
    known = orientation in ("UpRight", "UpLeft", "DownRight", "DownLeft")
    subsites = {}
    for site in root.iter("TestSite"):
        offset = _lengths(site.get("Pos", "").split(","), 1e-6)
        if offset is None or (any(offset) and orientation != "UpRight"):
            # The directions of the offsets are only certain while they agree with the grid's.
            offset = (math.nan, math.nan)
        if site.get("Enabled", "true").lower() == "true":
            subsites[site.get("ID", "site")] = offset
    return DieMap(
        dict.fromkeys(dies, ""),
        chosen={die for die, routable in dies.items() if routable},
        pitch=_pitch(root.findtext("Properties/IndexSize", "").split(","), 1e-6),
        columns=("right" if orientation.endswith("Right") else "left") if known else None,
        rows=("up" if orientation.startswith("Up") else "down") if known else None,
        notch="as on the chuck",
        origin_die=cell(home, "GridHome") if home else None,
        subsites=subsites,
    )


def _die_list(text: str) -> DieMap:
    lines = text.split("\n")
    for start, line in enumerate(lines[:100]):
        for delimiter in ",;\t|":
            names = [re.sub(r"[^a-z]", "", name.lower()) for name in line.split(delimiter)]
            if pair := next((pair for pair in _COLUMN_NAMES if set(pair) <= set(names)), None):
                return _listed_dies(lines, start, delimiter, names, pair)
    raise InputError("has no header that names the columns. Start it with a line such as: col,row,bin")


def _listed_dies(
    lines: list[str], start: int, delimiter: str, names: list[str], pair: tuple[str, str]
) -> DieMap:
    bin_column = next((name for name in ("bin", "hardbin", "hbin", "softbin", "sbin") if name in names), "")
    bins: dict[Cell, str] = {}
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for values in reader:
            row, place = dict(zip(names, values, strict=False)), f"line {start + 1 + reader.line_num}"
            if not "".join(values).strip() or values[0].startswith("#") or len(bins) > MAX_DIES:
                continue
            cell = _integer(row.get(pair[0], ""), place), _integer(row.get(pair[1], ""), place)
            # An export has one row for each subsite of a die.
            if cell in bins and "subsite" not in names:
                raise InputError(
                    f"{place}: die {cell} is listed twice. Keep one wafer in the file, and each die once."
                )
            bins[cell] = bin_code(row.get("diebin") or row.get(bin_column, ""))
    except csv.Error as error:
        raise InputError(
            f"line {start + 1 + reader.line_num} is not valid CSV ({error}). Correct it."
        ) from None
    return DieMap(bins)


def _ascii_grid(text: str) -> DieMap:
    """The longest run of equally long lines without blanks. Whatever stands around it is a header."""
    runs: list[list[str]] = [[]]
    for line in filter(None, (line.strip() for line in text.split("\n"))):
        if re.fullmatch(r"[\w.*#@+-]+", line, re.ASCII) and not re.fullmatch(r"-{3,}|#{3,}", line):
            if runs[-1] and len(runs[-1][0]) != len(line):
                runs.append([])
            runs[-1].append(line)
        else:
            runs.append([])
    grid = max(runs, key=lambda run: len(run) * len(run[0]) if run else 0)
    strays = [line for run in runs if run is not grid for line in run if "." in (line[0], line[-1])]
    if not grid or strays:
        raise InputError(
            "is no grid of equally long lines. Write one character for each die, and . where there is none."
        )
    return DieMap(_grid(grid, lambda code: code not in "._"), columns="right", rows="down")
