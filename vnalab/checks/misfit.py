"""How far the corrected standards are from all that is known of them.

Where a standard is defined, that is its definition, whether the method used it or not. Elsewhere it is physics:
reflects are passive, nearly lossless and the same at both ports; a network is passive, symmetric, and matched
while it is electrically short; and a load behind the network is what the two make together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vnalab.checks.expectations import port_kinds
from vnalab.kits.responses import Response
from vnalab.rf.arrays import Complex, Real, entries
from vnalab.rf.crosstalk import without_shunt
from vnalab.solvers.method import Readings, Role, Solution
from vnalab.solvers.mobius import cascade_map
from vnalab.solvers.srm import BEHIND_NETWORK

# Tolerances double between DC and this frequency.
_DOUBLING = 50e9
# A good measurement is about this far from its definition, at DC.
TYPICAL = 0.005


@dataclass(frozen=True, eq=False)
class Misfit:
    """`values` is [..., frequency], and `slack` says how many times the usual tolerance applies to it.

    One that is a `hint` cannot condemn a standard, because a good one may show it. It only helps to explain.
    """

    role: str
    words: str
    values: Any
    slack: Any
    hint: bool = False

    @property
    def scaled(self) -> Any:
        return self.values / self.slack


def corrected_standards(readings: Readings, solution: Solution) -> dict[str, Complex]:
    return {role: solution.error_terms.correct(waves) for role, waves in readings.waves.items()}


def misfits(readings: Readings, roles: Sequence[Role], solution: Solution) -> list[Misfit]:
    corrected = corrected_standards(readings, solution)
    if solution.shunt is not None:
        corrected = {role: without_shunt(s, solution.shunt) for role, s in corrected.items()}
    found: list[Misfit] = []
    for role in roles:
        if not role.leaks:
            found += _of_standard(readings, role, solution, corrected)
    leaking = [role.name for role in roles if role.leaks] if solution.dummies else []
    for name, dummy in zip(leaking, solution.dummies, strict=True):
        # Crosstalk lies between the tips. What a dummy adds to ground beyond that is a poor landing.
        to_ground, slack = 2 * dummy.admittance.sum(axis=-1), 2 + 2 * readings.frequency / _DOUBLING
        found += [Misfit(name, "differs from its definition", to_ground[..., port], slack) for port in (0, 1)]
    return found


def score(found: Sequence[Misfit], usable: Any) -> Real:
    """All misfits as one vector along the last axis, in units of what is typical."""
    parts = [
        part
        for item in found
        for part in ((item.scaled.real, item.scaled.imag) if np.iscomplexobj(item.values) else (item.scaled,))
    ]
    vector = np.concatenate([part[..., usable] for part in np.broadcast_arrays(*parts)], axis=-1) / TYPICAL
    return np.asarray(np.clip(np.nan_to_num(vector, nan=1e3), -1e3, 1e3) / np.sqrt(np.count_nonzero(usable)))


def _of_standard(
    readings: Readings, role: Role, solution: Solution, corrected: dict[str, Complex]
) -> Iterator[Misfit]:
    name, s, slack = role.name, corrected[role.name], 1 + readings.frequency / _DOUBLING
    ports = [port - 1 for port in readings.ports(name)]
    pairs = [(i, j) for i in ports for j in ports if i == j or role.transmits or role.ports == "all"]
    found, defined = solution.expected.get(name), readings.standards[name].definition
    if callable(found):
        line = found()
        yield from (
            Misfit(name, "differs from the other lines", s[..., i, j] - line[..., i, j], slack)
            for i, j in pairs
        )
    known = found if isinstance(found, Response) else defined
    # TRL sets its own planes and impedance, which a definition shares only if nothing was shifted or left open.
    settings, has_own_reference = readings.settings, "gamma" in solution.traces
    comparable = not has_own_reference or (
        not settings.plane_shift and (settings.line_capacitance or settings.line_impedance)
    )
    if known is not None and comparable and (known is found or not known.has_fit):
        matrix = readings.matrix(known)
        yield from (
            Misfit(name, "differs from its definition", s[..., i, j] - matrix[..., i, j], slack)
            for i, j in pairs
        )
    elif name.startswith(BEHIND_NETWORK):
        yield from _of_network_load(readings, role, corrected, slack)
    elif role.transmits and not callable(found):
        yield from _of_network(readings, name, s, slack)
    elif not role.transmits:
        yield from _of_load(readings, role, solution, s, slack)


def _of_load(readings: Readings, role: Role, solution: Solution, s: Complex, slack: Real) -> Iterator[Misfit]:
    kinds, estimate = port_kinds(readings, role), readings.standards[role.name].estimate
    if len(kinds) == 2:
        yield Misfit(role.name, "differs between the ports", s[..., 0, 0] - s[..., 1, 1], slack)
    for port, kind in kinds.items():
        size = np.abs(s[..., port - 1, port - 1])
        if estimate is not None and "gamma" in solution.traces:
            # A reflect that lies before the planes rightly seems to gain what the line between would lose.
            delay = getattr(estimate.at_port(port), "offset_delay", 0.0)
            length = delay / readings.settings.slowness - readings.settings.plane_shift
            size = size * np.exp(2 * solution.traces["gamma"].real * length)
        yield Misfit(role.name, "has gain", np.maximum(size - 1, 0), 2 * slack - 1)
        if kind in ("short", "open") and estimate is not None:
            # Radiation makes real reflects lossy at high frequencies, but a poor contact does so at all.
            loss = np.minimum(size - np.minimum(np.abs(readings.reflection(estimate, port)), 1), 0)
            yield Misfit(role.name, "is lossy", loss, 10 * slack - 8)


def _of_network(readings: Readings, name: str, s: Complex, slack: Real) -> Iterator[Misfit]:
    s11, s12, s21, s22 = entries(s)
    power, determinant = (np.abs(s) ** 2).sum(axis=(-2, -1)), np.abs(s11 * s22 - s12 * s21)
    largest = np.sqrt(power / 2 + np.sqrt(np.maximum(power**2 / 4 - determinant**2, 0)))
    yield Misfit(name, "has gain", np.maximum(largest - 1, 0), slack)
    expected = readings.matrix(readings.estimate(name))
    asymmetry = s11 - s22 - (expected[:, 0, 0] - expected[:, 1, 1])
    yield Misfit(name, "is asymmetric", asymmetry, 2 * slack, hint=True)
    for port in (0, 1):
        yield Misfit(
            name,
            "is mismatched",
            s[..., port, port] - expected[:, port, port],
            _line_slack(readings),
            hint=True,
        )


def _of_network_load(
    readings: Readings, role: Role, corrected: dict[str, Complex], slack: Real
) -> Iterator[Misfit]:
    name, port = role.name, readings.ports(role.name)[0] - 1
    network = corrected["network"] if port == 0 else corrected["network"][..., ::-1, ::-1]
    seen, load = (
        corrected[name][..., port, port],
        corrected[name.removeprefix(BEHIND_NETWORK)][..., 1 - port, 1 - port],
    )
    words = "is not that load behind the network"
    if role.behind_half:
        yield Misfit(name, "has gain", np.maximum(np.abs(seen) - 1, 0), 2 * slack - 1)
        yield Misfit(name, words, seen - network[..., 1, 0] * load, _line_slack(readings), hint=True)
    else:
        yield Misfit(name, words, seen - cascade_map(network)(load), slack)


def _line_slack(readings: Readings) -> Real:
    """Whatever its impedance, a line is matched as long as it is short."""
    phase = 2 * np.pi * readings.frequency * readings.estimate("network").travel_time
    return np.asarray(1.5 + 15 * np.minimum(phase, 1))
