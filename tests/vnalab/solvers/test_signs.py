"""On a sweep without a low end, signs come out right or are reported as doubtful."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import vnalab
from tests.synthetic import LIGHT, Setup, job_for, network, trl_standards

BANDS = [(75e9, 110e9), (140e9, 220e9), (220e9, 330e9), (500e9, 750e9)]
WITH_ROOTS = ["lrm", "lrmm", "lrrm", "srm", "srm-half", "multiline-trl"]


def behind(setup, length):
    for name in ("short", "open"):
        setattr(setup, name, setup.line(length) ** getattr(setup, name))


def in_waveguide(setup, cutoff=59.01e9):
    setup.gamma = 0.3 + 2j * np.pi * np.sqrt(setup.f**2 - cutoff**2) / LIGHT
    setup.short, setup.open = (network(setup.f, value + 0j * setup.f) for value in (-1, 1))


def doubted(calibration):
    return any(finding.kind == "root" for finding in calibration.findings)


@pytest.mark.parametrize("band", BANDS[:2])
@pytest.mark.parametrize("offset", [100e-6, 200e-6, 350e-6])
@pytest.mark.parametrize("method", WITH_ROOTS)
def test_an_offset_that_the_estimate_omits(method, offset, band):
    setup = Setup(np.linspace(*band, 41))
    behind(setup, offset)
    calibration = setup.solve(method)
    assert setup.error(calibration) < 1e-6
    assert not doubted(calibration)


@given(
    band=st.sampled_from([*BANDS, (76e9, 81e9)]),
    length=st.floats(0.3e-3, 4e-3),
    factor=st.floats(0.7, 1.3),
    impedance=st.floats(40, 62),
    points=st.sampled_from([11, 41, 201]),
)
def test_a_network_s_sign_is_right_or_doubted(band, length, factor, impedance, points):
    setup = Setup(np.linspace(*band, points), noise=1e-3)
    standards, _ = job_for(setup, "solr")
    delay = factor * length * np.sqrt(5.3) / LIGHT
    standards["network"] = setup.standard(
        setup.line(length, impedance), estimate={"type": "line", "delay": f"{delay} s"}
    )
    calibration = setup.solve("solr", standards)
    assert setup.error(calibration) < 1 or (doubted(calibration) and calibration.expected_error.max() >= 2)


@pytest.mark.parametrize("length", [1e-3, 3e-3, 5.5e-3, 10e-3])
@pytest.mark.parametrize("stated", ["free space", "phase", "group"])
def test_a_waveguide_network_whatever_its_delay_means(length, stated):
    setup = Setup(np.linspace(75e9, 110e9, 51), noise=3e-4)
    in_waveguide(setup)
    standards, _ = job_for(setup, "solr")
    delay = length / LIGHT * 0.77 ** {"free space": 0, "phase": 1, "group": -1}[stated]
    standards["network"] = setup.standard(
        setup.line(length), estimate={"type": "line", "delay": f"{delay} s"}
    )
    calibration = setup.solve("solr", standards)
    assert (setup.error(calibration) < 0.05, calibration.verdict) == (True, "pass")


@pytest.mark.parametrize("offset", [0, 0.3e-3, 0.6e-3, 1.08e-3, 2e-3])
@pytest.mark.parametrize("eps_eff", [0.4, 1, 2])
def test_waveguide_trl_with_an_offset_short_and_a_rough_permittivity(offset, eps_eff):
    setup = Setup(np.linspace(75e9, 110e9, 51), noise=3e-4)
    in_waveguide(setup)
    behind(setup, offset)
    calibration = setup.solve("trl", trl_standards(setup, [1.08e-3]), eps_eff=eps_eff)
    assert setup.error(calibration) < 0.05 or (offset and doubted(calibration))


def test_an_offset_that_was_found_is_noted_and_stating_it_changes_nothing():
    setup = Setup(np.linspace(140e9, 220e9, 41))
    behind(setup, 200e-6)
    standards, _ = job_for(setup, "lrm")
    note = next(
        note
        for note in setup.solve("lrm", standards, uncertainty={"line_length": 0}).notes
        if "from DC" in note
    )
    standards["reflect"]["estimate"]["delay"] = note.split('"')[1]
    assert setup.error(setup.solve("lrm", standards)) < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_a_useless_low_end_does_not_derail_trl(seed):
    setup = Setup(np.geomspace(1e5, 67e9, 201), seed, noise=1e-3)
    calibration = vnalab.solve(
        "trl", trl_standards(setup, [0.8e-3]), eps_eff=5, switch_terms=setup.switch_terms
    )
    errors = np.abs(calibration.apply(setup.raw(setup.device), force=True).s - setup.device.s).max(
        axis=(1, 2)
    )
    assert errors[setup.f > 10e9].max() < 0.2
    assert calibration.usable_bands[-1][1] == setup.f[-1]
