"""The operator's channels: held, worked from, and put back."""

import numpy as np
import pytest
import skrf

import vnalab
from tests.analyzer_benches import at_panel, by_hand, error_of, opened, set_keys, sweep_once
from tests.faults import killed_at, messages_of_a_session
from tests.helpers import calibrate, device_error, edit, run_folder
from vnalab.bench.sensor import sensing
from vnalab.bench.settings import read_bench
from vnalab.drivers.links import Links
from vnalab.drivers.registry import open_analyzer
from vnalab.sequencer.events import ignore
from vnalab.workflows.connecting import with_whole_sweep

FAMILIES = ["pna-x", "pna-old", "ena", "zva", "znb"]
SEGMENTS = (
    "SENS1:SEGM1:ADD;:SENS1:SEGM1:FREQ:STOP 9e9;:SENS1:SEGM1:FREQ:STAR 1e9;:SENS1:SEGM1 ON;:SENS1:SEGM2:ADD;"
    ":SENS1:SEGM2:FREQ:STOP 60e9;:SENS1:SEGM2:FREQ:STAR 50e9;:SENS1:SEGM2 ON;:SENS1:SWE:TYPE SEGM"
)


def running(bench):
    """As an analyzer stands in a lab: RF on, and sweeping."""
    bench.analyzer.trigger_source = "IMM"
    at_panel(bench, "OUTP ON")
    return bench


def killed_after_configuring(bench):
    settings = with_whole_sweep(read_bench(bench.bench_file), ignore)
    analyzer = open_analyzer(settings, Links())
    analyzer.configure(settings.sweep)
    analyzer.disconnect()


@pytest.mark.parametrize("vna", ["pna-x", "znb"])
def test_the_simulator_sweeps_a_running_channel_into_the_device(start_bench, vna):
    bench = running(start_bench(vna=vna, device_limit=-20))
    bench.place("thru")
    assert bench.damage == []
    bench.place("amplifier")
    assert bench.damage.pop().startswith("channel 1 drove a device")


@pytest.mark.parametrize("vna", FAMILIES)
def test_no_other_channel_drives_the_device(start_bench, vna):
    bench = start_bench(vna=vna, device_limit=-25)
    set_keys(bench, power="-30 dBm")
    before = bench.analyzer.front_panel()
    sweep_once(bench)
    assert bench.analyzer.driven == {2: -30}
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "znb"])
def test_a_channel_that_is_started_meanwhile_is_held_again(start_bench, vna):
    bench, said = start_bench(vna=vna), []
    with opened(bench, said) as (analyzer, _):
        bench.inject("vna", "channel-resumed")
        analyzer.acquire()
        assert bench.analyzer.channels[1].mode == "HOLD"
    assert "was changed" in said[-1]


@pytest.mark.parametrize(
    "setting", ["SOUR1:POW1:ATT 20", "TRIG:SCOP ACT", "SENS1:PATH:CONF:ELEM 'Port1Bypass','Combiner'"]
)
def test_another_channel_s_attenuators_do_not_block_ours(bench, setting):
    edit(bench.bench_file, '"10 s"', '"0.3 s"')
    set_keys(bench, if_bandwidth="100 kHz")
    at_panel(bench, setting)
    before = bench.analyzer.front_panel()
    assert "Trying again" not in sweep_once(bench)
    assert bench.analyzer.front_panel() == before


def test_a_sweep_that_is_blocked_meanwhile_is_taken_again(bench):
    edit(bench.bench_file, '"10 s"', '"0.2 s"')
    set_keys(bench, if_bandwidth="100 kHz", source_attenuation="10 dB")
    said = []
    with opened(bench, said) as (analyzer, _):
        at_panel(bench, "DISP:WIND1:TRAC1:SEL")
        analyzer.acquire()
    assert ("did not answer *OPC?" in said[-1], "cable" in said[-1], bench.analyzer.sweeps) == (
        True,
        False,
        1,
    )


