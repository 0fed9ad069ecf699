"""Array types, and linear algebra on a whole sweep of small matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]

SPEED_OF_LIGHT = 299_792_458.0


def two_port(s11: Any, s12: Any, s21: Any, s22: Any) -> Complex:
    """A sweep of 2×2 matrices from its entries, row by row. Each entry stays contiguous, which is faster."""
    shape = np.broadcast(s11, s12, s21, s22).shape
    matrices = np.empty((2, 2, *shape), complex)
    matrices[0, 0], matrices[0, 1], matrices[1, 0], matrices[1, 1] = s11, s12, s21, s22
    return matrices.transpose(*range(2, 2 + len(shape)), 0, 1)


def per_port(*values: Any) -> Complex:
    """[frequency, port] from one sweep per port, each of them contiguous."""
    shape = np.broadcast(*values).shape
    stacked = np.empty((len(values), *shape), complex)
    for port, value in enumerate(values):
        stacked[port] = value
    return stacked.transpose(*range(1, 1 + len(shape)), 0)


def entries(matrices: Complex) -> tuple[Complex, Complex, Complex, Complex]:
    return matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 0], matrices[..., 1, 1]


def diagonal(matrices: Complex) -> Complex:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrix(values: Complex) -> Complex:
    return np.asarray(values[..., None] * np.eye(values.shape[-1]))


def divide(numerator: Complex, denominator: Complex) -> Complex:
    """numerator · denominator⁻¹. A singular point gives non-finite values there, not an exception."""
    if numerator.shape[-1] == 2:
        return divide_entries(entries(numerator), entries(denominator))
    return solve(denominator.mT, numerator.mT).mT


def divide_entries(numerator: Sequence[Complex], denominator: Sequence[Complex]) -> Complex:
    """The same for 2×2 matrices that are given by their entries, row by row."""
    (n11, n12, n21, n22), (d11, d12, d21, d22) = numerator, denominator
    with np.errstate(all="ignore"):
        scale = 1 / (d11 * d22 - d12 * d21)
        return two_port(
            (n11 * d22 - n12 * d21) * scale,
            (n12 * d11 - n11 * d12) * scale,
            (n21 * d22 - n22 * d21) * scale,
            (n22 * d11 - n21 * d12) * scale,
        )


def solve(matrices: Complex, right: Complex) -> Complex:
    """matrices⁻¹ · right, with NaN at singular points."""
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        singular = (np.linalg.det(matrices) == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def finite_or_zero(values: Complex) -> Complex:
    """For routines such as the SVD, where one NaN would fail the whole sweep."""
    finite = np.isfinite(values)
    return values if finite.all() else np.where(finite, values, 0)
