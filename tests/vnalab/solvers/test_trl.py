import numpy as np
import pytest

import vnalab
from tests.synthetic import Setup, trl_standards

LENGTHS = [0.45e-3, 0.9e-3, 1.8e-3, 5.25e-3]


@pytest.mark.parametrize("eps_eff", [3.5, 5, 8])
@pytest.mark.parametrize("start", [1e9, 75e9])
def test_propagation_constant_from_a_rough_permittivity(eps_eff, start):
    setup = Setup(np.linspace(start, 150e9, 150))
    calibration = setup.solve("multiline-trl", trl_standards(setup, LENGTHS, thru=0.2e-3), eps_eff=eps_eff)
    np.testing.assert_allclose(calibration.traces["gamma"], setup.gamma, rtol=1e-9)
    assert calibration.traces["eps_eff"][-1].real == pytest.approx(5.3, abs=1e-3)
    assert setup.error(calibration) < 1e-9


def test_one_line_is_followed_through_its_degenerate_bands_and_they_are_reported():
    setup = Setup()
    calibration = setup.solve("trl", trl_standards(setup, [1.5e-3]))
    assert setup.error(calibration) < 1e-9
    # Without noise, only the point that is within 2° of half a wave is in danger.
    (finding,) = calibration.findings
    assert "1 GHz to 4 GHz, 39 GHz to 48 GHz, 83 GHz to 91 GHz" in finding.message
    assert finding.bands == ((43e9, 43e9),)
    setup.noise = 3e-3
    (finding,) = setup.solve("trl", trl_standards(setup, [1.5e-3])).findings
    half_wave = 299792458 / (2 * 1.5e-3 * np.sqrt(5.3))
    assert finding.kind == "conditioning"
    assert [low <= n * half_wave + 1e9 <= high for n, (low, high) in enumerate(finding.bands)] == [True] * 3


@pytest.mark.parametrize("shift", [100e-6, -300e-6])
def test_plane_shift(shift):
    setup = Setup()
    calibration = setup.solve("multiline-trl", plane_shift=f"{shift * 1e6} um")
    feed = setup.line(shift)
    assert np.abs(calibration.apply(setup.raw(feed**setup.device**feed)).s - setup.device.s).max() < 1e-9
    assert not any("gain" in finding.message for finding in calibration.findings)


def test_renormalises_from_a_given_impedance():
    setup = Setup()
    standards = trl_standards(setup, LENGTHS, 0.2e-3, impedance=42)
    assert setup.error(setup.solve("multiline-trl", standards, line_impedance="42 ohm")) < 1e-9
    assert "not known" in setup.solve("multiline-trl", standards).reference_impedance


def test_renormalises_from_the_line_capacitance():
    setup = Setup()
    standards = trl_standards(setup, LENGTHS, 0.2e-3, impedance=setup.gamma / (1j * setup.omega * 140e-12))
    assert setup.error(setup.solve("multiline-trl", standards, line_capacitance="1.4 pF/cm")) < 1e-9


def test_needs_a_permittivity_and_a_line_that_is_longer():
    setup = Setup()
    with pytest.raises(vnalab.InputError, match="eps_eff"):
        vnalab.solve("trl", trl_standards(setup, [1e-3]))
    with pytest.raises(vnalab.InputError, match="thru's length"):
        setup.solve("trl", trl_standards(setup, [0.0]))


def test_other_methods_refuse_a_plane_shift_instead_of_ignoring_it():
    with pytest.raises(vnalab.InputError, match="plane_shift"):
        Setup().solve("lrm", plane_shift="1 mm")
