"""From each port's reading map to error boxes, and the one term that joins the two ports."""

from dataclasses import replace

import numpy as np

from vnalab.calibration.findings import Finding
from vnalab.rf.arrays import Complex, per_port
from vnalab.rf.error_boxes import ErrorBoxes
from vnalab.solvers.method import Readings
from vnalab.solvers.mobius import Mobius
from vnalab.solvers.roots import Evidence, choose_root


def one_port_boxes(*reading_maps: Mobius) -> ErrorBoxes:
    """Boxes that are right for reflections. A map takes a load to its raw reading at that port."""
    tracking = per_port(*(box.det / box.d**2 for box in reading_maps))
    return ErrorBoxes(
        directivity=per_port(*(box.b / box.d for box in reading_maps)),
        source_match=per_port(*(-box.c / box.d for box in reading_maps)),
        outward=np.ones_like(tracking),
        inward=tracking,
    )


def joined(boxes: ErrorBoxes, factor: Complex) -> ErrorBoxes:
    """The boxes under which every S21 is `factor` times larger, and every S12 as much smaller."""
    scale = per_port(1, factor)
    return replace(boxes, outward=boxes.outward * scale, inward=boxes.inward / scale)


def join_by_known_line(boxes: ErrorBoxes, readings: Readings, role: str, known: Complex) -> ErrorBoxes:
    """The determinant of a known two-port's T-matrix gives the factor's square, and its S21 the sign."""
    seen = boxes.correct(readings.waves[role])
    forward = known[..., 1, 0] / seen[..., 1, 0]
    factor = np.sqrt(forward * seen[..., 0, 1] / known[..., 0, 1])
    return joined(boxes, np.where((factor * forward.conj()).real < 0, -factor, factor))


def join_by_reciprocity(boxes: ErrorBoxes, readings: Readings, role: str) -> tuple[ErrorBoxes, list[Finding]]:
    """S21 = S12 for an unknown network (Ferrero and Pisani; equations 28 to 30 of the SRM paper)."""
    seen = boxes.correct(readings.waves[role])
    factor = np.sqrt(seen[..., 0, 1] / seen[..., 1, 0])
    s21 = factor * seen[..., 1, 0]
    estimate = readings.estimate(role)
    evidence = Evidence(role, s21, -s21, readings.matrix(estimate)[..., 1, 0], estimate.travel_time)
    negative, findings = choose_root(readings, [evidence])
    return joined(boxes, np.where(negative, -factor, factor)), findings
