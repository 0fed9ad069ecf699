"""Monte Carlo: whole batches of calibrations, each with its own standards and noise.

Each batch has its own seed, so the result does not depend on the number of cores. The errors go into
histograms, so memory does not grow with the number of runs.
"""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vnalab.bounds.study import Study, batch_size, corrected_by
from vnalab.rf.arrays import Complex, Real

# The histograms span these octaves around the linear bound.
_LOWEST, _HIGHEST, _BINS = -3.0, 6.0, 72
_MOST_THREADS = 16


def monte_carlo(study: Study, s: Complex, runs: int, seed: int, guess: Real) -> tuple[Real, Complex]:
    """The radius that holds 95 % of the corrected results, and their mean. `guess` is roughly that radius."""
    size, modes = batch_size(study), study.modes_of_device(s)
    scale = np.maximum(np.maximum(guess, 0.02 * guess.max(axis=(1, 2), keepdims=True)), 1e-14)
    counts, total, lock = np.zeros(s.size * _BINS, np.int32), np.zeros(s.shape, complex), threading.Lock()

    def run_batch(first: int) -> None:
        random, count = np.random.default_rng([seed, first]), min(size, runs - first)

        def draws(variables: int) -> tuple[Real, Any]:
            amounts = random.standard_normal((count, variables))
            if not study.noise.any():
                return amounts, None
            return amounts, study.scaled_noise(_complex_normal(random, (count, *study.raw_shape)))

        with np.errstate(all="ignore"):
            trials = study.solve(
                {
                    role: study.standard_as_measured(role, *draws(len(own)))
                    for role, own in study.modes.items()
                }
            )
            results = corrected_by(trials, study.device_as_measured(s, modes, *draws(len(modes))))
            octaves = np.nan_to_num(np.log2(np.abs(results - s) / scale), nan=_HIGHEST)
        bins = (
            (np.clip(octaves, _LOWEST, _HIGHEST - 1e-9) - _LOWEST) * (_BINS / (_HIGHEST - _LOWEST))
        ).astype(np.intp)
        with lock:
            np.add.at(counts, bins.reshape(count, -1) + np.arange(s.size) * _BINS, np.int32(1))
            total[...] += results.sum(axis=0)

    # The cores are taken by whole batches, so the linear algebra must not start threads of its own.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        try:
            list(pool.map(run_batch, range(0, runs, size)))
        finally:
            pool.shutdown(cancel_futures=True)
    return scale * _quantile(counts.reshape(*s.shape, _BINS), 0.95 * runs), np.asarray(total / runs)


def _complex_normal(random: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """By Box and Muller, which is twice as fast as drawing both parts. Each matrix entry is contiguous."""
    size, turn = random.random((2, *shape[2:], *shape[:2]), np.float32)
    radius, angle = np.sqrt(-2 * np.log(1 - size)), turn * np.float32(2 * np.pi)
    values = np.empty(size.shape, np.complex64)
    values.real, values.imag = radius * np.cos(angle), radius * np.sin(angle)
    return np.moveaxis(values, (-2, -1), (0, 1))


def _quantile(counts: Any, rank: float) -> Real:
    cumulative = counts.cumsum(axis=-1, dtype=np.int32)
    index = (cumulative < rank).sum(axis=-1, keepdims=True)
    beyond = (np.take_along_axis(cumulative, index, -1) - rank) / np.take_along_axis(counts, index, -1)
    octaves = _LOWEST + (index + 1 - beyond)[..., 0] * (_HIGHEST - _LOWEST) / _BINS
    return np.where(index[..., 0] == _BINS - 1, np.inf, 2.0**octaves)
