import numpy as np
import pytest

import vnalab
from tests.helpers import calibrate, device_error, edit, run_folder
from tests.synthetic import Setup, job_for, network
from vnalab.formats import read_network


@pytest.mark.parametrize("method", ["solt", "lrrm", "multiline-trl", "crosstalk"])
def test_a_band_is_solved_and_a_whole_sweep_is_corrected_within_it(method, tmp_path):
    setup = Setup()
    setup.solve(method, band=["10 GHz", "14.5 GHz"]).save(tmp_path / "a.vcal")
    calibration = vnalab.load_calibration(tmp_path / "a.vcal")
    corrected = calibration.apply(setup.raw(setup.device))
    assert corrected.f.tolist() == calibration.frequency.tolist() == setup.f[9:14].tolist()
    assert np.abs(corrected.s - setup.device.s[9:14]).max() < 1e-6
    assert "Left out: 105 points" in corrected.comments


def test_a_definition_need_only_cover_the_band():
    setup = Setup()
    standards, _ = job_for(setup, "lrm")
    standards["match"]["definition"] = setup.match[:40]
    with pytest.raises(vnalab.InputError, match="narrow the sweep or the band"):
        setup.solve("lrm", standards)
    assert len(setup.solve("lrm", standards, band=["0 Hz", "40 GHz"]).frequency) == 40


@pytest.mark.parametrize(
    ("band", "words"),
    [
        (["200 GHz", "300 GHz"], "holds no point of the sweep, which is 1 GHz to 110 GHz"),
        (["14 GHz", "1 GHz"], "lower frequency first"),
        ([1, 14], "has no unit"),
        (["1 GHz"], "band"),
    ],
)
def test_a_bad_band(band, words):
    with pytest.raises(vnalab.InputError, match=words):
        Setup().solve("lrm", band=band)


@pytest.mark.parametrize("points", [[7], [3, 4, 5], [0, 50, 51, 109], slice(None, None, 3)])
@pytest.mark.parametrize("method", ["solt", "crosstalk"])
def test_a_device_on_some_of_the_calibration_s_points(method, points):
    setup = Setup(np.geomspace(1e8, 110e9, 110))
    calibration, raw = setup.solve(method), setup.raw(setup.device)
    printed = np.array([float(f"{value:.7g}") for value in setup.f[points]])
    assert np.abs(calibration.apply(network(printed, raw.s[points])).s - setup.device.s[points]).max() < 1e-6
    with pytest.raises(vnalab.InputError, match="never interpolated"):
        calibration.apply(network(printed * 1.01, raw.s[points]))


def test_a_bench_measures_and_maps_within_a_calibration_s_band(bench, tmp_path):
    whole = calibrate(bench, "lrm")
    low, high = whole.frequency[[3, -4]]
    part = vnalab.read_job(run_folder(bench), band=[f"{low} Hz", f"{high} Hz"]).solve()
    assert len(part.frequency) == len(whole.frequency) - 6
    assert device_error(bench, part) < 1e-9
    tally = vnalab.map_wafer(bench.bench_file, part, bench.wafer_file, tmp_path / "map")
    assert tally.done == tally.dies
    die = read_network(next(vnalab.export(tmp_path / "map", tmp_path / "out").parent.glob("**/*.s2p")))
    assert die.f == pytest.approx(part.frequency)


def test_a_bench_may_sweep_some_of_the_calibration_s_points(bench):
    calibration = calibrate(bench, "lrm")
    edit(bench.bench_file, f"points = {len(calibration.frequency)}", "points = 2")
    assert device_error(bench, calibration) < 1e-9
