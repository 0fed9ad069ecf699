from pathlib import Path

import pytest

import vnalab
from tests.helpers import calibrate, edit


def test_the_example_driver_plugs_in_by_entry_point(start_bench, tmp_path, monkeypatch):
    metadata = tmp_path / "minimal-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: minimal\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[vnalab.probers]\nminimal = minimal_prober:MinimalProber\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "plugin")
    bench = start_bench(prober="sentio")
    edit(bench.bench_file, 'station_site = "AuxRight"', 'contact_height = "16 mm"\nseparation = "250 um"')
    edit(bench.bench_file, '"sentio"', '"minimall"')
    with pytest.raises(vnalab.InputError, match="Did you mean 'minimal'"):
        calibrate(bench)
    edit(bench.bench_file, '"minimall"', '"minimal"')
    assert calibrate(bench, "lrm").provenance["prober"] == "Minimal prober"


@pytest.mark.vnalab_bench(vna="zva", noise=False)
def test_the_fixture_for_users(vnalab_bench, tmp_path):
    calibration = vnalab.calibrate(vnalab_bench.bench_file, vnalab_bench.kit_file, "lrm", tmp_path / "run")
    vnalab_bench.place("amplifier")
    result = vnalab.measure(vnalab_bench.bench_file, calibration)
    assert result.s == pytest.approx(vnalab_bench.truth("amplifier", result.f))
    assert "ZVA" in calibration.provenance["analyzer"]
