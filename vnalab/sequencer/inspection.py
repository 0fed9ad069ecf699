"""What can be checked of a standard as soon as it has been measured."""

import numpy as np

from vnalab.bench.instruments import Analyzer
from vnalab.calibration.findings import Finding
from vnalab.checks.expectations import port_kinds, rough_response
from vnalab.checks.impostors import find_impostors
from vnalab.checks.raw import as_matrix, check_distinct, check_transmission
from vnalab.jobs.job import readings_of, with_standard_names
from vnalab.jobs.recipe import Recipe
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.waves import Waves
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.sequencer.contact import ContactCheck, distances
from vnalab.sequencer.plan import Placement
from vnalab.solvers.method import Readings, Role


class Inspector:
    """With a chuck, it also sweeps the lifted probes between touchdowns.

    That shows a probe that never landed, and a cable that moved, whatever the method can see by itself.
    """

    def __init__(self, run: CalibrationRun, recipe: Recipe, analyzer: Analyzer) -> None:
        self._run, self._recipe, self._analyzer = run, recipe, analyzer
        self._limits = recipe.settings.checks
        self._contact: ContactCheck | None = None
        self._spacing: float | None = None
        self._in_air: Waves | None = None

    def before_landing(self, placement: Placement, frequency: Real) -> None:
        """The chuck is separated. What the probes see in air changes with their spacing."""
        if self._limits.air_sweeps and (self._contact is None or placement.spacing != self._spacing):
            self._contact, self._spacing = (
                ContactCheck(frequency, self._recipe.settings.z0, self._sweep_in_air),
                placement.spacing,
            )
            if self._run.in_air() is None or self._run.facts["spacing_in_air"] != self._spacing:
                self._keep_air()

    def after_lifting(self, placement: Placement) -> list[Finding]:
        """A finding if a cable has moved since the sweep in air before, which may be from before a stop."""
        earlier, measured = (
            self._run.in_air(),
            [name for name in self._run.measured_times() if name != placement.standard],
        )
        if self._contact is None or earlier is None:
            return []
        self._contact.look_again()
        assert self._in_air is not None
        self._keep_air()
        top = slice(len(earlier.frequency) // 2, None)
        change = distances(as_matrix(self._in_air)[top], as_matrix(earlier)[top]) - 3 * self._contact.noise
        if not measured or not change.max() > self._limits.repeatability:
            return []
        message = (
            f"Port {change.argmax() + 1} has changed by {change.max():.2g} since {measured[-1]}, as seen with the "
            "probes in air. A cable has moved, or the bench drifts: secure it, and measure all standards again."
        )
        return [Finding("warn", message, (placement.standard, measured[-1]), (), "cable")]

    def inspect(self, placement: Placement, waves: Waves, repeat: Waves | None) -> list[Finding]:
        recipe = self._recipe
        others = {name: raw for name, raw in self._run.waves().items() if name != placement.standard}
        readings = readings_of(recipe, others | {placement.standard: waves})
        roles = [role for role in recipe.roles if role.name in readings.waves]
        with np.errstate(all="ignore"):
            findings = self._check_contact(
                readings, next(role for role in roles if role.name == placement.role), waves
            )
            findings = findings or check_transmission(readings, roles) + check_distinct(readings, roles)
        findings = [
            item for item in findings if item.severity == "fail" and item.suspects[0] == placement.role
        ]
        # Of two standards that read the same, it may be the earlier one that is wrong.
        if findings and findings[0].kind == "identity" and len(findings[0].suspects) > 1:
            with np.errstate(all="ignore"):
                findings = find_impostors(readings, roles, self._in_air)[:1] or findings
        if repeat is not None and not findings:
            scale = np.max(
                [
                    np.abs(as_matrix(raw)).mean(axis=0).max()
                    for raw in (*readings.waves.values(), self._in_air or waves)
                ]
            )
            change = float(np.abs(as_matrix(waves) - as_matrix(repeat)).mean(axis=0).max() / scale)
            if change > self._limits.repeatability:
                message = f"{placement.role}: two touchdowns differ by {change:.2g}. Clean the probes."
                findings = [Finding("warn", message, (placement.role,), (), "contact")]
        return [with_standard_names(recipe, finding) for finding in findings]

    def describe_checks(self, repeated: bool) -> str:
        done = (
            ["contact"] * (self._contact is not None)
            + ["transmission", "likeness to other standards"]
            + ["repeatability"] * repeated
        )
        return f"Checked: {', '.join(done)}."

    def _check_contact(self, readings: Readings, role: Role, waves: Waves) -> list[Finding]:
        if self._contact is None:
            return []
        rough, limit = rough_response(readings, role), self._contact.limit
        probed = [
            port
            for port, kind in port_kinds(readings, role).items()
            if (
                kind != "open"
                if rough is None
                else _unlike_air(rough[:, port - 1, port - 1], limit[port - 1])
            )
        ]
        lifted = self._contact.near_air(as_matrix(waves), probed)
        if not lifted:
            return []
        message = (
            f"{role.name}, port {' and '.join(map(str, lifted))}: reads like a probe in the air. Check the contact "
            "height and the probe's position, and measure it again."
        )
        return [Finding("fail", message, (role.name,), (), "contact")]

    def _sweep_in_air(self) -> Complex:
        self._in_air = self._analyzer.acquire()
        return as_matrix(self._in_air)

    def _keep_air(self) -> None:
        assert self._in_air is not None
        self._run.keep_in_air(self._in_air, self._spacing)


def _unlike_air(reflection: Complex, limit: float) -> bool:
    """An open differs only if its pads' capacitance shows. In some kits the open is the lifted probe itself."""
    lifted = np.abs(reflection).min() > 0.9 and reflection[0].real > 0 and reflection[0].imag >= 0
    return bool(not lifted and np.abs(reflection - 1).mean() > 3 * limit)
