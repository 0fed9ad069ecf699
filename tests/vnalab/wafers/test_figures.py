import numpy as np
import pytest
import skrf

import vnalab
from vnalab.files.tables import validate
from vnalab.wafers.figures import Figure, bin_of

FREQUENCY = np.linspace(1e9, 20e9, 20)
JW = 2j * np.pi * FREQUENCY
Y = np.moveaxis(np.array([[JW * 15e-15, -JW * 3e-15], [0.02 + 0 * JW, 1e-3 + JW * 8e-15]]), -1, 0)
S = skrf.network.y2s(Y)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"type": "dB", "parameter": "S21", "frequency": "5 GHz"}, 20 * np.log10(abs(S[4, 1, 0]))),
        (
            {"type": "db", "parameter": "s12", "band": ["2 GHz", "7 GHz"], "statistic": "max"},
            20 * np.log10(abs(S[6, 0, 1])),
        ),
        (
            {"type": "phase", "parameter": "S21", "frequency": "5.5 GHz"},
            np.angle(S[4:6, 1, 0], deg=True).mean(),
        ),
        ({"type": "capacitance", "parameter": "Y11", "frequency": "1 GHz"}, 15e-15),
        ({"type": "capacitance", "parameter": "Y12", "band": ["1 GHz", "20 GHz"]}, 3e-15),
        ({"type": "ft", "frequency": "20 GHz"}, 0.02 / (2 * np.pi * 15e-15)),
    ],
)
def test_figures(table, expected):
    assert validate(Figure, table).evaluate(FREQUENCY, S, 50) == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_first_failing_figure_gives_the_bin():
    base = {"type": "ft", "frequency": "1 GHz", "min": "100 GHz"}
    figures = {"a": validate(Figure, base), "b": validate(Figure, base | {"bin": 40})}
    values = [(2e11, 2e11), (1e9, 1e9), (2e11, 1e9), (np.nan, 2e11)]
    assert [bin_of(figures, {"a": a, "b": b}) for a, b in values] == [1, 11, 40, 11]


def test_a_figure_is_never_extrapolated():
    with pytest.raises(vnalab.InputError, match="does not cover"):
        validate(Figure, {"type": "ft", "frequency": "30 GHz"}).check_against(FREQUENCY, 2)
