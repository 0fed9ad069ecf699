import numpy as np
import pytest

import vnalab
from tests.synthetic import Setup, delayed, network, srm_standards


@pytest.mark.parametrize("port", [1, 2])
@pytest.mark.parametrize("method", ["srm", "srm-half"])
def test_network_loads_at_either_port(method, port):
    setup = Setup()
    calibration = setup.solve(method, srm_standards(setup, method == "srm-half", port))
    assert setup.error(calibration) < 1e-9
    assert calibration.verdict == "pass"


def with_thru(setup, thru):
    standards = {name: table for name, table in srm_standards(setup).items() if "network" not in name}
    return standards | {"thru": setup.standard(thru, definition=thru)}


def test_with_a_thru_that_is_any_known_two_port():
    setup = Setup()
    assert setup.error(setup.solve("srm", with_thru(setup, setup.odd_line()))) < 1e-9


def test_ideal_standards():
    setup = Setup()
    setup.short, setup.open, setup.match = (network(setup.f, value + 0j * setup.f) for value in (-1, 1, 0))
    assert setup.error(setup.solve("srm", with_thru(setup, setup.line(0)))) < 1e-9
    assert setup.error(setup.solve("srm-half")) < 1e-9


def four_loads(setup):
    offset = network(setup.f, 0.5j * delayed(setup.f, 0.5e-12))
    return {"short": setup.short, "open": setup.open, "match": setup.match, "mismatch": offset}


def test_more_than_three_loads():
    setup = Setup()
    assert setup.error(setup.solve("srm", srm_standards(setup, loads=four_loads(setup)))) < 1e-9


@pytest.mark.parametrize("layout", ["thru", "network"])
def test_a_match_that_differs_between_the_ports(layout):
    setup = Setup()
    standards = (
        with_thru(setup, setup.line(0)) if layout == "thru" else srm_standards(setup, loads=four_loads(setup))
    )
    other = setup.load(60 - 5j)
    standards["match"] = setup.standard(setup.pair(setup.match, other), definition=[setup.match, other])
    assert setup.error(setup.solve("srm", standards)) < 1e-9


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_sign_is_followed_where_the_estimate_has_drifted_off(factor):
    setup = Setup(np.linspace(1e9, 150e9, 150))
    standards = srm_standards(setup, half=True, length=4e-3)
    standards["network"]["estimate"]["delay"] = f"{32.7 * factor} ps"
    calibration = setup.solve("srm-half", standards)
    assert setup.error(calibration) < 1e-9
    assert calibration.verdict == "pass"


def test_one_bad_point_does_not_derail_the_sign():
    setup = Setup(np.linspace(1e9, 150e9, 150))
    standards = srm_standards(setup, length=4e-3)
    standards["network"]["estimate"]["delay"] = "35 ps"
    standards["network"]["measured"].s[70] = [[0.3, 0.2j], [-0.4, 0.1]]
    error = np.abs(setup.solve("srm", standards).apply(setup.raw(setup.device)).s - setup.device.s).max(
        axis=(1, 2)
    )
    assert np.flatnonzero(error > 1e-9).tolist() == [70]


def test_says_when_the_sweep_starts_too_high_to_decide():
    setup = Setup([100e9])
    calibration = setup.solve("srm", srm_standards(setup, length=8e-3))
    assert any("starts too high" in finding.message for finding in calibration.findings)


def test_half_network_loads_taken_for_full_ones_are_noticed():
    setup = Setup()
    assert setup.solve("srm", srm_standards(setup, half=True)).verdict != "pass"


def test_refuses_two_identical_loads():
    setup = Setup()
    standards = srm_standards(setup)
    standards["open"]["measured"] = standards["short"]["measured"]
    with pytest.raises(vnalab.InputError, match="short and open read the same"):
        setup.solve("srm", standards)


def test_fits_the_match_from_its_resistance_and_a_modelled_short():
    setup = Setup()
    setup.match = setup.load(1 / (1 / (47 + 1j * setup.omega * 8e-12) + 1j * setup.omega * 1e-15))
    standards = srm_standards(setup)
    standards["match"]["definition"] = {"type": "load", "r": "47 ohm", "fit": ["l", "c"]}
    with pytest.raises(vnalab.InputError, match="second load with a model"):
        setup.solve("srm", standards)
    standards["short"]["definition"] = {"type": "short", "fit": ["l"]}
    calibration = setup.solve("srm", standards)
    assert setup.error(calibration) < 1e-5
    values = {name: item.value for name, item in calibration.fitted.items()}
    assert values == pytest.approx({"match.l": 8e-12, "match.c": 1e-15, "short.l": 6e-12}, rel=1e-3, abs=0)
