"""A kit's [checks] and [uncertainty]: how much is tolerated, and how much things are known to vary."""

from typing import Annotated

from pydantic import Field

from vnalab.files.quantities import Capacitance, Inductance, Length, Resistance
from vnalab.files.tables import Table

Positive = Annotated[float, Field(gt=0)]


class CheckLimits(Table):
    """The first three are errors of a passive device, as |ΔS|."""

    residual: Positive = 0.03
    fail_residual: Positive = 0.3
    usable_error: Positive = 0.2
    contact_resistance: Annotated[Resistance, Field(gt=0)] = 1.0
    placement: Annotated[Length, Field(gt=0)] = 10e-6
    repeatability: Positive = 0.02
    repeat: bool = False
    air_sweeps: bool = True
    retries: Annotated[int, Field(ge=0, le=10, strict=True)] = 2


class Variations(Table):
    """Standard deviations, each independent from port to port and from structure to structure."""

    noise: Annotated[float, Field(ge=0)] = 0.0
    contact_position: Annotated[Length, Field(ge=0)] = 0.0
    contact_resistance: Annotated[Resistance, Field(ge=0)] = 0.0
    short_inductance: Annotated[Inductance, Field(ge=0)] = 0.0
    open_capacitance: Annotated[Capacitance, Field(ge=0)] = 0.0
    line_length: Annotated[Length, Field(ge=0)] = 0.0
    line_impedance: Annotated[Resistance, Field(ge=0)] = 0.0
    match_resistance: Annotated[Resistance, Field(ge=0)] = 0.0
    match_inductance: Annotated[Inductance, Field(ge=0)] = 0.0
    crosstalk: Annotated[Capacitance, Field(ge=0)] = 0.0
    reflect_loss: Annotated[float, Field(ge=0, le=1)] = 0.0


# What holds for the expected error wherever [uncertainty] is silent.
EVERYDAY = Variations.model_construct(
    contact_position=3.5e-6,
    contact_resistance=0.05,
    short_inductance=1.7e-12,
    open_capacitance=2.5e-15,
    line_length=11e-6,
    line_impedance=0.2,
    match_resistance=0.15,
    match_inductance=1.7e-12,
    crosstalk=0.3e-15,
    reflect_loss=0.01,
)
