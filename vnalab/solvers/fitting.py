"""Fitting the values that definitions leave open, across the whole band."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vnalab.calibration.findings import Finding, FittedValue
from vnalab.files.quantities import show
from vnalab.kits.models import VALUE_UNITS, Model
from vnalab.kits.responses import Response
from vnalab.rf.arrays import Real
from vnalab.solvers.method import Readings

Definitions = Mapping[str, Response]
Misfits = Callable[[Definitions], Sequence[Any]]

# No measurement is better than this. Assuming so keeps a singular fit from looking exact without noise.
_NOISE_FLOOR = 1e-6
# How far, in units of the value's scale, the data may easily pull it from where it starts.
_PRIOR_WIDTH = 0.3
_UNDETERMINED_REFLECTION = 0.01
# How far from a perfect match a value may plausibly be, in units of its scale.
_PLAUSIBLE = {"r": 0.3, "l": 1.5, "c": 1.5}
_STEP = 1e-6


class _Unknown(NamedTuple):
    """`scale` is the size at which the value matters as much as the reference impedance, at the band's top."""

    label: str
    role: str
    part: int
    name: str
    start: float
    scale: float


@dataclass(frozen=True)
class Fit:
    """`doubt` is what the scatter of the data leaves open of a device, as a standard deviation by frequency."""

    definitions: Definitions
    values: dict[str, FittedValue]
    findings: list[Finding]
    doubt: Real | float = 0.0


def fit_definitions(readings: Readings, roles: Sequence[str], misfits: Misfits) -> Fit:
    """Minimise `misfits`, a list of real or complex sweeps, over the values that `fit` names in the roles."""
    stated = {role: readings.definition(role) for role in roles}
    unknowns = _unknowns(readings, stated)
    if not unknowns:
        return Fit(stated, {}, [])

    def residual(x: Real) -> Real:
        sweeps = misfits(_with_values(stated, unknowns, x))
        parts = [part for s in sweeps for part in ((s.real, s.imag) if np.iscomplexobj(s) else (s,))]
        return np.asarray(
            np.nan_to_num(np.concatenate(np.broadcast_arrays(*parts), axis=-1), posinf=0, neginf=0)
        )

    def reflections(x: Real) -> Any:
        fitted = _with_values(stated, unknowns, x)["match"]
        return np.array(list(readings.defined_reflections("match", fitted).values()))

    if readings.trial:
        found, weight = readings.memory["(fit)"]
        x = np.array(found) if readings.trial == "keep fit" else _refit(residual, np.array(found), weight)
        batches = {
            item.label: FittedValue(value * item.scale, None, VALUE_UNITS[item.name])
            for item, value in zip(unknowns, x, strict=True)
        }
        return Fit(_with_values(stated, unknowns, x), batches, [])
    x = _minimise(residual, unknowns)
    left, jacobian = residual(x), _jacobian(residual, x)
    readings.memory["(fit)"] = x.tolist(), _effective_noise(left, len(x)) / _PRIOR_WIDTH
    spread = _spread(jacobian, _effective_noise(left, len(x)))
    values = {
        item.label: FittedValue(
            float(value * item.scale),
            float(sigma * item.scale) if sigma < 1 else None,
            VALUE_UNITS[item.name],
        )
        for item, value, sigma in zip(unknowns, x, np.linalg.norm(spread, axis=1), strict=True)
    }
    # Inductance and capacitance can trade against each other harmlessly, so the reflection is what counts.
    # What is smooth in the residual comes of the standards, and the verdict accounts for that itself.
    scatter = _spread(jacobian, _white_noise(left))
    within_reason = scatter / np.hypot(1, np.linalg.norm(scatter, axis=0) / _PRIOR_WIDTH)
    doubt = np.linalg.norm(_jacobian(reflections, x) @ within_reason, axis=-1).max(axis=0)
    findings = []
    if doubt.max() > _UNDETERMINED_REFLECTION:
        message = (
            f"match: the data does not determine its fit ({', '.join(values)}). Sweep higher, use reflects that are "
            "further from an ideal open and short at the line's centre, or give the values."
        )
        findings.append(Finding("warn", message, ("match",), kind="fit"))
    findings += [
        Finding(
            "warn",
            f"{item.label} is fitted as {show(values[item.label].value, values[item.label].unit)}, which is "
            "implausible. Check the other standards' definitions, and its contact.",
            (item.role,),
            kind="fit",
        )
        for item, value in zip(unknowns, x, strict=True)
        if item.role == "match"
        and not findings
        and item.name in _PLAUSIBLE
        and abs(value - (item.name == "r")) > _PLAUSIBLE[item.name]
    ]
    # An error δ of the match moves a reflection Γ by δ·(1 − Γ²).
    return Fit(_with_values(stated, unknowns, x), values, findings, 2 * doubt)


