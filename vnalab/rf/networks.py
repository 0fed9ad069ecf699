"""Sweeps as scikit-rf's networks."""

import numpy as np
import skrf

from vnalab.errors import InputError
from vnalab.files.quantities import show
from vnalab.rf.arrays import Complex, Real

EXPORT_AGAIN = "Save it again as Touchstone S-parameters."


def network(frequency: Real, s: Complex, z0: float | Complex = 50.0, name: str | None = None) -> skrf.Network:
    return skrf.Network(frequency=skrf.Frequency.from_f(frequency, unit="Hz"), s=s, z0=z0, name=name)


def check_sweep(frequency: Real, s: Complex) -> None:
    if not len(frequency):
        raise InputError(f"holds no data. {EXPORT_AGAIN}")
    if not np.isfinite(frequency).all() or frequency[0] < 0:
        raise InputError(f"has a frequency that is negative or not a number. {EXPORT_AGAIN}")
    if (falling := np.flatnonzero(np.diff(frequency) <= 0)).size:
        place = show(frequency[falling[0]], "Hz")
        raise InputError(f"the frequency does not rise after {place}. Remove repeated or unsorted rows.")
    if not np.isfinite(s).all():
        place = show(frequency[np.argmin(np.isfinite(s).all(axis=(1, 2)))], "Hz")
        raise InputError(f"a value at {place} is not a number. Measure it again.")
