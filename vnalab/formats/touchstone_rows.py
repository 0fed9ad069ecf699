"""Sorting a Touchstone file's lines into header and points.

scikit-rf's parser trusts its input: it lets a short row borrow from the next, and spreads a lone value over the
whole matrix. So every row is counted here first, where its line number is still known.
"""

import re
from dataclasses import dataclass, field

from vnalab.errors import InputError
from vnalab.files.quantities import THOUSANDS_OR_DECIMAL
from vnalab.formats.touchstone_header import Header, Options, header_of, parse_keyword, parse_options
from vnalab.rf.networks import EXPORT_AGAIN
from vnalab.rf.sweep import MAX_POINTS

_NOISE_COLUMNS = 5
_PADDING = ' \t\u00a0";,\x1a'
_IMPEDANCES = re.compile(r"(?i)\s*(port impedance)?(\s*[\d+-][\d\s.e+-]*)")
_DIGITS_AS_ZEROS = str.maketrans("123456789+", "000000000-")


@dataclass
class Rows:
    """`points` has the numbers of one frequency in each entry, and `lines` the line on which each starts."""

    header: Header
    points: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    # A field solver states the ports' impedances in a comment after each point.
    impedances: list[str] = field(default_factory=list)
    has_noise: bool = False


def sort_lines(text: str, name: str) -> Rows:
    if text.count("\n") > 20 * MAX_POINTS:
        raise InputError(
            f"has far more lines than {MAX_POINTS:,} points need. Check that it is the right file."
        )
    lines = text.split("\n")
    header, start = read_header(lines, name)
    rows = _read_points(lines, start, header)
    if header.points not in (None, len(rows.points)):
        raise InputError(f"announces {header.points} points but holds {len(rows.points)}. {EXPORT_AGAIN}")
    if len(rows.impedances) not in (0, len(rows.points)):
        raise InputError(f"states port impedances for some of its points only. {EXPORT_AGAIN}")
    if rows.points and text.endswith(rows.points[-1].rpartition(" ")[2]):
        _check_last_number(rows, len(lines))
    return rows


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _content(line: str) -> str:
    return line.partition("!")[0].strip(_PADDING).strip()


def read_header(lines: list[str], name: str) -> tuple[Header, int]:
    """The header, and the index of the first line of numbers."""
    options: Options | None = None
    keywords: dict[str, list[str]] = {}
    keyword, start = "", len(lines)
    for index, line in enumerate(map(_content, lines)):
        if not line or (keyword == "begin information" and "[end" not in line.lower()):
            continue
        try:
            if line[0] == "#":
                options = _one_set_of_options(options, line)
                continue
            if line[0] == "[" and (options or keywords or line.lower().startswith("[ver")):
                keyword, keywords[keyword] = parse_keyword(line)
                continue
        except InputError as error:
            raise InputError(f"line {index + 1}: {error}") from None
        numbers = [is_number(word) for word in re.split(r"[\s,;]+", line, maxsplit=20)[:20]]
        if keyword == "reference":
            keywords[keyword] += line.replace(";", " ").split()
        # Anything else is a title or a heading. After the options, one number in it makes it a row.
        elif any(numbers) if options else len(numbers) > 2 and all(numbers):
            start = index
            break
    header = header_of(name, options, keywords)
    _check_heading(lines[:start], header)
    return header, start


def _one_set_of_options(first: Options | None, line: str) -> Options | None:
    """The specification ignores later option lines. One with another unit or format is a sign of worse."""
    later = parse_options(line)
    if first and later and later != Options(first.unit, first.parameter, first.format, later.reference):
        raise InputError("this option line contradicts an earlier one. Keep the one that is right.")
    return first or later


def _check_heading(lines: list[str], header: Header) -> None:
    if (header.version, header.ports) != (1, 2):
        return
    for number, line in enumerate(lines, 1):
        entries = list(dict.fromkeys(re.findall(r"(?i)s\[?([12]),?([12])", line)))
        if re.match(r"(?i)[!\s]*freq", line) and list(map("".join, entries)) == ["11", "12", "21", "22"]:
            raise InputError(
                f"line {number} heads the columns S11 S12 S21 S22, but Touchstone 1 has S21 before S12. "
                "Swap the columns if the heading is right, and remove the heading."
            )


