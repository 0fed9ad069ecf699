"""Where the data allows two stories, the verdict tells both, and never passes the harmful one."""

import numpy as np
import pytest

import vnalab
from tests.synthetic import Setup, delayed, job_for, network, trl_standards, two_port


def line(setup, delay):
    return two_port(setup.f, 0, delayed(setup.f, delay), delayed(setup.f, delay), 0)


def coaxial(setup, method, stated, thru=0.0):
    """Both reflects lie behind 31 ps."""
    standards = {
        name: setup.standard(
            network(setup.f, sign * delayed(setup.f, 62e-12)),
            definition={"type": name} | stated.get(name, {}),
        )
        for name, sign in (("short", -1), ("open", 1))
    }
    standards["match"] = setup.standard(
        setup.load(50 + 0 * setup.f), definition={"type": "load", "r": "50 ohm"}
    )
    known = {"type": "line", "delay": f"{thru} s"}
    if method == "solr":
        return standards | {"network": setup.standard(line(setup, thru), estimate=known)}
    return standards | {"thru": setup.standard(line(setup, thru), definition=known)}


@pytest.mark.parametrize("frequency", [[77e9], np.linspace(77e9, 77.5e9, 41), np.linspace(24e9, 24.25e9, 41)])
def test_a_span_too_narrow_to_show_an_offset_leaves_the_sign_in_doubt(frequency):
    setup = Setup(frequency, noise=1e-4)
    offset = 0.24 / frequency[0]
    setup.short = network(setup.f, -delayed(setup.f, 2 * offset))
    standards, _ = job_for(setup, "lrm")
    assert "root" in [finding.kind for finding in setup.solve("lrm", standards).findings]
    standards["reflect"]["estimate"]["delay"] = f"{offset} s"
    stated = setup.solve("lrm", standards)
    assert setup.error(stated) < 0.01
    assert "root" not in [finding.kind for finding in stated.findings]


@pytest.mark.parametrize("delay", [450e-12, 500e-12, 550e-12])
def test_a_cable_that_coarse_steps_would_hide(delay):
    setup = Setup(np.linspace(1e9, 40e9, 40), noise=1e-4)
    standards, _ = job_for(setup, "solr")
    standards["network"] = setup.standard(line(setup, delay), estimate={"type": "line"})
    assert setup.solve("solr", standards).findings[0].kind == "root"
    standards["network"]["estimate"]["delay"] = f"{delay} s"
    assert setup.error(setup.solve("solr", standards)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_reflect_without_an_offset_is_blamed_first(seed):
    setup = Setup(np.linspace(0.5e9, 26.5e9, 53), seed, noise=1e-4)
    standards = coaxial(setup, "solr", {"open": {"delay": "31 ps"}}, 50e-12)
    message = setup.solve("solr", standards).findings[0].message
    assert message.startswith('short: its definition lacks an offset. The data would fit delay = "31 ps"')
    assert "if open had 31 ps less" in message


@pytest.mark.parametrize(("stated", "words"), [({}, "31 ps more"), ({"delay": "62 ps"}, "31 ps less")])
def test_both_offsets_wrong_alike(stated, words):
    setup = Setup(np.linspace(0.5e9, 26.5e9, 53), noise=1e-4)
    standards = coaxial(setup, "solt", {"short": stated, "open": stated})
    assert f"if short and open had {words}" in setup.solve("solt", standards).findings[0].message


def test_a_wrong_load_is_not_put_down_to_a_harmless_thru():
    setup = Setup(np.linspace(0.5e9, 50e9, 50), noise=1e-4)
    standards = {
        name: setup.standard(network(setup.f, value + 0j * setup.f), definition=known)
        for name, value, known in (
            ("short", -1, {"type": "short"}),
            ("open", 1, {"type": "open"}),
            ("match", 0.2, {"type": "load", "r": "50 ohm"}),
        )
    }
    standards["thru"] = setup.standard(line(setup, 1e-12), definition={"type": "line", "delay": "1 ps"})
    calibration = setup.solve("solt", standards)
    assert "match" in calibration.findings[0].message
    assert calibration.usable_bands == ()


@pytest.mark.parametrize("capacitance", [-10e-15, 8e-15])
def test_lrm_sees_a_probe_that_missed_the_match(capacitance):
    setup = Setup(np.linspace(0.5e9, 50e9, 50), noise=1e-4)
    standards, _ = job_for(setup, "lrm")
    in_air = setup.load(1 / (1j * setup.omega * capacitance))
    standards["match"]["measured"] = setup.raw(setup.pair(setup.match, in_air))
    calibration = setup.solve("lrm", standards)
    assert (calibration.verdict, calibration.findings[0].message[:13]) == ("fail", "match, port 2")


def test_a_single_line_s_wrong_length_is_a_finding_where_the_impedance_rests_on_it():
    setup = Setup(np.linspace(15e9, 50e9, 36), noise=1e-4)
    standards = trl_standards(setup, [1.1e-3])
    standards["line1"]["length"] = "2.2 mm"
    assert 'length = "1.13 mm"' in " ".join(setup.solve("trl", standards).notes)
    assert (
        'length = "1.13 mm"' in setup.solve("trl", standards, line_capacitance="153 pF/m").findings[0].message
    )


def test_sweeps_that_were_cut_off():
    setup = Setup(noise=1e-4)
    standards, _ = job_for(setup, "lrm")
    raw = setup.raw(setup.device)
    raw.s[70:] = 0
    with pytest.raises(vnalab.InputError, match="zeros at 71 GHz to 110 GHz"):
        setup.solve("lrm", standards).apply(raw)
    standards["match"]["measured"].s[70:] = 0
    assert setup.solve("lrm", standards).findings[0].message.startswith("match: its S11 is zero at 71 GHz")
    assert setup.solve("lrm", standards, band=["1 GHz", "70 GHz"]).verdict == "pass"


@pytest.mark.parametrize(("name", "entry"), [("thru", (0, 1)), ("match", (1, 1))])
def test_one_entry_of_noise_is_named(name, entry):
    setup = Setup(noise=1e-4)
    standards, _ = job_for(setup, "solt")
    standards[name]["measured"].s[:, entry[0], entry[1]] = setup.random.normal(0, 1e-4, (110, 2)) @ [1, 1j]
    (finding,) = setup.solve("solt", standards).findings
    assert (finding.kind, finding.suspects) == ("unmeasured", (name,))


def test_bands_and_subsets_can_be_compared_and_bounded():
    setup = Setup()
    whole = setup.solve("lrm", uncertainty={"noise": 1e-3})
    assert vnalab.compare(whole, setup.solve("solt", band=["10 GHz", "20 GHz"])).bound == pytest.approx(
        np.zeros(11), abs=1e-9
    )
    device = whole.apply(setup.raw(setup.device))
    assert vnalab.uncertainty(whole, device[::7]).u95 == pytest.approx(
        vnalab.uncertainty(whole, device).u95[::7]
    )
