"""A solved calibration, and the correction of devices with it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from vnalab.calibration import interchange, vcal
from vnalab.calibration.findings import Finding, FittedValue, Judgement, Verdict, suspects_of, verdict_of
from vnalab.calibration.source import Source
from vnalab.errors import InputError
from vnalab.files import PathLike, read_bytes, write_atomically
from vnalab.quantities import show
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.crosstalk import Dummy, choose_dummy, without_shunt
from vnalab.rf.error_boxes import RatioTerms
from vnalab.rf.error_models import ErrorModel
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.touchstone import check_sweep
from vnalab.rf.waves import Waves

CORRECTED_MARK = "Corrected by vnalab:"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Made by `Job.solve`, `calibrate` or `load_calibration`; the constructor is not public.

    `switch_terms[f, i, j]` is a_i/b_i while port j drives, or None if the raw files were switch-corrected.
    `z0` is the resistance written into corrected files; `reference_impedance` says what it stands for.
    `traces` are what the method measured on the way, such as `eps_eff`, each over `frequency`.
    """

    method: str
    frequency: Real
    error_terms: ErrorModel
    switch_terms: Complex | None
    z0: float
    reference_plane: str
    reference_impedance: str
    source: Source
    judge: Callable[[], Judgement]
    fitted: Mapping[str, FittedValue] = field(default_factory=dict)
    traces: Mapping[str, Complex | Real] = field(default_factory=dict)
    dummies: tuple[Dummy, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Calibration {self.method}, {len(self.frequency)} points, verdict {self.verdict}>"

    @property
    def ports(self) -> int:
        return self.error_terms.ports

    @cached_property
    def _judgement(self) -> Judgement:
        """The checks cost many solves, so they run when their result is first wanted."""
        return self.judge()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Reasons to distrust the calibration, the likeliest cause first."""
        return self._judgement.findings

    @property
    def residuals(self) -> Mapping[str, float]:
        return self._judgement.residuals

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.findings)

    @property
    def suspects(self) -> tuple[str, ...]:
        """The standards that the findings point at, likeliest first."""
        return suspects_of(self.findings)

    def apply(
        self,
        network: skrf.Network,
        *,
        a_waves: skrf.Network | None = None,
        switch_corrected: bool = False,
        port: int | None = None,
        dummy: str | float | None = None,
    ) -> skrf.Network:
        """Correct raw ratios b_i/a_j, using this calibration's switch terms.

        With `a_waves`, `network` holds the b waves. With `port`, only that port's reflection is corrected.
        `dummy` chooses the crosstalk to remove: a dummy's name, its spacing, or "none".
        """
        for raw in (network, network if a_waves is None else a_waves):
            if not isinstance(raw, skrf.Network):
                raise InputError(f"expected an skrf.Network, not {type(raw).__name__}.")
            check_sweep(raw.f, raw.s)
            self._require_grid(raw.f)
        if port is not None and not 1 <= port <= self.ports:
            raise InputError(f"the calibration has no port {port}. Choose from 1 to {self.ports}.")
        if a_waves is not None and a_waves.nports != network.nports:
            raise InputError("the a and b waves have different port counts. Give the two files of one sweep.")
        if network.nports != self.ports and (network.nports != 1 or port is None):
            remedy = "Say which port it was measured at, with --port." if network.nports == 1 else ""
            raise InputError(f"has {network.nports} port(s), but the calibration has {self.ports}. {remedy}")
        if a_waves is not None:
            waves = Waves(self.frequency, a_waves.s, network.s)
        else:
            has_terms = network.nports > 1 and not switch_corrected
            waves = Waves.from_ratios(self.frequency, network.s, self.switch_terms if has_terms else None)
        if switch_corrected and self.switch_terms is not None and isinstance(self.error_terms, RatioTerms):
            raise InputError(
                "twelve terms include the switch terms. Give the raw ratios, or solve with terms = 8."
            )
        if port is None:
            return apply_to_waves(self, waves, dummy, network)
        index = port - 1 if waves.ports > 1 else 0
        with np.errstate(all="ignore"):
            reflection = self.error_terms.correct_reflection(waves.ratios[:, index, index], port)
        return _as_network(self, reflection[:, None, None], network)

    def to_skrf(self, terms: int | None = None, *, ignore_crosstalk: bool = False) -> Any:
        """As scikit-rf's `EightTerm` or `TwelveTerm`; by default whichever was solved."""
        if self.dummies and not ignore_crosstalk:
            raise InputError(
                "scikit-rf's models cannot hold crosstalk. Pass ignore_crosstalk=True to leave it out."
            )
        return interchange.to_skrf(self.frequency, self.error_terms, self.switch_terms, terms)

    def error_boxes(self) -> list[skrf.Network]:
        """One two-port for each port, with its port 1 at the analyzer and its port 2 at the device."""
        return interchange.error_boxes(self.frequency, self.error_terms, self.z0)

    def save(self, path: PathLike) -> None:
        """Write a .vcal file. An existing file is replaced whole or not at all."""
        write_atomically(Path(path), vcal.to_bytes(self))

    def report(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        return {
            "method": self.method,
            "verdict": self.verdict,
            "suspects": list(self.suspects),
            "findings": [asdict(finding) for finding in self.findings],
            "ports": self.ports,
            "points": len(self.frequency),
            "start_hz": float(self.frequency[0]),
            "stop_hz": float(self.frequency[-1]),
            "error_model": self.error_terms.kind,
            "switch_terms": self.switch_terms is not None,
            "z0": self.z0,
            "reference_plane": self.reference_plane,
            "reference_impedance": self.reference_impedance,
            "fitted": {name: asdict(value) for name, value in self.fitted.items()},
            **self.statistics,
            "residuals": dict(self.residuals),
            "dummies": {dummy.name: dummy.spacing for dummy in self.dummies},
            "provenance": dict(self.provenance),
        }

    def _require_grid(self, frequency: Real) -> None:
        if not same_grid(self.frequency, frequency):
            raise InputError(
                f"{describe_difference(frequency, 'the calibration', self.frequency)}. "
                "Error terms are never interpolated: measure and calibrate with the same sweep."
            )


def apply_to_waves(
    calibration: Calibration, waves: Waves, dummy: str | float | None = None, like: skrf.Network | None = None
) -> skrf.Network:
    calibration._require_grid(waves.frequency)
    chosen = choose_dummy(calibration.dummies, dummy)
    remarks = [f"Crosstalk removed: {chosen.name if chosen else 'none'}"] if calibration.dummies else []
    return _as_network(calibration, correct(calibration.error_terms, chosen, waves), like, remarks)


def corrected_with(calibration: Calibration) -> str:
    solved = calibration.provenance.get("solved", "unknown date")
    return f"{CORRECTED_MARK} {calibration.method} calibration of {solved}"


def describe_reference(calibration: Calibration) -> list[str]:
    """What every file with corrected data has to state."""
    return [
        corrected_with(calibration),
        f"Reference plane: {calibration.reference_plane}",
        f"Reference impedance: {calibration.reference_impedance}",
        f"Calibration verdict: {calibration.verdict}",
        *(f"Finding ({finding.severity}): {finding.message}" for finding in calibration.findings),
    ]


def _as_network(
    calibration: Calibration, s: Complex, like: skrf.Network | None, remarks: Sequence[str] = ()
) -> skrf.Network:
    if (broken := np.flatnonzero(~np.isfinite(s).all(axis=(1, 2)))).size:
        place = show(calibration.frequency[broken[0]], "Hz")
        raise InputError(
            f"the calibration gives no result at {place}. See its findings, and calibrate again."
        )
    text = "\n".join(" ".join(line.split()) for line in [*describe_reference(calibration), *remarks])
    frequency = skrf.Frequency.from_f(calibration.frequency, unit="Hz") if like is None else like.frequency
    return skrf.Network(
        frequency=frequency, s=s, z0=calibration.z0, name=None if like is None else like.name, comments=text
    )


def correct(terms: ErrorModel, dummy: Dummy | None, waves: Waves) -> Complex:
    with np.errstate(all="ignore"):
        s = terms.correct(waves)
        return s if dummy is None else without_shunt(s, dummy.admittance)


def read_calibration(path: Path) -> Calibration:
    return Calibration(**vcal.from_bytes(read_bytes(path), path))
