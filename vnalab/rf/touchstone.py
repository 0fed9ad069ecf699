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
from vnalab.rf.touchstone_rows import EXPORT_AGAIN, Rows, is_number, sort_lines

# Far above any analyzer, and far below what a file in Hz gives when it is read as GHz.
_HIGHEST_FREQUENCY = 1e15


def network(frequency: Real, s: Complex, z0: float = 50.0, name: str | None = None) -> skrf.Network:
    return skrf.Network(frequency=skrf.Frequency.from_f(frequency, unit="Hz"), s=s, z0=z0, name=name)


def read_touchstone(path: Path, content: bytes | None = None) -> skrf.Network:
    """The file's numbers as they stand: nothing is renormalised."""
    text = decode(read_bytes(path) if content is None else content)
    with located(path):
        parsed = _parse(text, path.name)
        check_sweep(parsed.f, parsed.s)
        if parsed.f[-1] > _HIGHEST_FREQUENCY:
            raise InputError(f"goes up to {parsed.f[-1]:.3g} Hz. Correct the unit in its option line.")
    result = network(parsed.f, parsed.s, parsed.z0, path.stem)
    result.s_def = parsed.s_def or result.s_def
    return result


def check_sweep(frequency: Real, s: Complex) -> None:
    if not len(frequency):
        raise InputError(f"holds no data. {EXPORT_AGAIN}")
    if not np.isfinite(frequency).all() or frequency[0] < 0:
        raise InputError(f"has a frequency that is negative or not a number. {EXPORT_AGAIN}")
    if (falling := np.flatnonzero(np.diff(frequency) <= 0)).size:
        place = show(frequency[falling[0]], "Hz")
        raise InputError(f"the frequency does not rise after {place}. Remove repeated or unsorted rows.")
    if (broken := np.flatnonzero(~np.isfinite(s).all(axis=(1, 2)))).size:
        raise InputError(f"a value at {show(frequency[broken[0]], 'Hz')} is not a number. Measure it again.")


def _parse(text: str, name: str) -> Touchstone:
    # Instruments pad comments, and the file's end, with NULs.
    if "\0" in text and "\0" in (text := re.sub(r"(?m)(!.*?)\0.*", r"\1", text).rstrip("\0")):
        raise InputError(f"is a binary file, not Touchstone text. {EXPORT_AGAIN}")
    if not text.strip():
        raise InputError(f"is empty. {EXPORT_AGAIN}")
    rows = sort_lines(text, name)
    header = rows.header
    # Version 1 normalises Y, Z, G and H to the reference, so they are those of a network in 1 ohm.
    normalised = header.version == 1 and header.options.parameter != "s"
    if normalised and len(set(header.reference)) > 1:
        raise InputError(f"holds {header.options.parameter.upper()}-parameters. {EXPORT_AGAIN}")
    waves = re.search(r"S-parameter uses the \w+ definition", text)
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
    return parsed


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


def write_touchstone(path: Path, data: skrf.Network, comments: Iterable[str] = ()) -> None:
    write_atomically(path, touchstone_text(data, comments, "2.0" if path.suffix.lower() == ".ts" else "1.0"))


def touchstone_text(data: skrf.Network, comments: Iterable[str], version: str) -> str:
    """Real and imaginary parts at full precision, with frequencies in Hz."""
    copy = network(data.f, data.s, data.z0, "vnalab")
    # One line each, in ASCII: users' names must not become data, nor upset older readers.
    lines = (" ".join(line.split()) for line in [*(data.comments or "").splitlines(), *comments])
    copy.comments = "\n".join(" " + line for line in lines).encode("ascii", "backslashreplace").decode()
    return str(copy.write_touchstone(return_string=True, skrf_comment=False, version=version))
