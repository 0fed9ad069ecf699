"""From a solution to its findings, with the likeliest cause first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vnalab.calibration.findings import Finding, Judgement, where
from vnalab.checks.explanations import explain_by_leaving_out, explain_by_small_fault, explain_by_swap
from vnalab.checks.impostors import find_impostors
from vnalab.checks.misfit import Misfit, corrected_standards, misfits, score
from vnalab.checks.raw import check_distinct, check_transmission
from vnalab.quantities import show
from vnalab.rf.arrays import Complex, Mask, Real, diagonal
from vnalab.rf.waves import Waves
from vnalab.solvers.method import Method, Readings, Role, Solution

# A misfit counts once it covers this much of the sweep.
_WARN_SHARE, _FAIL_SHARE = 0.1, 0.3
# Below this total misfit, in units of what is typical, there is nothing to explain.
_WORTH_EXPLAINING = 0.6
_DELAY_OFF = 0.3
_SPIKE = 0.2


def judge(
    readings: Readings, roles: Sequence[Role], method: Method, solution: Solution, in_air: Waves | None
) -> Judgement:
    found, usable = misfits(readings, roles, solution), _well_conditioned(readings.frequency, solution)
    residuals: dict[str, float] = {}
    for item in found:
        size = float(np.quantile(np.nan_to_num(np.abs(item.values[usable]), nan=9, posinf=9), 0.95))
        residuals[item.role] = max(residuals.get(item.role, 0.0), 0.0 if item.hint else size)
    # Without transmission the rest is noise, and findings about it would hide the cause.
    if gross := check_transmission(readings, roles):
        return Judgement(tuple(gross), residuals)

    corrected = corrected_standards(readings, solution)
    symptoms = [
        *check_distinct(readings, roles),
        *_check_solved(readings, corrected, solution, in_air),
        *_beyond_limits(readings, found, usable),
    ]
    failed, troubled = (
        any(item.severity == "fail" for item in symptoms),
        any(item.kind != "conditioning" for item in symptoms),
    )
    causes: list[Finding] = []
    total = float(np.sum(score(found, usable) ** 2)) if found else 0.0
    if troubled or total > 0.1:
        causes = explain_by_swap(readings, roles, method, usable, every_pair=troubled)
    if not causes and failed:
        causes = find_impostors(readings, roles, in_air)
    if not causes and (troubled or total > _WORTH_EXPLAINING) and np.isfinite(total):
        causes = explain_by_small_fault(readings, roles, method, usable)
    if not causes and troubled:
        causes = explain_by_leaving_out(readings, roles, method, usable)
    if failed:
        causes = [replace(cause, severity="fail") for cause in causes]
    remarks = (
        []
        if failed
        else [item for role in roles for item in _check_shape(readings, role, corrected[role.name], usable)]
    )
    rest = [*symptoms, *solution.findings, *remarks]
    rest.sort(key=lambda finding: (finding.severity != "fail", finding.kind == "conditioning"))
    return Judgement((*causes, *rest), residuals)


def _well_conditioned(frequency: Real, solution: Solution) -> Mask:
    """Where the solver has said that errors are magnified, misfits are no news."""
    usable = np.ones(len(frequency), bool)
    for low, high in (
        band for item in solution.findings if item.kind == "conditioning" for band in item.bands
    ):
        usable &= (frequency < low) | (frequency > high)
    return usable if usable.any() else ~usable


def _check_solved(
    readings: Readings, corrected: dict[str, Complex], solution: Solution, in_air: Waves | None
) -> list[Finding]:
    frequency, terms = readings.frequency, solution.error_terms
    broken = ~np.all([np.isfinite(s).all(axis=(1, 2)) for s in corrected.values()], axis=0)
    message = "There is no solution at {bands}: the standards do not determine the error terms. Check them."
    findings = where(frequency, broken, message, [], "fail")
    if (match := getattr(terms, "source_match", None)) is not None:
        active = np.abs(match).reshape(len(frequency), -1).max(axis=1) > 0.95
        message = (
            "The source match comes out as 1 or more at {bands}, which no analyzer has. Check the standards."
        )
        findings += where(frequency, active & (active.mean() > _FAIL_SHARE), message, [], "fail")
    if in_air is not None and frequency[0] <= 5e9 and diagonal(terms.correct(in_air))[0].real.min() < -0.5:
        message = "The lifted probes come out as shorts. Check that the reflects are the right ones."
        findings.append(Finding("fail", message))
    return findings


def _beyond_limits(readings: Readings, found: Sequence[Misfit], usable: Mask) -> list[Finding]:
    """The worst misfit of each standard that is beyond the limits, the worst standard first."""
    limits, findings = readings.settings.checks, dict[str, list[Finding]]()
    sizes = [
        (np.nan_to_num(np.abs(item.scaled), nan=9, posinf=9) * usable, item)
        for item in found
        if not item.hint
    ]
    for size, item in sorted(sizes, key=lambda entry: -np.minimum(entry[0], 1).mean()):
        if item.role not in findings and np.mean(size[usable] > limits.residual) > _WARN_SHARE:
            message = (
                f"{item.role}: {item.words}, by up to "
                f"{np.nanmax(np.abs(item.values[usable]), initial=0):.2g} at {{bands}}. "
                "Check contact, its definition, and that it is the right standard."
            )
            failed = np.mean(size[usable] > limits.fail_residual) > _FAIL_SHARE
            findings[item.role] = where(
                readings.frequency, size > limits.residual, message, [item.role], "fail" if failed else "warn"
            )
    return [finding for listed in findings.values() for finding in listed]


def _check_shape(readings: Readings, role: Role, s: Complex, usable: Mask) -> list[Finding]:
    """Smoothness, and for an unknown network its delay."""
    frequency, name = readings.frequency, role.name
    if len(frequency) < 9:
        return []
    ports = np.array(readings.ports(name)) - 1
    traces = s[:, ports[:, None], ports].reshape(len(frequency), -1)
    # The geometric mean of the neighbours follows a turning phase, where the plain mean would cut the corner.
    bend = np.abs(traces[1:-1] ** 2 - traces[2:] * traces[:-2]) / (
        np.abs(traces[1:-1]) + np.abs(traces[2:]) + 0.05
    )
    evenly_spaced = np.abs(np.diff(frequency, 2)) < 0.1 * np.diff(frequency)[1:]
    rough = bend.max(axis=1) * evenly_spaced
    spikes = np.pad((rough > _SPIKE) & (rough > 20 * np.median(rough)), 1) & usable
    findings = where(
        frequency,
        spikes,
        f"{name}: is not smooth at {{bands}}. Look for a resonance, or a loose connector.",
        [name],
    )
    if role.transmits and role.needs == "estimate" and (stated := readings.estimate(name).travel_time):
        ratio = s[:, 1, 0] * readings.matrix(readings.estimate(name))[:, 1, 0].conj()
        excess = float(-np.median(np.angle(ratio[1:] * ratio[:-1].conj()) / np.diff(frequency)) / (2 * np.pi))
        # Half-network loads taken for full ones, or the reverse, give a smooth result on the wrong planes.
        if abs(excess) > _DELAY_OFF * stated and abs(excess) * (frequency[-1] - frequency[0]) > 0.05:
            message = (
                f"{name}: its delay comes out as {show(stated + excess, 's', 3)}, but its estimate is "
                f"{show(stated, 's', 3)}. Correct the estimate, or check that the method fits the standards' layout."
            )
            findings.append(Finding("warn", message, (name,)))
    return findings
