"""Crosstalk between the probes, as an admittance in parallel with the device (Wang et al., 2023)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from vnalab.errors import InputError
from vnalab.files.quantities import parse_length, show
from vnalab.rf.arrays import Complex, divide

SAME_SPACING = 1e-6


@dataclass(frozen=True, eq=False)
class Dummy:
    """The crosstalk that one dummy showed. `admittance` is [frequency, 2, 2], times the reference impedance."""

    name: str
    spacing: float | None
    admittance: Complex

    def transfer(self) -> Complex:
        """`without_shunt` as a matrix on the waves [leaving; arriving]."""
        half, identity = self.admittance / 2, np.eye(2)
        return np.block([[identity + half, half], [-half, identity - half]])


def choose_dummy(dummies: Sequence[Dummy], wanted: str | float | None) -> Dummy | None:
    """By name or spacing. Another spacing's crosstalk would be plausible but wrong, so nothing is guessed."""
    if isinstance(wanted, str) and wanted.lower() == "none":
        return None
    if wanted is None and len(dummies) <= 1:
        return dummies[0] if dummies else None
    if not dummies:
        raise InputError("the calibration holds no crosstalk. Leave out --dummy.")
    if named := [dummy for dummy in dummies if dummy.name == wanted]:
        return named[0]
    if isinstance(wanted, str):
        with suppress(ValueError):
            wanted = parse_length(wanted)
    if isinstance(wanted, float):
        for dummy in dummies:
            if dummy.spacing is not None and abs(dummy.spacing - wanted) <= SAME_SPACING:
                return dummy
        wanted = show(wanted, "m")
    listing = ", ".join(d.name + ("" if d.spacing is None else f" ({show(d.spacing, 'm')})") for d in dummies)
    problem = "has several dummies" if wanted is None else f"has no dummy '{wanted}'"
    raise InputError(f"the calibration {problem}. Choose the device's with --dummy: {listing}, or none.")


def admittance_of(s: Complex) -> Complex:
    """(1 − S)(1 + S)⁻¹, which is its own inverse: it also takes a normalised admittance to S."""
    identity = np.eye(s.shape[-1])
    return divide(identity - s, identity + s)


def without_shunt(s: Complex, admittance: Complex) -> Complex:
    """Y − Y_crosstalk. Taking the shunt's current from the waves stays finite for a thru, which has no Y."""
    identity = np.eye(s.shape[-1])
    half_current = admittance @ (identity + s) / 2
    return divide(s + half_current, identity - half_current)
