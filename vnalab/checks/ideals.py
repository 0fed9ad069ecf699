"""Standards that are just what the method takes them for, and as near as that allows to what they came out as.

Deviations are tried on these, and not on the measured ones. There, anything that shrinks the noise and the ripple
along with everything else would seem to explain them.
"""

from collections.abc import Sequence

import numpy as np

from vnalab.checks.expectations import port_kinds
from vnalab.checks.misfit import known_response
from vnalab.rf.arrays import Complex, diagonal, diagonal_matrix, finite_or_zero, two_port
from vnalab.solvers.method import Readings, Role, Solution
from vnalab.solvers.srm import BEHIND_NETWORK

# A trial takes the root that is nearest to the measured one, so a reflect cannot be further from that.
_SAME_ROOT = np.radians(60)


def ideal_standards(
    readings: Readings, roles: Sequence[Role], solution: Solution, corrected: dict[str, Complex]
) -> dict[str, Complex]:
    """`corrected` may have a batch of trials along a first axis."""
    ideal: dict[str, Complex] = {}
    for role in sorted(roles, key=lambda role: role.name.startswith(BEHIND_NETWORK)):
        s = finite_or_zero(corrected[role.name])
        if role.name.startswith(BEHIND_NETWORK):
            ideal[role.name] = behind_network(role, ideal[role.name.removeprefix(BEHIND_NETWORK)], ideal)
        elif (known := _known(readings, role, solution, s)) is not None:
            ideal[role.name] = known
        elif role.transmits:
            transmission = s[..., 1, 0] / np.maximum(np.abs(s[..., 1, 0]), 1)
            ideal[role.name] = two_port(0, transmission, transmission, 0)
        else:
            ideal[role.name] = _symmetric_load(readings, role, s)
    return ideal


def behind_network(role: Role, load: Complex, ideal: dict[str, Complex]) -> Complex:
    return load * ideal["network"][..., 1:, :1] ** (1 if role.behind_half else 2)


def _known(readings: Readings, role: Role, solution: Solution, s: Complex) -> Complex | None:
    if callable(line := solution.expected.get(role.name)):
        return finite_or_zero(line())
    if (response := known_response(readings, role.name, solution)) is None:
        return None
    matrix = readings.matrix(response)
    if role.needs == "estimate":
        entry = (..., int(role.transmits), 0)
        if (np.abs(np.angle(s[entry] * matrix[entry].conj())) > _SAME_ROOT).mean() > 0.1:
            return None
    return matrix


def _symmetric_load(readings: Readings, role: Role, s: Complex) -> Complex:
    reflection = diagonal(s).mean(axis=-1)
    estimate = readings.standards[role.name].estimate
    if estimate is not None and port_kinds(readings, role)[1] in ("short", "open"):
        reflection = np.exp(1j * np.angle(reflection)) * np.minimum(
            np.abs(readings.reflection(estimate, 1)), 1
        )
    return diagonal_matrix(np.stack([reflection, reflection], axis=-1))
