"""Least squares for a few unknowns and sparse equations, on a whole sweep at once.

A batched LAPACK call spends its time on overhead for matrices this small. Here each matrix entry is one
array over frequency, and entries that are always zero cost nothing.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Equation = Mapping[int, Any]


def solve_sparse(equations: Iterable[Equation], unknowns: int) -> list[Any]:
    """Minimise Σ |Σ coefficient · x[index]|², where x[unknowns] is 1. Put the least shared unknowns first."""
    normal: list[dict[int, Any]] = [{} for _ in range(unknowns)]
    for equation in equations:
        for row, coefficient in equation.items():
            if row < unknowns:
                conjugate, sums = np.conj(coefficient), normal[row]
                for column, other in equation.items():
                    if column >= row:
                        product = conjugate * other
                        sums[column] = sums[column] + product if column in sums else product
    # The normal matrix is Hermitian and positive, so elimination needs no pivoting and only its upper half.
    for row, sums in enumerate(normal):
        scale = 1 / np.real(sums.pop(row))
        normal[row] = {column: value * scale for column, value in sums.items()}
        for later, value in sums.items():
            if later < unknowns:
                factor, target = np.conj(value), normal[later]
                for column, other in normal[row].items():
                    if column >= later:
                        target[column] = (
                            target[column] - factor * other if column in target else -factor * other
                        )
    x: list[Any] = [0.0] * unknowns
    for row in reversed(range(unknowns)):
        total = normal[row].pop(unknowns, 0.0)
        for column, value in normal[row].items():
            total = total + value * x[column]
        x[row] = -total
    return x