def _read_points(lines: list[str], start: int, header: Header) -> Rows:
    rows, needed = Rows(header), header.numbers_per_point
    point: list[str] = []
    section, in_impedances, with_commas = "network data", False, []
    for number, whole in enumerate(lines[start:], start + 1):
        if not (line := _content(whole)):
            in_impedances = _note_impedances(rows.impedances, whole.partition("!")[2], in_impedances)
            continue
        in_impedances = False
        try:
            if line[0] == "#":
                _one_set_of_options(header.options, line)
                continue
            if line[0] == "[":
                if (section := parse_keyword(line)[0]) not in ("noise data", "end"):
                    raise InputError(
                        "this keyword belongs before the data. Move it, and keep one sweep in a file."
                    )
                continue
            words = _words(line)
            if "," in line and "," in "".join(words):
                with_commas.append(number)
                words = [word.replace(",", ".") for word in words]
            if section == "network data" and not point and _starts_noise(words, rows):
                section = "noise data"
            if section != "network data":
                if section == "end" or len(words) != _NOISE_COLUMNS:
                    raise InputError("more data follows the end of the sweep. Keep one sweep in a file.")
                rows.has_noise = True
                continue
            # Version 1 wraps between pairs only, which tells a wrong port count from a wrapped row.
            if len(point) + len(words) > needed or (header.version == 1 and len(words) % 2 == bool(point)):
                raise InputError(_miscounted(point, words, rows))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if not point:
            rows.lines.append(number)
        if len(point := point + words) == needed:
            rows.points.append(" ".join(point))
            point = []
            if len(rows.points) > MAX_POINTS:
                raise InputError(f"has more than {MAX_POINTS:,} points, which is the limit. Save fewer.")
    if point:
        raise InputError(
            f"line {rows.lines[-1]}: the last point has {len(point)} numbers, not {needed}. "
            f"The file may be cut short. {EXPORT_AGAIN}"
        )
    if with_commas:
        _check_decimal_commas([_content(line) for line in lines[start:]], start, with_commas[0])
    return rows


def _words(line: str) -> list[str]:
    """Commas separate the numbers only where nothing else does."""
    line = line.replace("−", "-")
    if "," in line and ";" not in line and not re.search(r"[^,\s]\s+[^,\s]", line):
        return line.replace(",", " ").split()
    return line.replace(";", " ").split()


def _check_decimal_commas(lines: list[str], skipped: int, first: int) -> None:
    rows = [(number, line) for number, line in enumerate(lines, skipped + 1) if line[:1] not in "#["]
    if pointed := next((number for number, line in rows if "." in line), None):
        raise InputError(
            f"line {first} has a comma in a number and line {pointed} a point, so one of them marks thousands. "
            "Save it with decimal points and without thousands separators."
        )
    if all(THOUSANDS_OR_DECIMAL.fullmatch(word) for _, line in rows for word in _words(line) if "," in word):
        raise InputError(
            f"line {first}: the commas could mark decimals or thousands. Use points, or no commas."
        )


def _starts_noise(words: list[str], rows: Rows) -> bool:
    """Version 1 marks a two-port's noise block by nothing but a frequency that no longer rises."""
    if len(words) != _NOISE_COLUMNS or (rows.header.version, rows.header.ports) != (1, 2) or not rows.points:
        return False
    last = rows.points[-1].partition(" ")[0]
    return is_number(words[0]) and is_number(last) and float(words[0]) <= float(last)


def _note_impedances(blocks: list[str], comment: str, continuing: bool) -> bool:
    """Whether the comment begins or continues a block of port impedances."""
    match = (
        _IMPEDANCES.fullmatch(comment.replace(",", "."))
        if continuing or "mpedance" in comment.lower()
        else None
    )
    if match and match[1]:
        blocks.append(match[2])
    elif match:
        blocks[-1] += " " + match[2]
    return match is not None


def _miscounted(point: list[str], words: list[str], rows: Rows) -> str:
    if wrong := next((word for word in words if not is_number(word)), None):
        return f"{wrong!r:.30} is not a number. Correct it, or start the line with !."
    found = f"{len(words)} numbers" + (f" follow {len(point)} from line {rows.lines[-1]} on" if point else "")
    return (
        f"{found}, but a point of {rows.header.ports} port(s) has {rows.header.numbers_per_point}. "
        "Correct the row, or the port count in the file's name."
    )


def _check_last_number(rows: Rows, line: int) -> None:
    """Cut inside its last number, a file still parses: 1.5e-03 becomes 1.5. Fixed formats give that away."""
    *others, last = (
        point.rpartition(" ")[2].lstrip("+-0123456789").translate(_DIGITS_AS_ZEROS)
        for point in rows.points[-10:]
    )
    if len(others) > 3 and len(set(others)) == 1 and len(last) < len(others[0]):
        raise InputError(
            f"line {line}: the last number is shorter than those above it, and no line end follows. "
            "The file may be cut short: copy it again, or end the line if it is whole."
        )
