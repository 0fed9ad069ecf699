"""The passive devices that a calibration's errors are measured on."""

import numpy as np

from vnalab.rf.arrays import Complex, Real, solve
from vnalab.rf.error_models import ErrorModel
from vnalab.rf.waves import Waves


def extreme_devices(points: int, ports: int) -> Complex:
    """[device, frequency, port, port]. Errors are largest on lossless ones."""
    identity = np.eye(ports)
    # Each port is joined to the one that faces it, and then to its neighbour.
    thrus = [np.roll(identity, ports // 2, axis=0), 1j * np.roll(identity, 1, axis=0)]
    matrices = np.array([identity, -identity, 1j * identity, -1j * identity, *thrus])
    return np.broadcast_to(matrices[:, None], (len(matrices), points, ports, ports))


def error_of(
    terms: ErrorModel,
    right: ErrorModel,
    frequency: Real,
    switch_terms: tuple[Complex | None, Complex | None] | None = None,
) -> Real:
    """The largest |ΔS| by frequency that comes of correcting with `terms` instead of the right ones.

    If the switch terms differ too, `switch_terms` has those that are used, and the right ones.
    """
    worst = np.zeros(len(frequency))
    for device in extreme_devices(len(frequency), right.ports):
        raw = right.embed(frequency, device)
        if switch_terms is not None:
            raw = Waves.from_ratios(frequency, _as_ratios(raw.s, switch_terms[1]), switch_terms[0])
        error = np.abs(terms.correct(raw) - device).max(axis=(1, 2))
        worst = np.maximum(worst, np.nan_to_num(error, nan=np.inf))
    return worst


def _as_ratios(s: Complex, switch_terms: Complex | None) -> Complex:
    if switch_terms is None:
        return s
    ports = s.shape[-1]
    columns = [solve(np.eye(ports) - s * switch_terms[:, None, :, j], s[..., j, None]) for j in range(ports)]
    return np.concatenate(columns, axis=-1)
