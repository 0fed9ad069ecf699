"""Error terms as an analyzer holds and applies them."""

from dataclasses import dataclass, field

import numpy as np

from vnalab.simulators.circuits import Array
from vnalab.simulators.scpi import ScpiError

# By the receiving port and the driving port: on the diagonal directivity, source match and reflection
# tracking; off it isolation, load match and transmission tracking.
LEAKAGE, MATCH, TRACKING = range(3)


@dataclass
class CalSet:
    frequency: Array = field(repr=False)
    terms: dict[tuple[int, int, int], Array] = field(default_factory=dict, repr=False)

    def fill_with_ideal_terms(self, ports: list[int]) -> None:
        for kind in (LEAKAGE, MATCH, TRACKING):
            ideal = np.full(len(self.frequency), complex(kind == TRACKING))
            self.terms |= {(kind, receiver, source): ideal for receiver in ports for source in ports}

    def write(self, key: tuple[int, int, int], values: Array) -> None:
        if len(values) != len(self.frequency):
            raise ScpiError(-161)
        self.terms[key] = values.astype(np.complex64).astype(complex)

    def read(self, key: tuple[int, int, int]) -> Array:
        if key not in self.terms:
            raise ScpiError(-224)
        return self.terms[key]

    def corrected(self, frequency: Array, a: Array, b: Array) -> Array | None:
        """None if the set is incomplete, or is for another sweep."""
        ports = sorted({source for _, _, source in self.terms})
        if (
            not ports
            or len(self.terms) != 3 * len(ports) ** 2
            or not np.array_equal(frequency, self.frequency)
        ):
            return None
        leaving, arriving = np.zeros_like(b), np.zeros_like(b) + np.eye(b.shape[-1])
        for source in ports:
            for receiver in ports:
                leakage, match, tracking = (
                    self.terms[kind, receiver, source] for kind in (LEAKAGE, MATCH, TRACKING)
                )
                i, j = receiver - 1, source - 1
                leaving[:, i, j] = (b[:, i, j] / a[:, j, j] - leakage) / tracking
                arriving[:, i, j] += match * leaving[:, i, j]
        return np.asarray(leaving @ np.linalg.inv(arriving))
