"""Telling a measured sweep of one entry from what an analyzer saves in place of one."""

import numpy as np

from vnalab.rf.arrays import Complex

# From one point of pure noise to the next, the log of the magnitude changes by 0.55 at the median.
_NOISY_STEP = 0.25
_FEWEST_POINTS = 7
# Analyzers mark an entry that they did not measure with −200 dB.
NOTHING = 2e-10


def is_filler(values: Complex) -> bool:
    """Zeros, or the same number at every frequency."""
    return bool(np.abs(values).max() < NOTHING or (len(values) > 2 and (values == values[0]).all()))


def is_noise(values: Complex) -> bool:
    """By the magnitude alone: behind long cables, the phase of a good sweep looks like noise too."""
    size = np.abs(values)
    if len(size) < _FEWEST_POINTS or not size.all():
        return False
    return bool(np.median(np.abs(np.diff(np.log(size)))) > _NOISY_STEP)
