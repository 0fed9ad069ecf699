import pytest

import vnalab
from tests.helpers import calibrate, edit

pytestmark = pytest.mark.parametrize("prober", ["sentio", "velox"])


def test_the_substrate_has_its_own_contact_height(start_bench, prober):
    bench = start_bench(prober=prober)
    station, wafer = bench.prober, bench.prober.sites[0]
    station.active = 0
    station.move_xy(*wafer.home)
    station.move_z(station.height("contact"))
    assert calibrate(bench, "lrm").verdict == "pass"
    assert station.active == 1
    assert station.position[2] == pytest.approx(station.site.contact - 10e3)


def test_a_missing_contact_height_is_never_guessed(start_bench, prober):
    bench = start_bench(prober=prober)
    bench.prober.sites[1].contact = None
    with pytest.raises(vnalab.InstrumentError, match="no contact height"):
        calibrate(bench)
    assert bench.physics.touchdowns == 0


def test_a_height_in_the_bench_file_is_not_silently_ignored(start_bench, prober):
    bench = start_bench(prober=prober)
    edit(bench.bench_file, "[sites.calibration]", '[sites.calibration]\ncontact_height = "16 mm"')
    with pytest.raises(vnalab.InputError, match="would be ignored"):
        calibrate(bench)
