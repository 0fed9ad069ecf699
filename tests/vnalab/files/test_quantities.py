import contextlib
import math

import pytest
from hypothesis import given, settings, strategies as st

import vnalab
from tests.damage import damaged
from vnalab.files.quantities import DBM, DEGREE, HERTZ, METRE, OHM, SECOND, parse, parse_option


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        (
            METRE,
            2.5e-6,
            ["2.5 um", "2,5\u00b5m", "2.5 \u03bcm", "2.5 \u039cM", "2.5\u00a0microns", ".0025 mm"],
        ),
        (OHM, 50, [50, "50", "50 Ohms", "50 \u03a9", "50\u2126", "50 ω", "0,05 kohm"]),
        (HERTZ, 1e8, ["0.1 GHz", "100 mhz", "1E8 HZ", "0,100 GHz"]),
        (SECOND, 19e-12, ["19 ps", "19 psec"]),
        (DBM, -10, ["-10 dBm", "\u221210 dbm", "\u201310dBm"]),
        (DEGREE, 0.5, ["0.5°", "0.5 degrees"]),
    ],
)
def test_spellings(unit, value, spellings):
    assert [parse(text, unit) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    "text", ["1,500 MHz", "1.500,5 MHz", "1 500 MHz", "10² Hz", "10^9 Hz", "10", "1e999 Hz"]
)
def test_nothing_is_guessed(text):
    with pytest.raises(vnalab.InputError, match="--start"):
        parse_option("--start", text, HERTZ)


@settings(max_examples=300)
@given(
    text=damaged("1.5e3 MHz", "-0,5 GHz").map(lambda content: content.decode(errors="replace"))
    | st.text()
    | st.floats()
    | st.integers()
)
def test_only_our_own_errors_come_out(text):
    with contextlib.suppress(vnalab.InputError):
        assert math.isfinite(parse_option("--start", text, HERTZ, OHM))
