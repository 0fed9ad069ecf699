"""Error models: what lies between the analyzer's receivers and the reference planes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vnalab.rf.arrays import Complex, divide
from vnalab.rf.waves import Waves


@dataclass(frozen=True, eq=False)
class ErrorBoxes:
    """One error box per port and no leakage: eight terms at two ports. Each array is [frequency, port].

    `outward` is the path from the source to the device, `inward` from the device to the receiver. Only
    products of one with the other can be measured, so port 1's outward path is 1 by convention.
    """

    kind: ClassVar[str] = "error-boxes"

    directivity: Complex
    source_match: Complex
    outward: Complex
    inward: Complex

    @property
    def ports(self) -> int:
        return int(self.directivity.shape[-1])

    @property
    def reflection_tracking(self) -> Complex:
        return self.outward * self.inward

    def correct(self, raw: Waves) -> Complex:
        """Carry the waves through the boxes to the device. Nothing is divided by its S21."""
        leaving = (raw.b - self.directivity[..., None] * raw.a) / self.inward[..., None]
        arriving = self.outward[..., None] * raw.a + self.source_match[..., None] * leaving
        return divide(leaving, arriving)

    def correct_reflection(self, reading: Complex, port: int) -> Complex:
        n = port - 1
        excess = reading - self.directivity[..., n]
        return np.asarray(excess / (self.reflection_tracking[..., n] + self.source_match[..., n] * excess))


ErrorModel = ErrorBoxes
ERROR_MODELS: dict[str, type[ErrorModel]] = {ErrorBoxes.kind: ErrorBoxes}
