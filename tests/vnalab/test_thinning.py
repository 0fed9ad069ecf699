import json

import numpy as np

from vnalab.reports import blocks
from vnalab.reports.thinning import thinned


def test_a_long_sweep_gets_small_and_keeps_its_spikes_and_gaps():
    frequency = np.linspace(1e9, 110e9, 100_001)
    trace = 0.5 * np.exp(-1j * frequency / 5e9)
    trace[[7777, 55_555]] *= 1.5, np.exp(0.3j)
    levels = np.abs(trace)
    levels[90_001] = np.nan
    charts = [blocks.lines("a", frequency, {"a": levels}, ""), blocks.smith("b", {"b": trace})]
    line, smith, *others = thinned(charts * 40)
    assert len(json.dumps([line, smith, *others])) < 4e6
    assert {0.75, None} < set(line["data"][0]["y"])
    z = np.array(smith["data"][0]["real"]) + 1j * np.array(smith["data"][0]["imag"])
    assert all(np.abs((z - 1) / (z + 1) - trace[point]).min() < 1e-4 for point in (7777, 55_555))
