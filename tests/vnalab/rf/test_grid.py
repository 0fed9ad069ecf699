import numpy as np
import pytest

from vnalab.rf.grid import same_grid

GRIDS = {"linear": np.linspace(10e6, 67e9, 1000), "log": np.geomspace(10e6, 67e9, 201)}


@pytest.mark.parametrize(
    ("style", "unit"), [(".0f", 1), (".3f", 1e6), (".6f", 1e9), (".5f", 1e9), (".6g", 1)]
)
@pytest.mark.parametrize("kind", GRIDS)
def test_printed_rounding_matches(kind, style, unit):
    printed = np.array([float(format(f / unit, style)) * unit for f in GRIDS[kind]])
    assert same_grid(GRIDS[kind], printed)
    assert same_grid(printed, GRIDS[kind])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (GRIDS["linear"], GRIDS["linear"] * 1.0001),
        (GRIDS["log"], GRIDS["log"] + 1e3),
        (np.array([1e9, 2e9, 3e9]), np.array([1.001e9, 2e9, 3e9])),
        (1e10 + np.arange(11) * 1e3, 1e10 + np.arange(1, 12) * 1e3),
    ],
)
def test_another_sweep_does_not(first, second):
    assert not same_grid(first, second)
