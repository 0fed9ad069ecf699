"""Checks on raw readings, which need no calibration."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vnalab.calibration.findings import Finding, where
from vnalab.errors import InputError
from vnalab.rf.arrays import Mask
from vnalab.solvers.method import Readings, Role

# Two readings are alike when they are this close, as a fraction of the widest gap in their group.
_ALIKE = 0.03
_NO_TRANSMISSION = 3e-3


def check_distinct(readings: Readings, roles: Sequence[Role]) -> list[Finding]:
    """Refuse two loads that are the same throughout. Where they only meet in a band, report the band."""
    findings = []
    for group in dict.fromkeys(role.group for role in roles if role.group):
        names = [role.name for role in roles if role.group == group and role.name in readings.waves]
        for port in (1, 2):
            present = [name for name in names if port in readings.ports(name)]
            alike = _alike_pairs(readings, present, port)
            distinct = len(present) - sum(
                np.any([mask for (_, later), mask in alike.items() if later == name], axis=0).astype(int)
                for name in present[1:]
            )
            for (first, second), mask in alike.items():
                harmful = mask & (distinct < 3)
                if harmful.mean() > 0.9:
                    raise InputError(
                        f"{first} and {second} read the same at port {port}, but the method needs loads that "
                        "differ. Check contact and the file names, and measure the wrong one again."
                    )
                message = (
                    f"{first} and {second}, port {port}: they read almost the same at {{bands}}, so errors "
                    "are magnified there. Add a different load, or leave that band out."
                )
                findings += where(readings.frequency, harmful, message, [first, second])
    return findings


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


def check_transmission(readings: Readings, roles: Sequence[Role]) -> list[Finding]:
    measured = [role for role in roles if role.name in readings.waves]
    if not any(role.transmits for role in measured):
        return []
    level = max(float(np.abs(readings.raw(role.name)).max(axis=(1, 2)).mean()) for role in measured)
    findings = []
    for role in measured:
        raw = readings.raw(role.name)
        if (
            role.transmits
            and np.median(np.sqrt(np.abs(raw[:, 1, 0] * raw[:, 0, 1]))) <= _NO_TRANSMISSION * level
        ):
            message = (
                f"{role.name}: nothing passes between the ports. Check contact at both, and measure it again."
            )
            findings.append(Finding("fail", message, (role.name,)))
    return findings
