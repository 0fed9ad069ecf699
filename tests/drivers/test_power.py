"""Powers, slopes, attenuators and the limit."""

import numpy as np
import pytest

import vnalab
from tests.analyzer_benches import by_hand, error_of, opened, set_keys, sweep_once
from tests.helpers import run_folder
from vnalab.bench.sensor import sensing
from vnalab.bench.settings import read_bench


def levels_during(bench, action):
    """Of each sweep, as [frequency, port]."""
    seen, waves = [], bench.physics.waves
    bench.physics.waves = lambda stimulus: seen.append(stimulus.power_dbm[:, 0]) or waves(stimulus)
    action()
    return seen


@pytest.mark.parametrize("vna", ["pna-x", "pna-old", "ena", "zva", "znb"])
def test_each_port_has_its_power_and_the_slope(start_bench, vna):
    bench = start_bench(vna=vna)
    set_keys(bench, "vna", ports=[2, 1])
    set_keys(bench, power=["-30 dBm", "-20 dBm"], power_slope="0.02 dB/GHz", max_power="-17 dBm")
    (levels,) = levels_during(bench, lambda: sweep_once(bench))
    np.testing.assert_allclose(levels[[0, -1]], [[-20, -30], [-17, -27]], atol=0.021)


def test_the_contact_sensor_keeps_powers_and_attenuators(bench):
    set_keys(bench, power=["-40 dBm", "-20 dBm"], source_attenuation="20 dB", receiver_attenuation="5 dB")

    def feel():
        sweep = read_bench(bench.bench_file).sweep
        with opened(bench) as (analyzer, stimulus), sensing(analyzer, sweep, stimulus.frequency):
            assert bench.analyzer.channels[2].mechanics(2) == [(20, 5), (20, 5)]

    assert {tuple(row) for levels in levels_during(bench, feel) for row in levels} == {(-40, -20)}


@pytest.mark.parametrize("vna", ["pna-x", "pna-old", "zva"])
def test_a_receiver_attenuator_saves_the_receiver(start_bench, vna):
    bench = start_bench(vna=vna)
    bench.physics.receiver_limit = -8
    set_keys(bench, receiver_attenuation=["0 dB", "10 dB"])
    sweep_once(bench)
    assert bench.damage == []
    set_keys(bench, receiver_attenuation=None)
    sweep_once(bench)
    assert "receiver of port 2" in bench.damage.pop()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power": "100 dBm"}, r"sweep\.power: '100 dBm' is not between"),
        ({"power": ["-30 dBm", "-300 dBm"]}, "is not between"),
        ({"power": "30 dBm"}, "without a max_power is 20 dBm"),
        ({"power": []}, "empty"),
        ({"power": [-30, -20]}, "has no unit"),
        ({"power": ["-30 dBm"] * 3}, "3 values for the 2"),
        ({"max_power": "-11 dBm"}, "port 1 would get -10 dBm, but max_power is -11 dBm"),
        ({"max_power": ["0 dBm", "-20 dBm"]}, "port 2 would get"),
        ({"max_power": "0 dBm", "power_slope": "0.1 dB/GHz"}, "5 dBm at 150 GHz"),
        ({"power_slope": "5 dB/GHz"}, "is not between"),
        ({"source_attenuation": "-10 dB"}, "is not between"),
    ],
    ids=str,
)
def test_refused_as_it_is_typed(bench, keys, words):
    set_keys(bench, **keys)
    with pytest.raises(vnalab.InputError, match=rf"bench\.toml: .*{words}"):
        read_bench(bench.bench_file)


@pytest.mark.parametrize(
    ("vna", "words"),
    [("pna-x", "set to 10 dB, not 15 dB"), ("zva", "set to 10 dB"), ("ena", "no step attenuators")],
)
def test_an_attenuation_that_the_analyzer_does_not_have(start_bench, vna, words):
    bench = start_bench(vna=vna)
    set_keys(bench, source_attenuation="15 dB")
    with pytest.raises(vnalab.InputError, match=words):
        sweep_once(bench)
    assert bench.analyzer.driven == {}


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_another_power_needs_no_force_unless_an_attenuator_moves(start_bench, vna):
    bench = start_bench(vna=vna)
    set_keys(bench, points=20)
    calibration = by_hand(bench)
    assert calibration.provenance["path"]["port 1 source attenuation"] == "0 dB"
    set_keys(bench, power=["-25 dBm", "-15 dBm"])
    assert error_of(bench, run_folder(bench)) < 1e-9
    set_keys(bench, power="-40 dBm")
    with pytest.raises(vnalab.InputError, match=r"from 0 dB to 10 dB.*sweep\.source_attenuation"):
        error_of(bench, calibration)
    assert error_of(bench, calibration, force=True) > 0.1
    set_keys(bench, source_attenuation="0 dB")
    assert error_of(bench, calibration) < 1e-9


def test_neither_force_nor_resume_brings_back_a_higher_power(bench):
    set_keys(bench, points=20)
    calibration = by_hand(bench)
    set_keys(bench, points=30, power="-28 dBm", max_power="-25 dBm")
    bench.analyzer.driven.clear()
    assert error_of(bench, calibration, force=True) < 1e-9
    with pytest.raises(vnalab.InputError, match="max_power is -25 dBm"):
        vnalab.resume(run_folder(bench), redo="thru")
    assert bench.analyzer.driven == {2: -28}


def test_a_run_does_not_go_on_with_other_attenuators(start_bench):
    bench = start_bench(set_up="amplifier")
    by_hand(bench)
    bench.analyzer.channels[1].ports[1].receiver_attenuation = 0.0
    with pytest.raises(vnalab.InputError, match="from 10 dB to 0 dB"):
        vnalab.resume(run_folder(bench), redo="thru")
