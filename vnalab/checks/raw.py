"""Checks on raw readings. They need no calibration, so they also run after every touchdown."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from vnalab.calibration.findings import Finding, where
from vnalab.checks.expectations import rough_response
from vnalab.errors import InputError
from vnalab.rf.arrays import Complex, Mask, diagonal
from vnalab.rf.paths import PathWaves, paths_of
from vnalab.rf.waves import Waves
from vnalab.solvers.method import Readings, Role

# Two readings are alike when they are this close, as a fraction of the widest gap in their group.
_ALIKE = 0.03
# Raw transmission, as a fraction of the strongest raw reflection.
_NO_TRANSMISSION = 0.02
# A multiport model may hold strong leakage, so it takes more there.
_TRANSMITS = {False: 0.3, True: 0.6}


def as_matrix(waves: Waves) -> Complex:
    """The raw S-parameters. Through a switch matrix, each reflection is taken from its first path."""
    if not isinstance(waves, PathWaves):
        return waves.s
    whole = np.zeros((len(waves.frequency), waves.ports, waves.ports), complex)
    for path, ends in reversed(list(enumerate(np.array(paths_of(waves.ports))))):
        whole[:, ends[:, None], ends] = waves.s[:, path]
    return whole


def require_different_data(readings: Readings, roles: Sequence[Role]) -> None:
    """The very same numbers for two loads are a mistake in the job, not in a measurement."""
    for one, other in combinations(roles, 2):
        shared = set(readings.ports(one.name)) & set(readings.ports(other.name))
        if one.group and one.group == other.group:
            for port in (port - 1 for port in shared):
                if np.array_equal(
                    readings.waves[one.name].b[:, port, port], readings.waves[other.name].b[:, port, port]
                ):
                    raise InputError(
                        f"{one.name} and {other.name} read the same at port {port + 1}, but the method needs loads "
                        "that differ. Check their file names."
                    )


def check_transmission(readings: Readings, roles: Sequence[Role]) -> list[Finding]:
    """Ports that should be joined must transmit, and ports that should not must not."""
    raws = {role.name: np.abs(as_matrix(readings.waves[role.name])) for role in roles}
    low = slice(max(1, len(readings.frequency) // 4))
    # The two directions' product has the same gains in it as the two ports' reflection trackings.
    levels = np.max(
        [
            np.median(np.maximum(diagonal(raw), np.sqrt(raw * raw.mT).max(axis=2))[low], axis=0)
            for raw in raws.values()
        ],
        axis=0,
    )
    findings = []
    for role in roles:
        raw, rough = raws[role.name], rough_response(readings, role)
        seen = np.median(np.sqrt(raw * raw.mT)[low], axis=0) / np.sqrt(np.outer(levels, levels))
        expected = (
            np.zeros_like(seen)
            if rough is None
            else np.median(np.sqrt(np.abs(rough * rough.mT))[low], axis=0)
        )
        for i, j in combinations(range(readings.size), 2):
            if expected[i, j] > 0.05 and not seen[i, j] > _NO_TRANSMISSION * expected[i, j]:
                problem = f"nothing passes between ports {i + 1} and {j + 1}. Check contact at both"
            elif expected[i, j] < 0.01 and seen[i, j] > _TRANSMITS[role.ports == "all"]:
                problem = (
                    f"ports {i + 1} and {j + 1} are joined, but should not be. Check that it is the right one"
                )
            else:
                continue
            findings.append(
                Finding(
                    "fail",
                    f"{role.name}: {problem}, and measure it again.",
                    (role.name,),
                    (),
                    "contact" if expected[i, j] > 0.05 else "identity",
                )
            )
            break
    return findings


def check_distinct(readings: Readings, roles: Sequence[Role]) -> list[Finding]:
    """Two loads that read the same fail, the later one first. Where they only meet in a band, that is reported."""
    findings: dict[tuple[str, str], list[Finding]] = {}
    groups = {role.name: role.group for role in roles if role.group}
    for group, port in product(dict.fromkeys(groups.values()), (1, 2)):
        present = [
            name for name in readings.waves if groups.get(name) == group and port in readings.ports(name)
        ]
        alike = _alike_pairs(readings, present, port)
        repeats = (
            np.any([mask for (_, later), mask in alike.items() if later == name], axis=0)
            for name in present[1:]
        )
        distinct = len(present) - sum(mask.astype(int) for mask in repeats)
        for (first, second), mask in alike.items():
            harmful = mask & (distinct < 3)
            if harmful.mean() > 0.9:
                message = (
                    f"{second}, port {port}: reads the same as {first}. Check that each is the right one."
                )
                findings.setdefault(
                    (first, second), [Finding("fail", message, (second, first), (), "identity")]
                )
            elif harmful.any():
                message = (
                    f"{first} and {second}, port {port}: they read almost the same at {{bands}}, so errors are "
                    "magnified there. Add a different load, or leave that band out."
                )
                findings.setdefault(
                    (first, second),
                    where(readings.frequency, harmful, message, [first, second], kind="conditioning"),
                )
    return [finding for found in findings.values() for finding in found]


def _alike_pairs(readings: Readings, names: Sequence[str], port: int) -> dict[tuple[str, str], Mask]:
    values = {name: readings.reading(name, port) for name in names}
    gaps = {
        (first, second): np.abs(values[first] - values[second]) for first, second in combinations(names, 2)
    }
    if not gaps:
        return {}
    # If all are alike, the widest gap is only noise: the readings' own size then sets the scale.
    scale = np.max([*gaps.values(), *(0.2 * np.abs(value) for value in values.values())], axis=0)
    return {pair: gap <= _ALIKE * scale for pair, gap in gaps.items()}
