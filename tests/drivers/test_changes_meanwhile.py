"""What somebody does at the analyzer during a run, or after a kill, harms neither a device nor their own work."""

import pytest

import vnalab
from tests.analyzer_benches import at_panel, by_hand, opened, set_keys, sweep_once
from vnalab.bench.motion import UNCONFIRMED
from vnalab.bench.settings import read_bench
from vnalab.drivers.links import current_links
from vnalab.drivers.registry import open_analyzer


def test_rf_stays_off_while_the_probes_may_be_down(bench):
    at_panel(bench, "OUTP ON")
    before, lost = bench.analyzer.front_panel(), vnalab.InstrumentError("The prober is gone.")
    lost.add_note(f"{UNCONFIRMED} (no reply)")
    with pytest.raises(vnalab.InstrumentError), opened(bench):
        raise lost
    assert (bench.analyzer.rf_on, "RF is left off" in lost.__notes__[-1]) == (False, True)
    sweep_once(bench, None)
    assert bench.analyzer.front_panel() == before


@pytest.mark.parametrize(
    ("vna", "commands"),
    [("zva", "SOUR1:POW1:CORR:LEV:OFFS 0"), ("pna-x", "SOUR1:POW1:CORR:OFFS 0;:SENS2:BWID 1000")],
)
def test_a_retry_does_not_take_over_a_smaller_power_offset(start_bench, vna, commands):
    bench = start_bench(vna=vna, set_up="amplifier")
    set_keys(bench, max_power="-14 dBm", power=["-25 dBm", "-15 dBm"])
    bench.place("amplifier")
    with opened(bench) as (analyzer, _):
        at_panel(bench, commands)
        with pytest.raises(vnalab.InstrumentError, match="power offset or slope has changed"):
            analyzer.acquire()
        bench.place(None)


@pytest.mark.parametrize("command", ["SOUR2:POW:SLOP 0.02", "SENS2:PATH:CONF:ELEM 'Port1Bypass','Combiner'"])
def test_a_sweep_with_another_slope_or_path_is_taken_again(bench, command):
    set_keys(bench, points=11, power="-20 dBm", power_slope="0.01 dB/GHz")
    with opened(bench, said := []) as (analyzer, _):
        at_panel(bench, command)
        analyzer.acquire()
    assert "was changed" in said[-1]


def test_a_preset_voids_the_notes_of_a_killed_upload(start_bench):
    bench = start_bench(vna="znb")
    set_keys(bench, "vna", channel=1)
    settings = read_bench(bench.bench_file)
    analyzer = open_analyzer(settings, current_links(), lambda message: None)
    analyzer.configure(settings.sweep)
    analyzer.fresh_channel()
    analyzer.disconnect()
    at_panel(bench, "*RST;:SENS1:FREQ:STAR 2e9;:SENS1:FREQ:STOP 4e9")
    before = bench.analyzer.front_panel()
    assert "cut short" not in sweep_once(bench, None)
    assert bench.analyzer.front_panel() == before


def test_a_channel_with_other_attenuators_is_named_when_its_set_is_replaced(bench):
    set_keys(bench, points=11)
    calibration, said = by_hand(bench), []
    bench.place("thru")
    vnalab.upload(bench.bench_file, calibration, "daily")
    at_panel(bench, "SENS1:FREQ:STAR 2e9;:SENS1:CORR:CSET:ACT 'daily',0;:SOUR1:POW2:ATT:REC:TEST 10")
    vnalab.upload(
        bench.bench_file,
        calibration,
        "daily",
        replace=True,
        on_event=lambda event: said.append(event.message),
    )
    assert "channel 1 shows wrong values" in "".join(said)
    assert "port 2 receiver attenuation has gone from 0 dB to 10 dB" in "".join(said)


def test_an_operator_s_trace_that_drives_another_port(start_bench):
    bench = start_bench(vna="zva", ports=4)
    set_keys(bench, "vna", ports=[1, 2], channel=1)
    set_keys(bench, points=11, power="-30 dBm")
    at_panel(bench, "CALC1:PAR:SDEF 'T33','S33'")
    assert "drives port 3" in sweep_once(bench, None)
    set_keys(bench, max_power="-25 dBm")
    with pytest.raises(vnalab.InputError, match="drives port 3"):
        sweep_once(bench, None)


def test_heads_with_too_little_drive_and_a_pulse_profile(start_bench):
    bench = start_bench(set_up="wr5")
    set_keys(bench, power="-30 dBm")
    assert "may give no signal" in sweep_once(bench, None)
    at_panel(bench, "SENS1:SWE:PULS:MODE PROF")
    with pytest.raises(vnalab.InputError, match="pulse profile"):
        sweep_once(bench, None)


def test_an_ena_s_source_is_off_between_our_sweeps(start_bench):
    bench = start_bench(vna="ena")
    with opened(bench):
        assert bench.analyzer.source_off_between_sweeps
    assert not bench.analyzer.source_off_between_sweeps
