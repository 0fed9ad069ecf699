import numpy as np
import pytest
import skrf

import vnalab
from tests.synthetic import Setup, job_for, network, two_port


def coupled(setup, device, capacitance):
    y = 1j * setup.omega[:, None, None] * capacitance * np.array([[1, -1], [-1, 1]])
    return network(setup.f, skrf.network.y2s(device.y + y))


def leaky_standards(setup, capacitance):
    standards, _ = job_for(setup, "crosstalk")
    truths = {"thru": setup.odd_line(), "dummy": setup.pair(setup.open)}
    for name, table in standards.items():
        truth = truths[name] if name in truths else setup.pair(getattr(setup, name))
        standards[name] = table | {
            "measured": setup.raw(coupled(setup, truth, capacitance)),
            "spacing": "150 um",
        }
    return standards


def error(setup, calibration, capacitance, **options):
    attenuator = two_port(setup.f, 0.1, 0.1, 0.1, 0.05j)
    return np.abs(
        calibration.apply(setup.raw(coupled(setup, attenuator, capacitance)), **options).s - attenuator.s
    ).max()


@pytest.mark.parametrize("capacitance", [1e-15, 4e-15])
def test_both_steps_together_remove_the_crosstalk_entirely(capacitance):
    setup = Setup()
    calibration = setup.solve("crosstalk", leaky_standards(setup, capacitance))
    assert error(setup, calibration, capacitance) < 1e-7
    assert error(setup, calibration, capacitance, dummy="none") > 0.015
    assert calibration.verdict == "pass"


def test_each_device_length_has_its_own_dummy():
    setup = Setup()
    far = setup.standard(
        coupled(setup, setup.pair(setup.open), 0.2e-15), definition=setup.open, spacing="0.5 mm"
    )
    calibration = setup.solve("crosstalk", leaky_standards(setup, 1e-15) | {"dummy_far": far})
    for choice in ("dummy_far", "500 um", 500e-6):
        assert error(setup, calibration, 0.2e-15, dummy=choice) < 1e-7
    for choice, words in ((None, "several dummies"), ("300 um", "no dummy")):
        with pytest.raises(vnalab.InputError, match=words):
            error(setup, calibration, 0.2e-15, dummy=choice)


def test_says_when_no_dummy_has_the_spacing_of_the_standards():
    setup = Setup()
    standards = leaky_standards(setup, 1e-15)
    standards["dummy"]["spacing"] = "400 um"
    assert "No dummy has the thru's spacing" in " ".join(setup.solve("crosstalk", standards).notes)


def test_refuses_a_short_as_the_dummy():
    setup = Setup()
    standards = leaky_standards(setup, 1e-15) | {"dummy": setup.standard(setup.short, definition=setup.short)}
    with pytest.raises(vnalab.InputError, match="pair of opens"):
        setup.solve("crosstalk", standards)


def test_the_crosstalk_network_is_exported(tmp_path):
    setup = Setup()
    setup.solve("crosstalk", leaky_standards(setup, 1e-15)).save(tmp_path / "c.vcal")
    vnalab.export(tmp_path / "c.vcal", tmp_path / "out")
    shunt = skrf.Network()
    shunt.read_touchstone(tmp_path / "out" / "crosstalk_dummy.s2p")
    np.testing.assert_allclose(-shunt.y[:, 1, 0].imag / setup.omega, 1e-15, rtol=1e-5)
