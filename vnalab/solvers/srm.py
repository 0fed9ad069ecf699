"""Symmetric-reciprocal-match (Hatab, Gadringer and Bösch, IEEE Trans. Instrum. Meas., 2024).

Only the match is defined. The other loads need only be the same at both ports, and the network reciprocal.
Equation numbers are the paper's.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from vnalab.calibration.findings import Finding, where
from vnalab.errors import InputError
from vnalab.kits.kit import Standard
from vnalab.solvers.boxes import join_by_known_line, join_by_reciprocity, one_port_boxes
from vnalab.solvers.method import Method, Readings, Role, Solution
from vnalab.solvers.mirror import choose_mirror, images_from_reflects, images_from_symmetry
from vnalab.solvers.mobius import Mobius, cascade_map, point, through

REFLECTS = ("short", "open")
BEHIND_NETWORK = "network_"
FLUSH_THRU = Mobius(0.0, 1.0, 1.0, 0.0)

# Limits on |trace G| / (2·√det G), which is 0 when all the standards agree. Good coaxial data stays below
# 0.02 and printed-circuit data below 0.1.
_DISAGREEMENT_WARN = 0.15
_DISAGREEMENT_FAIL = 0.4


def roles(offered: Mapping[str, Standard], *, half: bool) -> list[Role]:
    behind = [name.removeprefix(BEHIND_NETWORK) for name in offered if name.startswith(BEHIND_NETWORK)]
    with_thru = not half and "thru" in offered and not behind
    further = [name for name in offered if _is_load(name, offered[name])] if with_thru else behind
    further = [name for name in further if name not in (*REFLECTS, "match")]
    loads = [
        *(Role(name, "estimate", group="loads") for name in REFLECTS),
        Role("match", "definition", group="loads"),
        *(Role(name, group="loads") for name in further),
    ]
    if with_thru:
        return [*loads, Role("thru", "definition", transmits=True)]
    symmetric = [*REFLECTS, *(["match"] if "match" in behind or not further else []), *further]
    ports = {offered[name].port for load in symmetric if (name := BEHIND_NETWORK + load) in offered}
    if len(ports - {None}) > 1:
        raise InputError("the network's loads name different ports. Measure them all at the same port.")
    return [
        *loads,
        Role("network", "estimate", transmits=True),
        *(Role(BEHIND_NETWORK + load, ports="one", group="network loads") for load in symmetric),
    ]


def _is_load(name: str, standard: Standard) -> bool:
    reserved = name in ("thru", "line", "network", "isolation") or name.startswith("dummy")
    two_port = standard.estimate is not None and standard.estimate.parts[0].ports > 1
    return not (reserved or two_port) and standard.port is None and standard.length is None


def solve(readings: Readings, *, half: bool) -> Solution:
    loads, findings = _symmetric_loads(readings)
    if "thru" in readings.standards:
        known = readings.matrix(readings.definition("thru"))
        line, across = cascade_map(known).times_p, cascade_map(readings.raw("thru")).times_p
    else:
        line, across = FLUSH_THRU, _virtual_thru(readings, loads, half).times_p

    if len(loads) < 3:
        # A thru and two reflects are enough, so a match that differs between the ports can stay out of it.
        images = images_from_reflects(
            line, across, [(readings.reading(n, 1), readings.reading(n, 2)) for n in loads]
        )
    else:
        symmetry = _port_1_from_port_2(readings, loads, loads)
        images = images_from_symmetry(line, across, symmetry)
        findings += _disagreement(readings, line, across @ symmetry.inverse)
    mirror, doubts = choose_mirror(readings, line, across, images, REFLECTS)
    findings += doubts

    matches = {port: readings.reflection(readings.definition("match"), port) for port in (1, 2)}
    boxes = one_port_boxes(*mirror.reading_maps(readings, matches))
    if "thru" in readings.standards:
        boxes = join_by_known_line(boxes, readings, "thru", known)
        plane = f"the ends of the thru, given that {readings.defined_by('thru')}"
    else:
        boxes, doubts = join_by_reciprocity(boxes, readings, "network")
        findings += doubts
        plane = "the ends of the network, where the symmetric loads also begin"
    return Solution(boxes, plane, readings.impedance_from("match"), findings)


def _symmetric_loads(readings: Readings) -> tuple[list[str], list[Finding]]:
    """The loads that count as equal at both ports. The match is one only if it is, or has to be."""
    if "thru" in readings.standards:
        loads = [name for name in readings.standards if name != "thru"]
    else:
        loads = [name for name in readings.standards if BEHIND_NETWORK + name in readings.standards]
    match = readings.definition("match")
    if "match" not in loads or (len(match.parts) == 1 and match.parts[0].ports == 1):
        return loads, []
    difference = np.abs(readings.reflection(match, 1) - readings.reflection(match, 2))
    if not difference.any() and not match.has_fit:
        return loads, []
    if len(loads) > 3 or "thru" in readings.standards:
        return [name for name in loads if name != "match"], []
    message = (
        f"match: its definitions differ between the ports by up to {difference.max():.2g} ({{bands}}), yet it has "
        "to serve as a symmetric load, which causes errors of that size or more. Add a third symmetric load."
    )
    return loads, where(readings.frequency, difference > 0.002, message, ["match"])


def _port_1_from_port_2(readings: Readings, at_port_1: Sequence[str], at_port_2: Sequence[str]) -> Mobius:
    """H, or F when the loads on one side lie behind the network (12 to 16, and 26)."""
    return through(
        [point(readings.reading(name, 2)) for name in at_port_2],
        [point(readings.reading(name, 1)) for name in at_port_1],
    )


def _virtual_thru(readings: Readings, loads: Sequence[str], half: bool) -> Mobius:
    """What a flush thru would have measured (27 for the full network, 33 for its half)."""
    network = cascade_map(readings.raw("network"))
    behind = [BEHIND_NETWORK + name for name in loads]
    h = _port_1_from_port_2(readings, loads, loads)
    if readings.standards[behind[0]].port == 1:
        f = _port_1_from_port_2(readings, behind, loads)
        thru = h @ f.inverse @ network
        return (thru.times_p @ h.inverse @ f).times_p if half else thru
    f = _port_1_from_port_2(readings, loads, behind)
    thru = (network.times_p @ f.inverse @ h).times_p
    return f @ h.inverse @ thru if half else thru


def _disagreement(readings: Readings, line: Mobius, image: Mobius) -> list[Finding]:
    """G must have J's eigenvalues. That one spare equation shows mixed-up and asymmetric standards."""
    expected, seen = (m.trace / (2 * np.sqrt(m.det + 0j)) for m in (line, image))
    excess = np.minimum(np.abs(seen - expected), np.abs(seen + expected))
    affected = excess > _DISAGREEMENT_WARN
    if affected.mean() < 0.1:
        return []
    message = (
        "The standards contradict each other at {bands}: a load differs between the ports, or is not the one "
        "behind the network. Check contact, and that each measurement belongs to its standard."
    )
    failed = np.mean(excess > _DISAGREEMENT_FAIL) > 0.25
    return where(
        readings.frequency, affected, message, list(readings.standards), "fail" if failed else "warn"
    )


SRM = Method("srm", partial(roles, half=False), partial(solve, half=False))
SRM_HALF = Method("srm-half", partial(roles, half=True), partial(solve, half=True))
