"""Telling a measured sweep of one entry from what an analyzer saves in place of one."""

import numpy as np

from vnalab.rf.arrays import Complex, Mask

# From one point of pure noise to the next, the log of the magnitude changes by 0.55 at the median.
_NOISY_STEP = 0.25
_FEWEST_POINTS = 7
_ECHOES = 4
# Analyzers mark an entry that they did not measure with −200 dB.
NOTHING = 2e-10
_ROUNDED_AWAY = 2e-4


def is_filler(values: Complex) -> bool:
    """Zeros, or the same number at every frequency."""
    return bool(np.abs(values).max() < NOTHING or (len(values) > 2 and (values == values[0]).all()))


def gaps_in(values: Complex) -> Mask:
    """Stretches of zeros in a signal, as an aborted sweep leaves. Rounding makes zeros only of what is tiny."""
    zero = np.abs(values) < NOTHING
    if not zero.any():
        return zero
    twice = zero[1:] & zero[:-1]
    beside = np.abs(values[1:] + values[:-1])[zero[1:] != zero[:-1]]
    if not twice.any() or not len(beside) or beside.min() < _ROUNDED_AWAY:
        return np.zeros(len(values), bool)
    return np.asarray(np.append(twice, False) | np.append(False, twice))


def is_noise(values: Complex) -> bool:
    """By the magnitude alone: behind long cables, the phase of a good sweep looks like noise too."""
    size = np.abs(values)
    if len(size) < _FEWEST_POINTS or not size.all():
        return False
    return bool(np.mean(np.abs(np.diff(np.log(size))) > _NOISY_STEP) > 0.5)


def is_surely_noise(values: Complex) -> bool:
    """A few echoes that beat look like noise too, but each of their points follows from those before it."""
    if len(values) < 5 * _ECHOES or not is_noise(values):
        return False
    windows = np.lib.stride_tricks.sliding_window_view(values[:2000], _ECHOES + 1)
    before, last = windows[:, :-1], windows[:, -1]
    left = last - before @ np.linalg.lstsq(before, last)[0]
    return bool(np.linalg.norm(left) > 0.75 * np.linalg.norm(last))