@pytest.mark.parametrize("vna", FAMILIES)
def test_an_amplifier_is_measured_as_the_operator_has_set_it_up(start_bench, vna):
    bench = running(start_bench(vna=vna, set_up="amplifier"))
    before = bench.analyzer.front_panel()
    calibration = by_hand(bench)
    assert error_of(bench, calibration) < 1e-9
    assert (len(calibration.frequency), calibration.provenance["sweep"]["power"]) == (67, [-25, -15])
    assert max(bench.analyzer.driven.values()) == -15
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_without_the_key_it_says_what_is_dropped(start_bench, cli, vna):
    bench = start_bench(vna=vna, set_up="amplifier")
    set_keys(bench, "vna", channel=None)
    set_keys(bench, start="1 GHz", stop="9 GHz", points=9, if_bandwidth="1 kHz", power="-20 dBm")
    for said in (cli("doctor", "--bench", bench.bench_file), sweep_once(bench)):
        for words in (
            "port 1 source attenuation 20 dB",
            "port 2 receiver attenuation 10 dB",
            "power offset 20 dB",
        ):
            assert words in " ".join(said.split())
        assert "channel = 1" in said
    assert "drove a device with -2 dBm" in bench.damage.pop()
    set_keys(bench, max_power="-10 dBm")
    with pytest.raises(vnalab.InputError, match=r"port 1 would get 0 dBm(?s:.*)power offset"):
        sweep_once(bench)


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_the_file_overrides_only_what_it_states(start_bench, vna):
    bench = start_bench(vna=vna, set_up="amplifier")
    before = bench.analyzer.front_panel()
    set_keys(bench, stop="20 GHz", power=["-28 dBm", "-12 dBm"], receiver_attenuation="5 dB", averages=2)
    said = sweep_once(bench)
    assert "67 points from 1 GHz to 20 GHz, IF bandwidth 100 Hz, -28 dBm, -12 dBm, 2 averages" in said
    assert "channel 1 has only -25 dBm, -15 dBm" in said
    assert max(bench.analyzer.driven.values()) == -12
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_the_channel_s_segments_outlast_the_contact_sensor(start_bench, vna):
    bench = start_bench(vna=vna, set_up="amplifier")
    at_panel(bench, SEGMENTS)
    before = bench.analyzer.front_panel()
    sweep = with_whole_sweep(read_bench(bench.bench_file), ignore).sweep
    with opened(bench) as (analyzer, stimulus):
        with sensing(analyzer, sweep, stimulus.frequency) as sensor:
            assert sensor.touching_ports() == []
        assert len(analyzer.acquire().frequency) == 42
    assert max(bench.analyzer.driven.values()) == -15
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize(
    ("vna", "commands", "keys", "words"),
    [
        ("pna-x", "SOUR1:POW2:MODE OFF", {}, "port 2 is always off"),
        ("zva", "SOUR1:POW2:STAT OFF", {}, "port 2 is always off"),
        ("pna-x", "SENS1:SWE:TYPE POW", {}, "sweep type POW"),
        ("zva", f"{SEGMENTS};:SENS1:SEGM:POW:CONT ON", {}, "a power of its own"),
        ("zva", SEGMENTS, {"segments": [{"start": "1 GHz", "stop": "2 GHz", "points": 2}]}, "would be lost"),
        ("zva", "CALC2:PAR:SDEF 'a','S11';:CONF:CHAN1 OFF", {}, "no channel 1, only 2"),
        ("pna-x", "*CLS", {"max_power": "-20 dBm"}, "port 2 would get -15 dBm"),
        ("pna-x", "SOUR1:POW:SLOP 0.2;:SOUR1:POW:SLOP:STAT ON", {"max_power": "-10 dBm"}, "with its slope"),
        ("zva", "SOUR1:POW2:SLOP 0.2", {"max_power": "-10 dBm"}, "with its slope"),
    ],
)
def test_a_channel_that_cannot_serve_is_refused_before_any_rf(start_bench, vna, commands, keys, words):
    bench = start_bench(vna=vna, set_up="amplifier")
    at_panel(bench, commands)
    set_keys(bench, **keys)
    before = bench.analyzer.front_panel()
    with pytest.raises(vnalab.InputError, match=words):
        sweep_once(bench)
    assert (bench.analyzer.driven, bench.analyzer.front_panel()) == ({}, before)


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_an_attenuator_that_is_changed_during_a_run_stops_it(start_bench, vna):
    bench = start_bench(vna=vna, set_up="amplifier")
    with opened(bench) as (analyzer, _):
        for number in bench.analyzer.channels:
            at_panel(bench, f"SENS{number}:POW:ATT BREC,20")
        with pytest.raises(vnalab.InstrumentError, match="receiver attenuation has gone from 10 dB to 20 dB"):
            analyzer.acquire()


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_wr5_heads_calibrate_measure_and_map(start_bench, vna):
    bench = start_bench(vna=vna, set_up="wr5", prober="velox", dies=3)
    before = bench.analyzer.front_panel()
    assert "thru" in str(vnalab.dry_run(bench.bench_file, bench.kit_file, "lrm"))
    calibration = calibrate(bench, "lrm")
    assert (calibration.frequency[0], calibration.frequency[-1], calibration.verdict) == (
        140e9,
        220e9,
        "pass",
    )
    assert device_error(bench, calibration) < 1e-9
    assert "3 touchdowns" in str(vnalab.dry_run_map(bench.bench_file, calibration, bench.wafer_file))
    vnalab.map_wafer(bench.bench_file, calibration, bench.wafer_file, run_folder(bench, "map"))
    exported = vnalab.export(run_folder(bench, "map"), run_folder(bench, "out")).parent
    centre = skrf.Network(exported / "devices" / "c0_r0_device.s2p")
    assert np.abs(centre.s - bench.die_truth(0, 0, centre.f)).max() < 1e-5
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "zna"])
def test_heads_work_only_through_their_channel_and_in_their_band(start_bench, vna):
    bench = start_bench(vna=vna, set_up="wr5")
    set_keys(bench, start="110 GHz", stop="220 GHz", points=9, if_bandwidth="1 kHz", power="7 dBm")
    with pytest.raises(vnalab.InputError, match="channel 1 covers 140 GHz to 220 GHz"):
        sweep_once(bench)
    set_keys(bench, "vna", channel=None)
    with pytest.raises(vnalab.InputError, match=r"name their channel as vna\.channel"):
        sweep_once(bench)


