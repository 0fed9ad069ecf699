import pytest

import vnalab
from tests.helpers import calibrate, edit
from vnalab.drivers.links import Links, using_links
from vnalab.simulators.sentio import SimulatedSentio

both = pytest.mark.parametrize("prober", ["sentio", "velox"])


@both
def test_the_substrate_has_its_own_contact_height(start_bench, prober):
    bench = start_bench(prober=prober)
    station, wafer = bench.prober, bench.prober.sites[0]
    station.active = 0
    station.move_xy(*wafer.home)
    station.move_z(station.height("contact"))
    assert calibrate(bench, "lrm").verdict == "pass"
    assert station.active == 1
    assert station.position[2] == pytest.approx(station.site.contact - 10e3)


@both
def test_a_missing_contact_height_is_never_guessed(start_bench, prober):
    bench = start_bench(prober=prober)
    bench.prober.sites[1].contact = None
    with pytest.raises(vnalab.InstrumentError, match="no contact height"):
        calibrate(bench)
    assert bench.physics.touchdowns == 0


@both
def test_a_height_in_the_bench_file_is_not_silently_ignored(start_bench, prober):
    bench = start_bench(prober=prober)
    edit(bench.bench_file, "[sites.calibration]", '[sites.calibration]\ncontact_height = "16 mm"')
    with pytest.raises(vnalab.InputError, match="would be ignored"):
        calibrate(bench)


@both
def test_a_station_without_a_thermal_chuck(start_bench, prober):
    bench = start_bench(prober=prober, dies=1)
    bench.prober.condition.temperature = None
    out = bench.bench_file.with_name("map")
    assert vnalab.map_wafer(bench.bench_file, calibrate(bench, "lrm"), bench.wafer_file, out).done == 1


@both
def test_a_substrate_that_is_held_without_vacuum(start_bench, prober):
    bench = start_bench(prober=prober)
    bench.prober.sites[1].vacuum = False
    edit(bench.bench_file, "[sites.calibration]", "[sites.calibration]\nvacuum = false")
    assert calibrate(bench, "lrm").verdict == "pass"


@both
def test_a_speed_that_the_station_is_not_sent_is_pointed_out(start_bench, cli, prober):
    bench = start_bench(prober=prober)
    edit(bench.bench_file, "[prober]", '[prober]\ncontact_speed = "0.1 mm/s"')
    assert "note  prober.contact_speed" in cli("doctor", "--bench", bench.bench_file)


def test_velox_moves_at_the_stated_percentages(start_bench):
    bench = start_bench(prober="velox")
    edit(bench.bench_file, "[prober]", "[prober]\nspeed_percent = 40\ncontact_speed_percent = 5")
    calibrate(bench, "lrm")
    assert bench.station_commands.velocities == {"z": 40, "xy": 40, "contact": 5}


def test_velox_by_bare_commands_as_over_gpib(start_bench):
    bench = start_bench(prober="velox")

    class NamedAsGpib(Links):
        def visa(self, resource, library, timeout):
            link = super().visa(resource, library, timeout)
            if resource == bench.prober_address:
                link.name = "GPIB0::28::INSTR"
            return link

    with using_links(NamedAsGpib()):
        assert calibrate(bench, "lrm").verdict == "pass"
    assert "RegisterProberApp" not in bench.prober.commands


def test_velox_s_refusal_to_give_heights_is_passed_on(start_bench):
    bench = start_bench(prober="velox")
    edit(bench.bench_file, "station_site = 1", "station_site = 7")
    edit(bench.bench_file, 'site = "1"', 'site = "7"')
    with pytest.raises(vnalab.InstrumentError, match=r"cannot be read.*refused 'ReadAuxHeights 7"):
        calibrate(bench, "lrm")


def test_sentio_is_lowered_and_stopped_wherever_it_stands(start_bench):
    bench = start_bench(prober="sentio")
    bench.prober.condition.at_camera = True
    assert calibrate(bench, "lrm").verdict == "pass"
    assert "stop_chuck_xyz" in bench.prober.commands


def test_sentio_s_not_available_is_neither_a_contact_height_nor_a_lost_vacuum(start_bench):
    bench = start_bench(prober="sentio")
    bench.station_commands._handlers["get_chuck_site_status"] = lambda name: "1,1,-1,-1"
    assert calibrate(bench, "lrm").verdict == "pass"
    bench.station_commands._handlers["get_chuck_site_status"] = lambda name: "1,-1,1,1"
    with pytest.raises(vnalab.InstrumentError, match="no contact height"):
        calibrate(bench, "lrm", "other")


@pytest.mark.parametrize(("version", "command"), [("25.1.98", "move_chuck_z"), ("25.1.99", "chuck:move_z")])
def test_sentio_s_commands_change_with_the_vendor_s_version(start_bench, version, command):
    bench = start_bench(prober="sentio")
    bench.station_commands._handlers = SimulatedSentio(bench.prober, version)._handlers
    vnalab.park(bench.bench_file)
    assert command in bench.prober.commands
