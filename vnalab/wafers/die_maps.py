"""Die maps in other people's formats: SINF, SEMI G85, SENTIO, CSV lists and ASCII grids."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element

from vnalab.errors import InputError
from vnalab.files.markup import parse_xml
from vnalab.files.reading import check_size, decode

MAX_DIES = 500_000
MAX_INDEX = 100_000
MAX_MAP_BYTES = 64 << 20

Direction = Literal["up", "right", "down", "left"]
Cell = tuple[int, int]

SINF_NOTCH: dict[Direction, int] = {"up": 0, "right": 90, "down": 180, "left": 270}

_TOO_MANY = (
    f"has more than {MAX_DIES:,} dies or {MAX_INDEX:,} rows or columns. Check that it is the right file."
)
_TITLE_ROWS = 100
# In any language: #N/A, #REF!, #DIV/0!, #NAME?, #NV, #¡VALOR!, and a column that is too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]{1,14}[!?]|#(N/?[ADV]|Н/Д|GETTING_DATA)|#{4,16}", re.IGNORECASE)
_NO_DIE = "._"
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
    """01, 1, 001 and a spreadsheet's 1.0 are the same bin."""
    code = str(text).strip()
    if len(code) > 2:
        code = re.sub(r"(?<=\d)[.,]0+$", "", code)
    return (code.upper().lstrip("0") or "0") if len(code) > 1 else code


def read_die_map(content: bytes, name: str) -> DieMap:
    check_size(len(content), MAX_MAP_BYTES)
    text = decode(content).replace("\x1a", "").rstrip("\0")
    if "\0" in text:
        raise InputError("is a binary file. Export the map as SINF, G85, CSV or plain text.")
    if text.lstrip().startswith("<"):
        root = parse_xml(content)
        found = _sentio(root) if root.tag == "Wafermap" else _g85(root)
    elif re.search(r"(?im)^[^\S\n]*RowData[^\S\n]*:", text):
        found = _sinf(text)
    # Whatever the name: a spreadsheet's "Unicode text" is a list that ends in .txt.
    elif listed := _die_list(text):
        found = listed
    elif name.lower().endswith((".csv", ".tsv")):
        raise InputError("has no header that names the columns. Start it with a line such as: col,row,bin")
    else:
        found = _ascii_grid(text)
    if not found.bins:
        raise InputError("has no dies. Check that it is the right file.")
    if len(found.bins) > MAX_DIES:
        raise InputError(_TOO_MANY)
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
        if max(row, len(codes)) > MAX_INDEX or len(bins) > MAX_DIES:
            raise InputError(_TOO_MANY)
        if len(codes) != widths[0]:
            raise InputError(
                f"map row {row + 1} has {len(codes)} dies and the first has {widths[0]}. Export it again."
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
    with suppress(ValueError):
        value = float(str(text).replace("−", "-").replace(",", "."))
        if value.is_integer() and abs(value) <= MAX_INDEX:
            return int(value)
    raise InputError(f"{place}: {text!r:.30} is no whole number up to {MAX_INDEX}. Correct it.")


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


def _die_list(text: str) -> DieMap | None:
    lines = text.split("\n")
    for start, line in enumerate(lines[:_TITLE_ROWS]):
        for delimiter in ",;\t|":
            names = [re.sub(r"[^a-z]", "", name.lower()) for name in line[:10_000].split(delimiter)]
            if pair := next((pair for pair in _COLUMN_NAMES if set(pair) <= set(names)), None):
                if twice := [name for name in (*pair, "bin") if names.count(name) > 1]:
                    raise InputError(f"line {start + 1}: two columns are called '{twice[0]}'. Rename one.")
                return _listed_dies(lines, start, delimiter, names, pair)
    return None


def _listed_dies(
    lines: list[str], start: int, delimiter: str, names: list[str], pair: tuple[str, str]
) -> DieMap:
    bin_column = next((name for name in ("bin", "hardbin", "hbin", "softbin", "sbin") if name in names), "")
    bins: dict[Cell, str] = {}
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for values in reader:
            row, place = dict(zip(names, values, strict=False)), f"line {start + 1 + reader.line_num}"
            if not "".join(values).strip() or _is_comment(values[0]):
                continue
            if len(bins) > MAX_DIES:
                break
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


def _is_comment(cell: str) -> bool:
    """A spreadsheet's errors begin with # too, and stand where a die was meant."""
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell.strip())


class _Line(NamedTuple):
    number: int
    indent: int
    text: str


def _ascii_grid(text: str) -> DieMap:
    """The longest run of equally long lines without blanks. Whatever stands around it is a header."""
    runs: list[list[_Line]] = [[]]
    for number, whole in enumerate(text.split("\n"), 1):
        if not (line := whole.strip()):
            continue
        if re.fullmatch(r"[\w.*#@+-]+", line, re.ASCII) and not re.fullmatch(r"-{3,}|#{3,}", line):
            if runs[-1] and len(runs[-1][0].text) != len(line):
                runs.append([])
            runs[-1].append(_Line(number, len(whole) - len(whole.lstrip()), line))
        elif runs[-1]:
            runs.append([])
    grid = max(runs, key=lambda run: len(run) * len(run[0].text) if run else 0)
    codes = {code for line in grid for code in line.text}
    # A line beside the grid that looks like one of its rows is one, and leaving it out would shift the others.
    strays = [
        line
        for run in runs
        for line in run
        if (line.indent != grid[0].indent if run is grid else _could_be_row(line.text, codes))
    ]
    if not grid or strays or (len(grid) == 1 and any(map(str.isalpha, codes))):
        raise InputError(
            (f"line {strays[0].number}: this " if strays else "")
            + "is no grid of equally long lines. Write one character for each die, and . where there is none."
        )
    _check_one_wafer(grid)
    rows = (line.text for line in grid)
    return DieMap(_grid(rows, lambda code: code not in _NO_DIE), columns="right", rows="down")


def _could_be_row(text: str, codes: set[str]) -> bool:
    return "." in (text[0], text[-1]) or set(text) <= codes


def _check_one_wafer(grid: list[_Line]) -> None:
    """A title, a ruler or a second wafer may be just as wide as the map."""
    for edge, inner in ((grid[0], grid[1:]), (grid[-1], grid[-2::-1])):
        foreign = set(edge.text) - {code for line in inner for code in line.text}
        if inner and foreign and not set(edge.text) & set(_NO_DIE) and set(inner[0].text) & set(_NO_DIE):
            raise InputError(
                f"line {edge.number} could be a title or a row of dies. If it is a title, start it with '# '."
            )
    gaps = [at for at in range(1, len(grid)) if grid[at].number - grid[at - 1].number > 1]
    outline = [[code in _NO_DIE for code in line.text] for line in grid] if gaps else []
    if gaps and gaps[0] > 1 and outline[: gaps[0]] == outline[gaps[0] : 2 * gaps[0]]:
        raise InputError(
            f"line {grid[gaps[0]].number} seems to start a second wafer. Keep one, without blank lines in it."
        )
