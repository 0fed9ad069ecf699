import sys
from contextlib import contextmanager

import pytest

import vnalab
from tests.helpers import calibrate, device_error, edit
from vnalab.bench.settings import read_bench
from vnalab.sequencer.events import ignore
from vnalab.simulators.servers import PseudoTerminal
from vnalab.workflows.connecting import connected_chuck


@contextmanager
def chuck_of(bench):
    settings = read_bench(bench.bench_file)
    with connected_chuck(settings, ignore) as chuck:
        yield chuck, settings


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_over_a_pseudo_terminal(bench):
    terminal = PseudoTerminal(bench.prober)
    try:
        edit(bench.bench_file, bench.prober_address, terminal.path)
        edit(bench.bench_file, 'driver = "grbl"', 'driver = "grbl"\ntimeout = "1 s"')
        assert device_error(bench, calibrate(bench, "lrm")) < 1e-9
    finally:
        terminal.close()


def test_backlash_is_taken_up_from_either_side(bench):
    arrivals = []
    with chuck_of(bench) as (chuck, _):
        for start in (-0.07, -0.06):
            chuck.move_to("wafer", (start, start), "start")
            chuck.move_to("wafer", (-0.065, -0.065), "target")
            arrivals.append(bench.physics.position)
    assert arrivals[0] == pytest.approx(arrivals[1], abs=1e-7)


def test_changing_to_a_higher_site_drags_nothing(bench):
    with chuck_of(bench) as (chuck, settings):
        for site in ("calibration", "wafer", "calibration"):
            chuck.touch_down(site, settings.locate(site, (0, 0)), site)
            assert bench.physics.in_contact
    assert not bench.physics.in_contact


def test_any_exception_separates(bench):
    with pytest.raises(ZeroDivisionError), chuck_of(bench) as (chuck, settings):  # noqa: PT012
        chuck.touch_down("wafer", settings.locate("wafer", (0, 0)), "wafer")
        raise ZeroDivisionError
    assert not bench.physics.in_contact


@pytest.mark.parametrize(
    ("setting", "value", "words"), [(22, 0, "homing is off"), (23, 0, "up into the probes")]
)
def test_refuses_a_controller_that_cannot_home_safely(bench, setting, value, words):
    bench.prober.settings[setting] = value
    start = bench.physics.position
    with pytest.raises(vnalab.InstrumentError, match=words):
        calibrate(bench)
    assert bench.physics.position == start


def test_no_height_is_guessed(bench):
    edit(bench.bench_file, 'contact_height = "-4 mm"', "")
    with pytest.raises(vnalab.InputError, match="contact_height is missing"):
        calibrate(bench)


@pytest.mark.parametrize(
    ("firmware", "compatibility", "identity"),
    [
        ("grblhal", 0, "GrblHAL 1.1f"),
        ("grblhal", 1, "Grbl 1.1f"),
        ("grblhal", 2, "Grbl 1.1f"),
        ("fluidnc", 0, "FluidNC v4.0.0"),
    ],
)
def test_the_forks_work_and_their_homing_order_is_read(start_bench, firmware, compatibility, identity):
    bench = start_bench(prober=firmware)
    bench.prober.compatibility = compatibility
    calibration = calibrate(bench, "lrm")
    assert (calibration.verdict, calibration.provenance["prober"]) == ("pass", identity)
    bench.prober.cycles = [1, 1, 2]
    bench.prober.settings |= {44: 3, 45: 4}
    with pytest.raises(vnalab.InstrumentError, match="homing order"):
        vnalab.park(bench.bench_file)


def test_a_firmware_whose_homing_order_cannot_be_read_is_refused(start_bench):
    hal, other = start_bench(prober="grblhal"), start_bench()
    del hal.prober.settings[44]
    other.prober.banner = "Grbl 0.9j ['$' for help]"
    for bench in (hal, other):
        with pytest.raises(vnalab.InstrumentError, match="homing order cannot be verified"):
            vnalab.park(bench.bench_file)
        assert "$H" not in bench.prober.lines


def test_a_controller_that_counts_from_its_home(start_bench):
    bench = start_bench(prober="grblhal")
    bench.prober.settings[22] |= 8
    with pytest.raises(vnalab.InputError, match="teach all sites again"):
        vnalab.park(bench.bench_file)
    edit(bench.bench_file, '["-9.5 mm", "-3.2 mm"]', '["0 mm", "5.8 mm"]')
    edit(bench.bench_file, '"-149 mm", "-1 mm"', '"-148 mm", "0 mm"')
    assert "z = 0.000 mm" in vnalab.park(bench.bench_file)
