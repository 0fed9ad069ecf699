"""The expected error and the usable bands in words. Corrected files carry them, so they are plain ASCII."""

import math

import numpy as np

from vnalab.rf.arrays import Real
from vnalab.rf.grid import bands, describe_bands

_PARTS = 4


def describe_expected_error(frequency: Real, errors: Real) -> str:
    """The largest in each quarter of the span."""
    if errors.min() > 1:
        return "no bound can be given"
    edges = np.searchsorted(frequency, np.linspace(frequency[0], frequency[-1], _PARTS + 1)[1:-1], "right")
    parts = [
        f"{rounded_up(part.max())} at {describe_bands(((at[0], at[-1]),))}"
        for at, part in zip(np.split(frequency, edges), np.split(errors, edges), strict=True)
        if len(at)
    ]
    return f"{', '.join(parts)} (95 % bound on any S-parameter of a passive device)"


def describe_usable_bands(frequency: Real, errors: Real, limit: float) -> str:
    usable = errors <= limit
    if not usable.any():
        return f"none, as the expected error is above {limit:g} everywhere"
    words = describe_bands(bands(frequency, usable))
    if usable.all():
        return f"{words}, the whole sweep"
    return f"{words}; elsewhere the expected error is above {limit:g}"


def rounded_up(error: float) -> str:
    """To two digits. A bound that is rounded down is none."""
    if error > 1:
        return "over 1"
    place = 10.0 ** (math.floor(math.log10(max(error, 1e-9))) - 1)
    return f"{math.ceil(error / place) * place:.2g}"
