"""Figures of merit, their limits, and the bins that follow from them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vnalab.errors import InputError
from vnalab.files.quantities import DECIBEL, DEGREE, FARAD, HERTZ, Frequency, parse, show
from vnalab.files.tables import Table
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.crosstalk import admittance_of
from vnalab.rf.grid import PRINTED_ROUNDING

NO_CONTACT_BIN, PASS_BIN, FIRST_FAIL_BIN = 0xF0, 1, 11

_UNITS = {"db": DECIBEL, "phase": DEGREE, "capacitance": FARAD, "ft": HERTZ}
_STATISTICS: dict[str, Any] = {"min": np.min, "max": np.max, "mean": np.mean}


class Figure(Table):
    """`ports` is (receiving, driving), from 1: written as parameter = "S21"."""

    type: Literal["db", "phase", "capacitance", "ft"]
    parameter: Annotated[str, Field(pattern=r"^[SsYy](\d\d|\d{1,2}[_,]\d{1,2})$")] = "S21"
    frequency: Frequency | None = None
    band: tuple[Frequency, Frequency] | None = None
    statistic: Literal["min", "max", "mean"] = "mean"
    min: float | None = None
    max: float | None = None
    bin: Annotated[int, Field(ge=FIRST_FAIL_BIN, lt=NO_CONTACT_BIN, strict=True)] | None = None
    subsite: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _limits_in_its_unit(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        table = {str(key).lower(): value for key, value in table.items()}
        table["type"] = kind = str(table.get("type")).lower()
        return table | {
            key: parse(table[key], _UNITS[kind]) for key in ("min", "max") if key in table and kind in _UNITS
        }

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.frequency is None) == (self.band is None):
            raise ValueError('give either frequency = "10 GHz" or band = ["10 GHz", "20 GHz"]')
        if self.type != "ft" and "parameter" not in self.model_fields_set:
            raise ValueError(
                f'say which parameter, such as parameter = "{"Y11" if self.type == "capacitance" else "S21"}"'
            )
        if self.type in ("db", "phase") and self.parameter[0] in "Yy":
            raise ValueError(f"type {self.type} takes an S-parameter")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self

    @property
    def unit(self) -> str:
        return _UNITS[self.type].symbol

    @property
    def ports(self) -> tuple[int, int]:
        digits = self.parameter[1:].replace(",", "_")
        receiving, driving = digits.split("_") if "_" in digits else list(digits)
        return int(receiving), int(driving)

    def check_against(self, frequency: Real, ports: int) -> None:
        low, high = self.band or (self.frequency or 0.0,) * 2
        outside = low < frequency[0] * (1 - PRINTED_ROUNDING) or high > frequency[-1] * (1 + PRINTED_ROUNDING)
        if outside or (self.band and not self._inside(frequency).any()):
            raise InputError(
                f"the sweep, {show(frequency[0], 'Hz')} to {show(frequency[-1], 'Hz')}, does not cover it. "
                "Change either."
            )
        if not all(1 <= port <= ports for port in self.ports):
            raise InputError(f"the bench has {ports} ports, so there is no {self.parameter}. Choose another.")

    def evaluate(self, frequency: Real, s: Complex, z0: float) -> float:
        # Only the points that are needed, because an admittance matrix costs an inversion.
        after = int(np.searchsorted(frequency, self.frequency or 0.0))
        needed = self._inside(frequency) if self.band else slice(max(after - 1, 0), after + 1)
        with np.errstate(all="ignore"):
            trace = self._trace(frequency[needed], s[needed], z0)
        value = (
            _STATISTICS[self.statistic](trace)
            if self.band
            else np.interp(self.frequency or 0.0, frequency[needed], trace)
        )
        return float((value + 180) % 360 - 180 if self.type == "phase" else value)

    def passes(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def _inside(self, frequency: Real) -> Any:
        assert self.band is not None
        return (frequency >= self.band[0] * (1 - PRINTED_ROUNDING)) & (
            frequency <= self.band[1] * (1 + PRINTED_ROUNDING)
        )

    def _trace(self, frequency: Real, s: Complex, z0: float) -> Any:
        row, column = (port - 1 for port in self.ports)
        if self.type == "db":
            return 20 * np.log10(np.abs(s[:, row, column]))
        if self.type == "phase":
            return np.degrees(np.unwrap(np.angle(s[:, row, column])))
        y = admittance_of(s) / z0
        if self.type == "capacitance":
            return y[:, row, column].imag / (2 * np.pi * frequency) * (1 if row == column else -1)
        return frequency * np.abs(y[:, row, column] / y[:, column, column])


def bin_of(figures: Mapping[str, Figure], values: Mapping[str, float]) -> int:
    """The bin of the first figure outside its limits. Unless it names one, figures have bins 11, 12 and so on."""
    for number, (name, figure) in enumerate(figures.items(), FIRST_FAIL_BIN):
        if name in values and not figure.passes(values[name]):
            return figure.bin or number
    return PASS_BIN
