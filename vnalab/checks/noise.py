"""Noise and spikes, as seen in a single sweep of each standard.

Raw data turns too fast for this behind long cables, but corrected standards are smooth, so what is rough in them
was not in the standard.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from vnalab.rf.arrays import Complex, Real

# A series in which noise shows less than this is forced by the solve, and is no witness.
LEAST_GAIN = 0.2
_STENCIL = 5
_FEW_WITNESSES = 12
# For the power of noise: its mean over its median, and how far above the median it hardly ever gets.
_MEAN_OVER_MEDIAN = 1.3
_OUTLIER = 12.0


def roughness(frequency: Real, series: Complex) -> Real:
    """[series, frequency]: the power of the fourth divided difference, scaled so that noise of 1 gives 1."""
    if len(frequency) < _STENCIL:
        return np.zeros(series.shape)
    count = len(frequency) - _STENCIL + 1
    around = np.array([frequency[start : start + count] for start in range(_STENCIL)])
    gaps = (around[:, None] - around) / (around[-1] - around[0]) + np.eye(_STENCIL)[..., None]
    weights = 1 / gaps.prod(axis=1)
    weights /= np.linalg.norm(weights, axis=0)
    steady = _without_delay(frequency, series)
    difference = sum(weight * steady[:, start : start + count] for start, weight in enumerate(weights))
    return np.pad(np.abs(difference) ** 2, ((0, 0), (2, 2)), "edge")


def _without_delay(frequency: Real, series: Complex) -> Complex:
    if not (strong := np.abs(series).mean(axis=1) > 0.2).any():
        return series
    widths, steady = np.diff(frequency), series.copy()
    steps = np.angle(series[strong, 1:] * series[strong, :-1].conj())
    # The widest steps of a log sweep may turn by more than half a turn, so the narrower ones go first.
    narrow = widths <= np.quantile(widths, 0.8) * 1.001
    slope = steps[:, narrow].sum(axis=1, keepdims=True) / widths[narrow].sum()
    steps = np.angle(np.exp(1j * (steps - slope * widths))) + slope * widths
    steady[strong] *= np.exp(-1j * frequency * steps.sum(axis=1, keepdims=True) / widths.sum())
    return steady


def common_level(powers: Real, gains: Real, expected: Real) -> Real:
    """The power of noise by frequency, from the roughness of series that show it by their `gains`.

    Noise is in all of them, while ripple that the steps are too coarse for is only in some, so the smoothest count.
    `expected` is how the power would change with frequency if the receivers' noise did not.
    """
    witnesses = np.median(gains, axis=1) > LEAST_GAIN
    if not witnesses.any():
        return np.zeros(len(expected))
    relative = powers[witnesses] / np.maximum(gains[witnesses], LEAST_GAIN) ** 2 / expected
    typical = np.quantile(relative, 0.7, axis=1)
    relative = relative[typical <= 4 * typical.min()]
    power = relative.mean(axis=0)
    if len(relative) <= _FEW_WITNESSES:
        power = np.minimum(power, _OUTLIER * local_mean(relative, 7).min(axis=0))
    # The very ends of a sweep rest on few points, so they are only believed where they are far noisier.
    steady, rising = local_mean(power, 15, "reflect"), local_mean(power, 2 * _STENCIL + 1)
    return np.asarray(expected * np.where(rising > _OUTLIER * steady, rising, steady))


def local_mean(power: Real, window: int, ends: str = "nearest") -> Real:
    """Along the last axis. It ignores single points, and by default follows a steady rise to the very end."""
    window = min(max(window, power.shape[-1] // 50), 31) | 1
    rows = [median_filter(row, window, mode=ends) for row in power.reshape(-1, power.shape[-1])]
    return np.asarray(_MEAN_OVER_MEDIAN * np.reshape(rows, power.shape))


def with_outliers(power: Real, window: int = 7) -> Real:
    """The local mean, except at points that stand out of it: however few they are, they count in full."""
    mean = local_mean(power, window)
    return np.where(power > _OUTLIER / 2 * mean, power, mean)


def spikes(powers: Real, gains: Real) -> Real:
    """[series, frequency]: the power of single points that jump, from a series' roughness. Zero elsewhere."""
    if not len(powers):
        return powers
    peaks = (powers > 3 * _OUTLIER * local_mean(powers, 15)) & (powers >= maximum_filter1d(powers, 5, axis=1))
    # The stencil takes 0.7 of a point's jump, and less at the ends.
    share = np.full(powers.shape[1], 0.5)
    share[:3] = share[-3:] = 0.1
    return np.asarray(peaks * powers / share / np.maximum(gains, 0.7) ** 2)


def broadly(frequency: Real, power: Real) -> Real:
    """The median over a third of the span around each frequency, scaled to a mean."""
    centres = np.linspace(frequency[0], frequency[-1], 7)
    reach = (frequency[-1] - frequency[0]) / 6
    starts = np.minimum(np.searchsorted(frequency, centres - reach), len(frequency) - 1)
    stops = np.maximum(np.searchsorted(frequency, centres + reach, "right"), starts + 1)
    medians = [np.median(power[start:stop]) for start, stop in zip(starts, stops, strict=True)]
    return np.asarray(_MEAN_OVER_MEDIAN * np.interp(frequency, centres, medians))


def ripple(frequency: Real, series: Complex) -> Complex:
    """[series, frequency], without what changes only slowly across the sweep."""
    position = frequency / max(frequency[-1], 1.0)
    slow = np.stack([position**power for power in (0, 0.5, 1, 2)], axis=-1)
    return np.asarray(series - (slow @ np.linalg.lstsq(slow, series.T, rcond=1e-4)[0]).T)


def likely_peak(deviation: Real) -> float:
    """The largest that noise with this standard deviation by frequency is likely to get, anywhere in the sweep."""
    largest = float(np.nan_to_num(deviation, nan=0, posinf=1e3).max())
    levels = largest * np.linspace(0.8, 4, 33)
    relative = np.nan_to_num(deviation[deviation > 0.3 * largest], posinf=1e3)
    exceeded = [2 * np.exp(-((level / relative) ** 2)).sum() for level in levels]
    return float(levels[np.argmax(np.less(exceeded, 1))])
