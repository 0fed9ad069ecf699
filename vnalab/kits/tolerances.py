"""A kit's [checks] and [uncertainty]: how much is tolerated, and how much things are known to vary."""

from typing import Annotated

from pydantic import Field

from vnalab.quantities import Capacitance, Inductance, Length, Resistance
from vnalab.tables import Table

Positive = Annotated[float, Field(gt=0)]


class CheckLimits(Table):
    """`residual` and `fail_residual` hold at DC, and grow with frequency as placement errors do."""

    residual: Positive = 0.03
    fail_residual: Positive = 0.2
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
