"""A job: measured standards, and the way from them to a calibration."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from vnalab.calibration.calibration import Calibration
from vnalab.calibration.findings import Finding
from vnalab.calibration.source import Source
from vnalab.checks.loads import check_distinct, check_transmission
from vnalab.checks.solution import check_solution
from vnalab.errors import located
from vnalab.jobs.recipe import Recipe
from vnalab.rf.arrays import Complex
from vnalab.rf.paths import PathWaves
from vnalab.rf.waves import Waves
from vnalab.solvers.method import Readings
from vnalab.version import VERSION


class Job:
    """Made by `read_job`; the constructor is not public."""

    def __init__(
        self,
        recipe: Recipe,
        waves: Mapping[str, Waves],
        switch_terms: Complex | None,
        provenance: Mapping[str, Any],
    ) -> None:
        self._recipe = recipe
        self._readings = readings_of(recipe, waves)
        self._switch_terms = switch_terms
        self._provenance = provenance
        recipe.check_band(self._readings.frequency)

    @property
    def method(self) -> str:
        return self._recipe.method.name

    def solve(self) -> Calibration:
        """The mathematics alone: no file is read or written. Look at the result's `verdict`."""
        recipe, readings = self._recipe, self._readings
        # Bad standards show up as non-finite terms, which the checks turn into findings.
        with np.errstate(all="ignore"), located(self._provenance.get("source", "")):
            findings = check_transmission(readings, recipe.roles)
            distinct = check_distinct(readings, recipe.roles)
            solution = recipe.method.solve(readings)
            # Without transmission the rest is noise, and findings about it would hide the cause.
            if not findings:
                findings = (
                    distinct
                    + solution.findings
                    + check_solution(readings, recipe.roles, solution.error_terms)
                )
        label = recipe.settings.reference_plane
        return Calibration(
            method=self.method,
            frequency=readings.frequency,
            error_terms=solution.error_terms,
            switch_terms=self._switch_terms,
            z0=recipe.settings.z0,
            reference_plane=f"{label}: {solution.plane}" if label else solution.plane,
            reference_impedance=solution.impedance,
            source=Source(
                recipe.kit.tables,
                recipe.kit.folder.contents,
                {standard.name: readings.waves[role] for role, standard in recipe.standards.items()},
            ),
            findings=tuple(map(self._with_standard_names, findings)),
            fitted=solution.fitted,
            traces=solution.traces,
            dummies=solution.dummies,
            statistics=solution.statistics,
            provenance={
                "vnalab": VERSION,
                "solved": datetime.now(UTC).isoformat(timespec="seconds"),
                "standards": {role: standard.name for role, standard in recipe.standards.items()},
                "spacings": sorted(
                    {item.structure.spacing or 0.0 for item in recipe.standards.values()} - {0.0}
                ),
                **self._provenance,
            },
        )

    def _with_standard_names(self, finding: Finding) -> Finding:
        names = (self._recipe.standards[role].name for role in finding.suspects)
        return replace(finding, suspects=tuple(dict.fromkeys(names)))


def readings_of(recipe: Recipe, waves: Mapping[str, Waves]) -> Readings:
    """`waves` is keyed by the standards' own names. Roles that are not measured yet are left out."""
    standards = {role: standard for role, standard in recipe.standards.items() if standard.name in waves}
    by_role = {role: waves[standard.name] for role, standard in standards.items()}
    return Readings(next(iter(by_role.values())).frequency, recipe.settings, standards, by_role)


def measured_switch_terms(recipe: Recipe, waves: Mapping[str, Waves]) -> Complex | None:
    """a_i/b_i, from the standards that send something from port j to port i. None if there is none yet."""
    names = (
        recipe.standards[role.name].name for role in recipe.roles if role.transmits or role.ports == "all"
    )
    sweeps = [waves[name] for name in names if name in waves]
    if not sweeps or isinstance(sweeps[0], PathWaves):
        return None
    idle = ~np.eye(sweeps[0].ports, dtype=bool)
    products = np.sum([sweep.a * sweep.b.conj() for sweep in sweeps], axis=0) * idle
    powers = np.sum([np.abs(sweep.b) ** 2 for sweep in sweeps], axis=0) * idle
    # Between ports that no thru joined, the term seen from the other driving ports is the best there is.
    weak = powers < 1e-3 * powers.max(axis=-1, keepdims=True)
    products, powers = (np.where(weak, x.sum(axis=-1, keepdims=True), x) for x in (products, powers))
    terms: Complex = np.divide(
        products, powers, out=np.zeros(products.shape, complex), where=idle & (powers > 0)
    )
    return terms
