"""benchmarks/bounds_coverage.py measures the coverage of every method on many more benches."""

import json
import os

import numpy as np
import pyarrow.parquet
import pytest

import vnalab
from benchmarks.bounds_coverage import study
from tests.helpers import calibrate, edit, run_folder
from tests.synthetic import Setup
from vnalab.formats import read_network
from vnalab.solvers.methods import METHODS

EVERYTHING = {
    "noise": 1e-4,
    "contact_position": "0.5 um",
    "short_inductance": "0.1 pH",
    "open_capacitance": "0.05 fF",
    "line_length": "1 um",
    "line_impedance": "0.1 ohm",
    "match_resistance": "0.1 ohm",
    "crosstalk": "0.02 fF",
}


@pytest.mark.parametrize("method", METHODS)
def test_linear_and_monte_carlo_agree(method):
    ratio = study(method, 0, 3000)[1]
    assert 0.9 < ratio.min() < ratio.max() < 1.1


@pytest.mark.parametrize("method", ["srm-half", "lrm", "multiline-trl", "solt"])
def test_bounds_from_repeated_sweeps_cover_the_truth(method):
    setup = Setup(np.linspace(20e9, 100e9, 1500), noise=2e-4)
    calibration, repeats = setup.solve(method), [setup.raw(setup.device) for _ in range(6)]
    device = calibration.apply(setup.raw(setup.device))
    bounds = vnalab.uncertainty(calibration, device, repeats=repeats)
    assert 0.93 < np.mean(np.abs(device.s - setup.device.s) <= bounds.u95) < 0.97


def test_the_match_alone_gives_the_textbook_error():
    setup = Setup([10e9])
    setup.match = setup.load(50)
    calibration = setup.solve("solr", uncertainty={"match_resistance": "1 ohm"})
    assert vnalab.uncertainty(calibration, setup.pair(setup.match)).u95[0, 0, 0] == pytest.approx(
        1.96 / 100, rel=0.01
    )


def test_the_budget_has_every_source_and_is_seeded_on_any_number_of_cores(monkeypatch):
    setup = Setup()
    calibration = setup.solve("srm-half", uncertainty=EVERYTHING)
    first, other = (vnalab.uncertainty(calibration, setup.device, runs=500, seed=seed) for seed in (1, 2))
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    assert np.array_equal(first.u95, vnalab.uncertainty(calibration, setup.device, runs=500, seed=1).u95)
    assert not np.array_equal(first.u95, other.u95)
    assert list(first.budget) == ["noise", "contact", "asymmetry", "network", "match", "crosstalk"]
    np.testing.assert_allclose(
        np.sqrt(sum(part**2 for part in first.budget.values())), first.linear, rtol=0.15
    )


def test_no_variation_is_ever_assumed():
    setup = Setup()
    with pytest.raises(vnalab.InputError, match=r"Add \[uncertainty\]"):
        vnalab.uncertainty(setup.solve("lrm"), setup.device)


def test_the_command_on_real_repeats(data, cli, tmp_path):
    vnalab.read_job(data / "coax-zva/solt.toml").solve().save(tmp_path / "a.vcal")
    command = (
        "uncertainty",
        tmp_path / "a.vcal",
        data / "coax-zva/raw/thru.s2p",
        "--repeats",
        data / "coax-zva/repeats",
    )
    assert "Budget" in cli(*command, "--runs", 0, "--out", tmp_path / "u.csv")
    assert 1e-5 < json.loads(cli(*command, "--runs", 200, "--json"))["u95"]["S21"] < 1e-2


@pytest.mark.parametrize(
    ("options", "method"), [({}, "trm"), ({"ports": 4, "test_set": "scpi-matrix"}, "non-leaky")]
)
def test_every_die_carries_its_bounds(start_bench, options, method):
    bench = start_bench(dies=2, noise=True, **options)
    edit(bench.bench_file, "points = 90" if options else "points = 150", "points = 8")
    calibration = calibrate(bench, method, "cal")
    vnalab.map_wafer(bench.bench_file, calibration, bench.wafer_file, run_folder(bench))
    out = vnalab.export(run_folder(bench), run_folder(bench, "out"), bounds=True).parent
    device = read_network(out / pyarrow.parquet.read_table(out / "dies.parquet")["file"][0].as_py())
    carried = pyarrow.parquet.read_table(out / "sparameters.parquet")["S11_u95"].to_numpy()[:8]
    np.testing.assert_allclose(carried, vnalab.uncertainty(calibration, device).u95[:, 0, 0], rtol=0.01)
