"""Touchstone files, through scikit-rf's text parser. `skrf.Network(path)` is never used: it may unpickle."""

import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import skrf
from skrf.io.touchstone import Touchstone

from vnalab.errors import InputError, located
from vnalab.files import decode, read_bytes, write_atomically
from vnalab.quantities import show
from vnalab.rf.arrays import Complex, Real

_EXPORT_AGAIN = "Save it again as Touchstone S-parameters."
_NOISE_COLUMNS = 5


def network(frequency: Real, s: Complex, z0: float = 50.0, name: str | None = None) -> skrf.Network:
    return skrf.Network(frequency=skrf.Frequency.from_f(frequency, unit="Hz"), s=s, z0=z0, name=name)


def read_touchstone(path: Path, content: bytes | None = None) -> skrf.Network:
    """The file's numbers as they stand: nothing is renormalised."""
    text = decode(read_bytes(path) if content is None else content)
    with located(path):
        parsed = _parse(text, path.name)
        check_sweep(parsed.f, parsed.s)
    result = network(parsed.f, parsed.s, parsed.z0, path.stem)
    result.s_def = parsed.s_def or result.s_def
    return result


def check_sweep(frequency: Real, s: Complex) -> None:
    if not len(frequency):
        raise InputError(f"holds no data. {_EXPORT_AGAIN}")
    if not np.isfinite(frequency).all() or frequency[0] < 0:
        raise InputError(f"has a frequency that is negative or not a number. {_EXPORT_AGAIN}")
    if (falling := np.flatnonzero(np.diff(frequency) <= 0)).size:
        place = show(frequency[falling[0]], "Hz")
        raise InputError(f"the frequency does not rise after {place}. Remove repeated or unsorted rows.")
    if (broken := np.flatnonzero(~np.isfinite(s).all(axis=(1, 2)))).size:
        raise InputError(f"a value at {show(frequency[broken[0]], 'Hz')} is not a number. Measure it again.")


def _parse(text: str, name: str) -> Touchstone:
    if "\0" in text:
        raise InputError(f"is a binary file, not Touchstone text. {_EXPORT_AGAIN}")
    if not re.search(r"(?i)\.([ghsyz][1-9]\d{0,2}p|ts)$", name) and "[version]" not in text.lower():
        raise InputError("the name does not say how many ports it has. End it in .s1p, .s2p and so on.")
    lines = [_tidy(line) for line in text.split("\n")]
    if not any(line.startswith("#") for line in lines):
        raise InputError("has no option line, so its units are unknown. Add one, such as # GHz S RI R 50.")
    # Comments are dropped because scikit-rf takes some everyday ones for HFSS keywords.
    cleaned = text if re.search(r"(?im)^\s*! port impedance\s*\d", text) else "\n".join(lines)
    if re.search(r"(?i)\[matrix format\]\s*(upper|lower)", cleaned):
        # The order means nothing for a triangle, and scikit-rf would mirror the empty half.
        cleaned = cleaned.replace("21_12", "12_21")
    stream = io.StringIO(cleaned)
    stream.name = name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
    except Exception as error:  # The parser reports bad text by whatever happens to go wrong.
        raise InputError(_diagnose(lines, error)) from None
    if parsed.noise is not None and parsed.noise.shape[1] != _NOISE_COLUMNS:
        raise InputError(f"the frequency falls after {show(parsed.f[-1], 'Hz')}. Sort the rows.")
    if parsed.frequency_nb not in (None, len(parsed.f)):
        raise InputError(f"announces {parsed.frequency_nb} points but holds {len(parsed.f)}. {_EXPORT_AGAIN}")
    # scikit-rf scales version 1's Y, G and H parameters as if they were impedances.
    if parsed.parameter not in ("s", "z") and parsed.version == "1.0":
        raise InputError(f"holds {parsed.parameter.upper()}-parameters. {_EXPORT_AGAIN}")
    if any(mode != "S" for mode in parsed.port_modes):
        raise InputError("holds mixed-mode parameters. Save it again single-ended.")
    _check_rows(lines, parsed.rank, len(parsed.f))
    return parsed


def _tidy(line: str) -> str:
    line = line.partition("!")[0].replace("\x1a", "").strip()
    if _is_data(line) and "." not in line and re.search(r"[\s;]", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return line.replace(";", " ").strip()


def _is_data(line: str) -> bool:
    return bool(line) and line[0] not in "#["


def _check_rows(lines: list[str], ports: int, points: int) -> None:
    """Three rows of a one-port file hold as many numbers as one of a two-port file, and would parse."""
    rows = [line for line in lines if _is_data(line)]
    if ports == 2 and len(rows) == 3 * points and all(len(row.split()) == 3 for row in rows):
        raise InputError("has the rows of a one-port file. End its name in .s1p.")


def _diagnose(lines: list[str], error: Exception) -> str:
    rows = [(number, line.split()) for number, line in enumerate(lines, 1) if _is_data(line)]
    for number, words in rows:
        for word in words:
            try:
                float(word)
            except ValueError:
                return f"line {number}: {word[:30]!r} is not a number. Correct it, or start the line with !."
    if rows and (short := [row for row in rows if len(row[1]) != len(rows[0][1])]) and len(short) < 3:
        number, words = short[0]
        counts = f"{len(words)} numbers where others have {len(rows[0][1])}"
        return f"line {number} has {counts}. The file may be cut short. {_EXPORT_AGAIN}"
    return (
        f"is not valid Touchstone ({str(error)[:80]}). Check its option line, and the port count in its name."
    )


def write_touchstone(path: Path, data: skrf.Network, comments: Iterable[str] = ()) -> None:
    write_atomically(path, touchstone_text(data, comments, "2.0" if path.suffix.lower() == ".ts" else "1.0"))


def touchstone_text(data: skrf.Network, comments: Iterable[str], version: str) -> str:
    """Real and imaginary parts at full precision, with frequencies in Hz."""
    copy = network(data.f, data.s, data.z0, "vnalab")
    # One line each, in ASCII: users' names must not become data, nor upset older readers.
    lines = (" ".join(line.split()) for line in [*(data.comments or "").splitlines(), *comments])
    copy.comments = "\n".join(" " + line for line in lines).encode("ascii", "backslashreplace").decode()
    return str(copy.write_touchstone(return_string=True, skrf_comment=False, version=version))
