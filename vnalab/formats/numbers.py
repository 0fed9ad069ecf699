"""Numbers and comments as text, for all formats."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from vnalab.errors import InputError
from vnalab.files.quantities import THOUSANDS_OR_DECIMAL
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.sweep import MAX_POINTS

MOST_COMMENTS = 100
CUT_SHORT = "The file may be cut short: copy or save it again."
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

_NUMBER = re.compile(r"(?i)[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.ASCII)
_SYMBOLS = str.maketrans(
    {"°": " deg", "µ": "u", "μ": "u", "Ω": "ohm", "±": "+/-", "Δ": "d", "−": "-", "–": "-"}
)


class Line(NamedTuple):
    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.number}: {problem}")

    @property
    def keyword(self) -> str:
        return self.text.split(maxsplit=1)[0].upper()


def lines_of(text: str) -> Iterator[Line]:
    """Those that hold anything, without the blanks around them."""
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is a binary file, or is damaged. Save it again as text.")
    if text.count("\n") > 20 * MAX_POINTS:
        raise InputError(
            f"has far more lines than {MAX_POINTS:,} points need. Check that it is the right file."
        )
    for number, line in enumerate(text.replace("−", "-").split("\n"), 1):
        if line := line.strip():
            yield Line(number, line)


def number_of(word: str, line: Line) -> float:
    if THOUSANDS_OR_DECIMAL.fullmatch(word):
        raise line.error(f"the comma in {word!r} could mark decimals or thousands. Use a point, or no comma.")
    if not _NUMBER.fullmatch(plain := word.replace(",", ".")):
        raise line.error(f"{word!r:.30} is not a number. Correct it.")
    return float(plain)


def count_of(word: str, line: Line, most: int = MAX_POINTS) -> int:
    if not re.fullmatch("[0-9]{1,9}", word) or not 1 <= int(word) <= most:
        raise line.error(f"{word!r:.30} is no count from 1 to {most:,}. Correct it, or save less.")
    return int(word)


def table_of(lines: Sequence[Line], rows: Sequence[Sequence[str]], width: int) -> Real:
    """[row, column], from the words of each row and the line that it begins on."""
    if len(rows) > MAX_POINTS:
        raise lines[0].error(f"more than {MAX_POINTS:,} points follow, which is the limit. Save fewer.")
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise line.error(f"has {len(row)} numbers, where {width} belong. Correct the row.")
    words = [word for row in rows for word in row]
    joined = "".join(words)
    if "," in joined and "." in joined:
        line = next(line for line, row in zip(lines, rows, strict=True) if "," in "".join(row))
        raise line.error("has a comma in a number, and others have points. Save it with decimal points only.")
    if "," in joined and not all(THOUSANDS_OR_DECIMAL.fullmatch(word) for word in words if "," in word):
        rows = [[word.replace(",", ".") for word in row] for row in rows]
    if joined.isascii() and "_" not in joined:
        try:
            return np.array(rows, float).reshape(len(rows), width)
        except ValueError:
            pass
    return np.array([[number_of(word, line) for word in row] for line, row in zip(lines, rows, strict=True)])


def as_complex(first: Real, second: Real, form: str) -> Complex:
    """`form` is ri, ma or db, with angles in degrees."""
    with np.errstate(all="ignore"):
        if form == "ri":
            return np.stack([first, second], axis=-1).view(complex)[..., 0]
        size = 10 ** (first / 20) if form == "db" else first
        return np.asarray(size * np.exp(1j * np.radians(second)))


def as_reals(columns: Iterable[Any]) -> list[Real]:
    """Each complex column as two."""
    return [
        part for item in columns for part in ((item.real, item.imag) if np.iscomplexobj(item) else (item,))
    ]


def rows_as_text(columns: Sequence[Real], separator: str = " ", breaks: Sequence[int] = ()) -> bytes:
    """Every number in the fewest digits that give it exactly. A row goes on in a new line at each of `breaks`."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not breaks:
        return _as_lines(columns, separator)
    table = np.array(columns, float).T
    ends = [separator] * (table.shape[1] - 1) + ["\n"]
    for column in breaks:
        ends[column - 1] = "\n "
    parts = []
    step = max(1, (1 << 20) // table.shape[1])
    for first in range(0, len(table), step):
        part = table[first : first + step]
        words = pc.cast(_as_arrow(part.ravel(), pa.float64()), pa.string())
        after = _texts(ends).take(_as_arrow(np.tile(np.arange(len(ends)), len(part)), pa.int64()))
        text = pc.binary_join_element_wise(words, after, _texts([""])[0])
        size = np.frombuffer(text.buffers()[1], np.int32)[len(text)]
        parts.append(text.buffers()[2][:size].to_pybytes())
    return b"".join(parts)


def _as_lines(columns: Sequence[Real], separator: str) -> bytes:
    import pyarrow as pa
    from pyarrow import csv

    arrays = [_as_arrow(np.ascontiguousarray(column, float), pa.float64()) for column in columns]
    stream = pa.BufferOutputStream()
    options = csv.WriteOptions(include_header=False, delimiter=separator)
    csv.write_csv(pa.RecordBatch.from_arrays(arrays, [""] * len(arrays)), stream, options)
    return bytes(stream.getvalue())


def plain_numbers(text: str) -> tuple[Real, Any] | None:
    """The numbers of lines that hold nothing else, and how many each line has. None for any other text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not text.isascii() or len(text) >= 1 << 31:
        return None
    lines = pc.ascii_trim_whitespace(pc.split_pattern(_texts([text.strip()]), "\n").flatten())
    words = pc.ascii_split_whitespace(lines)
    try:
        numbers = pc.cast(words.flatten(), pa.float64())
    except pa.ArrowInvalid:
        return None
    counts = np.diff(np.frombuffer(words.buffers()[1], np.int32, len(words) + 1))
    return np.frombuffer(numbers.buffers()[1], float, len(numbers)), counts


def _as_arrow(values: Any, kind: Any) -> Any:
    """pyarrow's own conversions would first import pandas, which takes longer than all the work."""
    import pyarrow as pa

    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def _texts(texts: Sequence[str]) -> Any:
    import pyarrow as pa

    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer("".join(texts).encode("ascii"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def comment_lines(comments: Iterable[str], mark: str = "!") -> str:
    """One line each, in ASCII: users' names must not become data, nor upset older readers."""
    return "".join(f"{mark} {as_ascii(comment)}\n" for comment in comments)


def as_ascii(text: str) -> str:
    text = " ".join(text.replace("\0", " ").split())
    if text.isascii():
        return text
    plain = unicodedata.normalize("NFKD", text.translate(_SYMBOLS)).translate(_SYMBOLS)
    return re.sub("[\u0300-\u036f]", "", plain).encode("ascii", "backslashreplace").decode()


def as_name(name: str) -> str:
    """One word that no format takes for anything else."""
    plain = re.sub(r"[^\w.]", "_", as_ascii(name), flags=re.ASCII) or "_"
    found = re.fullmatch(r"(\w+)(\[\d+(,\d+)?\]|\(\d+,\d+\))", name, re.ASCII)
    return name if found else plain


def as_names(names: Iterable[str]) -> dict[str, str]:
    written = {name: as_name(name) for name in names}
    if len(set(written.values())) < len(written):
        raise InputError("two of its names would be written alike. Rename one in the file that is read.")
    return written
