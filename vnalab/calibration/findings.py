"""What a solve has to say beside its error terms: fitted values, findings, and their verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from vnalab.quantities import show
from vnalab.rf.arrays import Mask, Real
from vnalab.rf.grid import Band, bands, describe_bands

Verdict = Literal["pass", "warn", "fail"]
Kind = Literal["contact", "placement", "cable", "identity", "misfit", "conditioning", "root", "fit"]

# The kinds that another touchdown may cure.
CURABLE = ("contact", "placement", "identity")


@dataclass(frozen=True)
class Finding:
    """A reason to distrust a calibration, with the standards and the frequencies (Hz) that it concerns."""

    severity: Literal["warn", "fail"]
    message: str
    suspects: tuple[str, ...] = ()
    bands: tuple[Band, ...] = ()
    kind: Kind = "misfit"


@dataclass(frozen=True)
class Judgement:
    """`residuals` has, for each standard, how far it comes out from what is known of it."""

    findings: tuple[Finding, ...]
    residuals: dict[str, float]


@dataclass(frozen=True)
class FittedValue:
    """In SI units. `uncertainty` is one standard deviation; None if the data says nothing about the value."""

    value: float
    uncertainty: float | None
    unit: str

    def __str__(self) -> str:
        spread = "(undetermined)" if self.uncertainty is None else f"± {show(self.uncertainty, self.unit, 2)}"
        return f"{show(self.value, self.unit)} {spread}"


def where(
    frequency: Real,
    affected: Mask,
    message: str,
    suspects: Sequence[str],
    severity: Literal["warn", "fail"] = "warn",
    kind: Kind = "misfit",
) -> list[Finding]:
    """One finding if any point is affected, else none. The frequencies replace `{bands}` in the message."""
    # A batch of trial solves has no findings.
    if affected.ndim > 1 or not affected.any():
        return []
    stretches = bands(frequency, affected)
    return [
        Finding(
            severity, message.replace("{bands}", describe_bands(stretches)), tuple(suspects), stretches, kind
        )
    ]


def verdict_of(findings: Sequence[Finding]) -> Verdict:
    if any(finding.severity == "fail" for finding in findings):
        return "fail"
    return "warn" if findings else "pass"


def suspects_of(findings: Sequence[Finding]) -> tuple[str, ...]:
    """Findings are listed with the likeliest cause first, and so are the suspects in each."""
    return tuple(dict.fromkeys(name for finding in findings for name in finding.suspects))
