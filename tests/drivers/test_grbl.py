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
