import json

import numpy as np
import pytest
from scipy.stats import unitary_group

import vnalab
from tests.synthetic import Setup, job_for, network


def wrong_match(setup, method="solt", **settings):
    standards, _ = job_for(setup, method)
    standards["match"]["definition"] = {"type": "load", "r": "49 ohm", "l": "5 pH"}
    return setup.solve(method, standards, **settings)


@pytest.mark.parametrize("terms", [8, 12])
def test_exact_calibrations_agree(terms):
    setup = Setup()
    assert vnalab.compare(setup.solve("srm"), setup.solve("solt", terms=terms)).bound.max() < 1e-9


@pytest.mark.parametrize("method", ["solt", "crosstalk"])
def test_the_bound_holds_for_every_passive_device_and_is_nearly_reached(method):
    setup = Setup(np.linspace(10e9, 100e9, 4))
    right, wrong = setup.solve("lrm"), wrong_match(setup, method)
    devices = [network(setup.f, np.tile(s, (4, 1, 1))) for s in unitary_group.rvs(2, 150, random_state=1)]
    worst = np.max([np.abs(wrong.apply(setup.raw(device)).s - device.s) for device in devices], axis=0)
    comparison = vnalab.compare(right, wrong)
    assert (worst <= comparison.bounds).all()
    assert (worst.max(axis=(1, 2)) > 0.6 * comparison.bound).all()


def test_twelve_terms_are_sampled():
    setup = Setup()
    comparison = vnalab.compare(setup.solve("lrm"), wrong_match(setup, terms=12))
    assert comparison.sampled
    assert 0.02 < comparison.bound.max() < 0.2


def test_the_command(cli, tmp_path):
    setup, files = Setup(), [tmp_path / f"{name}.vcal" for name in "abc"]
    for calibration, path in zip(
        (setup.solve("lrm"), wrong_match(setup), Setup([1.5e9]).solve("lrm")), files, strict=True
    ):
        calibration.save(path)
    assert "Largest:" in cli("compare", *files[:2], "--out", tmp_path / "bound.csv")
    report = json.loads(cli("compare", *files[:2], "--json"))
    assert np.loadtxt(tmp_path / "bound.csv", delimiter=",", skiprows=1)[:, 1].max() == report["largest"]
    assert "same sweep" in cli("compare", files[0], files[2], status=2)