@pytest.mark.parametrize("set_up", ["plain", "amplifier"])
@pytest.mark.parametrize("vna", FAMILIES)
def test_the_next_run_puts_back_what_a_killed_one_changed(start_bench, cli, vna, set_up):
    bench = start_bench(vna=vna, set_up=set_up)
    set_keys(bench, points=11, power="-30 dBm")
    before = bench.analyzer.front_panel()
    killed_after_configuring(bench)
    assert "cut short" in cli("doctor", "--bench", bench.bench_file)
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_after_a_kill_in_contact_the_operator_s_channel_waits_for_the_end(start_bench, vna):
    bench = running(start_bench(vna=vna, device_limit=-25))
    set_keys(bench, "vna", channel=1)
    set_keys(bench, power="-30 dBm", averages=None)
    before = bench.analyzer.front_panel()
    killed_after_configuring(bench)
    sweep_once(bench)
    assert (bench.damage, bench.analyzer.front_panel()) == ([], before)


def test_what_the_operator_has_set_since_a_kill_stays(start_bench):
    bench = running(start_bench(vna="znb", set_up="amplifier"))
    set_keys(bench, points=11, stop="20 GHz")
    killed_after_configuring(bench)
    at_panel(bench, "OUTP OFF;:SENS1:SWE:POIN 401")
    sweep_once(bench)
    assert at_panel(bench, "OUTP?;:SENS1:SWE:POIN?;:SENS1:FREQ:STOP?") == "0;401;67000000000"


def test_a_preset_since_a_kill_voids_what_was_noted(start_bench):
    bench = start_bench(vna="znb", set_up="amplifier")
    set_keys(bench, points=201, power="-30 dBm")
    killed_after_configuring(bench)
    at_panel(bench, "OUTP OFF;*RST")
    before = bench.analyzer.front_panel()
    assert "cut short" not in sweep_once(bench, None)
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_a_kill_at_any_moment(start_bench, vna):
    bench = running(start_bench(vna=vna, set_up="amplifier"))
    set_keys(bench, points=11, power=["-30 dBm", "-20 dBm"])
    before = bench.analyzer.front_panel()
    for message in range(0, messages_of_a_session(bench), 13):
        killed_at(bench, message)
        assert bench.analyzer.front_panel() == before


def test_the_zva_s_factory_calibration_is_put_back_even_if_it_is_one_for_all_channels(start_bench):
    bench = start_bench(vna="zva")
    shared = {"on": True}
    bench.analyzer.on("SENSe#:CORRection:FACTory", lambda request: shared.update(on=request.flag()))
    bench.analyzer.on("SENSe#:CORRection:FACTory?", lambda _: shared["on"])
    sweep_once(bench)
    assert shared == {"on": True}


def test_rf_stays_off_if_a_setting_cannot_be_put_back(start_bench):
    bench, said = running(start_bench(vna="znb", set_up="amplifier")), []
    set_keys(bench, receiver_attenuation="0 dB")
    with opened(bench, said):
        bench.analyzer.on("SENSe#:POWer:ATTenuation", lambda request: request.choice(1))
    assert "RF is left off" in said[-1]
    assert not bench.analyzer.rf_on