def _refit(residual: Callable[[Real], Real], found: Real, weight: float) -> Real:
    """Gauss-Newton for a whole batch of trials at once, from the values that the real readings gave."""
    centre = found[:, None, None]
    x, identity = centre, np.eye(len(found))
    for _ in range(3):
        misfit = residual(x)
        jacobian = (
            np.stack([residual(x + _STEP * step[:, None, None]) - misfit for step in identity], -1) / _STEP
        )
        gradient = jacobian.mT @ misfit[..., None] + weight**2 * (x - centre).swapaxes(0, 1)
        x = x - np.linalg.solve(jacobian.mT @ jacobian + weight**2 * identity, gradient).swapaxes(0, 1)
    return x


def _unknowns(readings: Readings, stated: Definitions) -> list[_Unknown]:
    z0, omega = readings.settings.z0, 2 * np.pi * max(float(readings.frequency[-1]), 1.0)
    scales = {"ohm": z0, "H": z0 / omega, "F": 1 / (z0 * omega)}
    # At zero the resistance would be a short, and the branch's two values would hide each other.
    starts = {"r": 1.0, "branch_r": 2.0, "branch_c": 0.05}
    unknowns = []
    for role, response in stated.items():
        for index, part in enumerate(response.parts):
            per_port = len(response.parts) > 1
            if per_port and index + 1 not in readings.ports(role):
                continue
            for name in dict.fromkeys(part.fit):
                scale = scales[VALUE_UNITS[name]]
                label = f"{role}.port{index + 1}.{name}" if per_port else f"{role}.{name}"
                start = getattr(part, name) / scale or starts.get(name, 0.0)
                unknowns.append(_Unknown(label, role, index, name, start, scale))
    return unknowns


def _with_values(stated: Definitions, unknowns: Sequence[_Unknown], x: Any) -> Definitions:
    parts = {role: list(response.parts) for role, response in stated.items()}
    for item, value in zip(unknowns, x, strict=True):
        model = parts[item.role][item.part]
        assert isinstance(model, Model)
        parts[item.role][item.part] = model.model_copy(update={item.name: value * item.scale})
    return {role: Response(tuple(changed)) for role, changed in parts.items()}


def _minimise(residual: Callable[[Real], Real], unknowns: Sequence[_Unknown]) -> Real:
    """The main values first, then all. A prior as weak as the noise keeps undetermined ones near their start."""
    from scipy.optimize import least_squares

    start = np.array([item.start for item in unknowns])
    main = np.array([item.role != "match" or item.name in ("r", "l") for item in unknowns])

    def improved(x: Real, free: Any, weight: float) -> Real:
        def penalised(values: Real) -> Real:
            trial = x.copy()
            trial[free] = values
            return np.append(residual(trial), weight * (trial - start))

        x = x.copy()
        x[free] = least_squares(penalised, x[free], method="lm", xtol=1e-12, ftol=1e-12, x_scale=1.0).x
        return x

    x, everything = start, np.ones(len(start), bool)
    if main.any():
        x = improved(x, main, 0.01 * _effective_noise(residual(x), len(x)))
    # The prior itself leaves a misfit that looks like noise, so it is loosened for as long as that pays.
    noise = _effective_noise(residual(x), len(x))
    for _ in range(8):
        looser = improved(x, everything, 0.03 * noise / _PRIOR_WIDTH)
        if (remaining := _effective_noise(residual(looser), len(x))) > 0.5 * noise:
            break
        x, noise = looser, remaining
    return improved(x, everything, noise / _PRIOR_WIDTH)


def _effective_noise(residual: Real, unknowns: int) -> float:
    """The residual's size, raised where neighbouring points err together and so do not average out."""
    power = float(residual @ residual)
    if len(residual) <= unknowns or power == 0:
        return _NOISE_FLOOR
    correlation = min(max(float(residual[1:] @ residual[:-1]) / power, 0.0), 0.999)
    repeats = min((1 + correlation) / (1 - correlation), len(residual))
    return max(float(np.sqrt(power / (len(residual) - unknowns) * repeats)), _NOISE_FLOOR)


def _white_noise(residual: Real) -> float:
    """From the second differences, whose median is 1.65 standard deviations."""
    steps = np.abs(np.diff(residual, 2))
    return max(float(np.median(steps)) / 1.65 if len(steps) else 0.0, _NOISE_FLOOR)


def _jacobian(function: Callable[[Real], Any], x: Real) -> Any:
    return np.stack([function(x + step) - function(x - step) for step in _STEP * np.eye(len(x))], -1) / (
        2 * _STEP
    )


def _spread(jacobian: Real, noise: float) -> Real:
    """A square root of the covariance. A direction that the data does not see comes out huge."""
    strengths, directions = np.linalg.eigh(jacobian.T @ jacobian)
    return np.asarray(directions * noise / np.sqrt(np.maximum(strengths, 1e-20)))
