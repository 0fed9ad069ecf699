"""A known device against its reference data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vnalab.errors import InputError
from vnalab.files.reading import decode, read_bytes
from vnalab.kits.responses import Response
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.grid import PRINTED_ROUNDING, describe_grid

# The radius that holds 95 % of a round two-dimensional normal distribution.
_COVERAGE_FACTOR = 2.4477


@dataclass(frozen=True, eq=False)
class Verification:
    """`error[f, i, j]` is measured less reference, where both exist.

    `normalised[f]` is the error over the reference's own 95 % uncertainty, if that is known.
    """

    against: str
    frequency: Real
    error: Complex
    limit_db: float
    normalised: Real | None = None

    @property
    def error_db(self) -> Real:
        """The largest over the S-parameters, at each frequency."""
        return np.asarray(20 * np.log10(np.maximum(np.abs(self.error).max(axis=(1, 2)), 1e-20)))

    @property
    def passed(self) -> bool:
        return bool(self.error_db.max() <= self.limit_db)


def against_reference(
    frequency: Real,
    s: Complex,
    reference: Response,
    z0: float,
    limit_db: float,
    covariance: Path | None = None,
) -> Verification:
    low, high = max(part.band[0] for part in reference.parts), min(part.band[1] for part in reference.parts)
    inside = (frequency >= low * (1 - PRINTED_ROUNDING)) & (frequency <= high * (1 + PRINTED_ROUNDING))
    if not inside.any():
        raise InputError(
            f"{reference.describe()} lies outside the sweep, {describe_grid(frequency)}. Give another reference."
        )
    if reference.ports not in (1, s.shape[-1]):
        raise InputError(
            f"{reference.describe()} has {reference.ports} ports, and the measurement {s.shape[-1]}. Give "
            "one that fits."
        )
    error = s[inside] - reference.matrix(frequency[inside], z0, s.shape[-1])
    normalised = None if covariance is None else _normalised(frequency[inside], error, covariance)
    return Verification(reference.describe(), frequency[inside], error, limit_db, normalised)


def _normalised(frequency: Real, error: Complex, path: Path) -> Real:
    if error.shape[-1] != 1:
        raise InputError(
            f"{path}: covariances are read for one-port references only. Leave out --covariance."
        )
    table = _read_covariances(path)
    if frequency[0] < table[0, 0] * (1 - PRINTED_ROUNDING) or frequency[-1] > table[-1, 0] * (
        1 + PRINTED_ROUNDING
    ):
        raise InputError(
            f"{path} does not cover the reference's frequencies. Give the file that belongs to it."
        )
    xx, xy, _, yy = (np.interp(frequency, table[:, 0], column) for column in table[:, 3:].T)
    x, y = error[:, 0, 0].real, error[:, 0, 0].imag
    with np.errstate(all="ignore"):
        return np.asarray(
            np.sqrt((x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy**2)) / _COVERAGE_FACTOR
        )


def _read_covariances(path: Path) -> Real:
    """METAS VNA Tools' columns: frequency in Hz, real, imaginary, and the 2×2 covariance matrix."""
    rows = []
    for number, line in enumerate(decode(read_bytes(path)).split("\n"), 1):
        cells = line.replace(",", ".").split(";") if ";" in line else line.replace(",", " ").split()
        cells = [cell for cell in (cell.strip(' "\t\x1a') for cell in cells) if cell]
        try:
            if cells and len(values := [float(cell) for cell in cells]) == 7:
                rows.append(values)
            elif cells and rows:
                raise ValueError
        except ValueError:
            if rows:
                raise InputError(f"{path}, line {number}: expected seven numbers. Correct it.") from None
    if not rows or not np.isfinite(rows).all() or (np.diff(np.array(rows)[:, 0]) <= 0).any():
        raise InputError(
            f"{path} has no rising rows of frequency, real, imaginary and four covariances. Give such a file."
        )
    return np.array(rows)
