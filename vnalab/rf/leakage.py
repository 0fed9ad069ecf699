"""The error model with leakage between ports (Ferrero and Sanpietro, 1995; Teppati and Ferrero, 2005)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vnalab.errors import InputError
from vnalab.rf.arrays import Complex, Real, diagonal, divide, solve
from vnalab.rf.error_boxes import ErrorBoxes
from vnalab.rf.waves import Waves


@dataclass(frozen=True, eq=False)
class LeakyTerms:
    """`matrix` is [[K, −M], [L, −H]]: it takes the raw waves [b; a] to those [leaving; arriving at] the device."""

    kind: ClassVar[str] = "leaky"

    matrix: Complex

    @property
    def ports(self) -> int:
        return int(self.matrix.shape[-1]) // 2

    def correct(self, raw: Waves) -> Complex:
        waves = self.matrix @ np.concatenate(np.broadcast_arrays(raw.b, raw.a), axis=-2)
        return divide(waves[..., : self.ports, :], waves[..., self.ports :, :])

    def correct_reflection(self, reading: Complex, port: int) -> Complex:
        raise InputError(
            "with leakage, no port can be corrected by itself. Give all ports, and leave out --port."
        )

    def embed(self, frequency: Real, s: Complex) -> Waves:
        raw = solve(self.matrix, np.concatenate(np.broadcast_arrays(s, np.eye(self.ports)), axis=-2))
        return Waves(frequency, raw[..., self.ports :, :], raw[..., : self.ports, :])

    def transfer(self) -> Complex:
        return self.matrix

    def scattering(self) -> Complex:
        """As a network of twice the ports: first those at the analyzer, then those at the device."""
        n = self.ports
        given = np.concatenate(
            [np.broadcast_to(np.eye(n, 2 * n, n), self.matrix[..., :n, :].shape), self.matrix[..., :n, :]],
            axis=-2,
        )
        wanted = np.concatenate(
            [np.broadcast_to(np.eye(n, 2 * n), self.matrix[..., n:, :].shape), self.matrix[..., n:, :]],
            axis=-2,
        )
        return divide(wanted, given)

    def without_leakage(self) -> ErrorBoxes:
        n = self.ports
        blocks = (diagonal(self.matrix[..., i : i + n, j : j + n]) for i in (0, n) for j in (0, n))
        return ErrorBoxes.from_transfer(*blocks)
