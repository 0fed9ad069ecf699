import numpy as np
import pytest

from tests.synthetic import Setup, job_for, network


def test_lrrm_fits_inductance_and_capacitance_from_the_resistance():
    setup = Setup()
    setup.match = setup.load(1 / (1 / (47 + 1j * setup.omega * 12e-12) + 1j * setup.omega * 2e-15))
    standards, _ = job_for(setup, "lrrm")
    standards["match"]["definition"] = {"type": "load", "r": "47 ohm", "fit": ["l", "c"]}
    calibration = setup.solve("lrrm", standards)
    assert setup.error(calibration) < 1e-5
    assert calibration.fitted["match.l"].value == pytest.approx(12e-12, rel=1e-3, abs=0)
    assert calibration.verdict == "pass"


def test_the_load_model_with_a_branch_can_be_defined_and_fitted():
    setup = Setup()
    branch = 80 + 1 / (1j * setup.omega * 4e-15)
    setup.match = setup.load(1 / (1 / (50 + 1j * setup.omega * 9e-12) + 1 / branch))
    standards, _ = job_for(setup, "crosstalk")
    values = {"l": "9 pH", "branch_r": "80 ohm", "branch_c": "4 fF"}
    for known in (values, {"fit": list(values)}):
        standards["match"]["definition"] = {"type": "load", "r": "50 ohm"} | known
        assert setup.error(setup.solve("crosstalk", standards)) < 1e-5


def trm_standards(setup, thru):
    standards, _ = job_for(setup, "trm")
    return standards | {"thru": setup.standard(thru, definition=thru)}


def test_trm_recovers_a_worn_load_under_noise():
    setup = Setup(noise=1e-4)
    setup.match = setup.load(45 + 1j * setup.omega * 10e-12)
    calibration = setup.solve("trm", trm_standards(setup, setup.line(130e-6)))
    r, inductance = calibration.fitted["match.r"], calibration.fitted["match.l"]
    assert abs(r.value - 45) < min(0.1, 4 * r.uncertainty)
    assert abs(inductance.value - 10e-12) < min(0.5e-12, 4 * inductance.uncertainty)
    error = np.abs(calibration.traces["match_impedance_port1"] - (45 + 1j * setup.omega * 10e-12))
    sensitivity = calibration.traces["match_sensitivity_port1"]
    assert sensitivity[0] > 30 * sensitivity[-1]
    assert (error < 2e-3 * sensitivity).all()


def test_trm_fits_each_port_by_itself_when_given_a_list():
    setup = Setup()
    standards, _ = job_for(setup, "trm")
    model = standards["match"]["definition"]
    standards["match"] = setup.standard(setup.pair(setup.match, setup.load(55)), definition=[model, model])
    calibration = setup.solve("trm", standards)
    assert [calibration.fitted[f"match.port{n}.r"].value for n in (1, 2)] == pytest.approx([47, 55])
    assert setup.error(calibration) < 1e-5


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_trm_says_when_the_data_cannot_determine_the_load(noise):
    setup = Setup(noise=noise)
    setup.short, setup.open = (network(setup.f, value + 0j * setup.f) for value in (-1, 1))
    calibration = setup.solve("trm", trm_standards(setup, setup.line(0)))
    assert any("does not determine" in finding.message for finding in calibration.findings)
    assert np.isfinite(calibration.apply(setup.raw(setup.device)).s).all()


def test_lrrm_reports_where_the_line_is_a_quarter_wave():
    setup = Setup()
    standards, _ = job_for(setup, "lrrm")
    standards["line"] = setup.standard(setup.line(500e-6), definition=setup.line(500e-6))
    assert "quarter wave long at 68 GHz to 77 GHz" in setup.solve("lrrm", standards).notes[0]
    setup.noise = 3e-3
    standards = job_for(setup, "lrrm")[0] | {"line": standards["line"]}
    (finding,) = (item for item in setup.solve("lrrm", standards).findings if "quarter wave" in item.message)
    assert 65e9 < finding.bands[0][0] < finding.bands[0][1] < 95e9
