"""benchmarks/calibration_faults.py counts the same over many more cases."""

import copy
import tomllib
from itertools import combinations

import numpy as np
import pytest

import vnalab
from benchmarks.calibration_faults import bench_for
from benchmarks.direct_bench import DirectBench
from tests.synthetic import Setup, job_for, network
from vnalab.files.reading import Folder
from vnalab.jobs.recorded import recorded_job
from vnalab.kits.kit import Kit
from vnalab.simulators.physics import Mishap
from vnalab.solvers.methods import METHODS

JOBS = [
    *(f"coax-zva/{name}" for name in ("srm", "solr", "solt")),
    *(f"microstrip/{name}" for name in ("srm", "lrm", "lrmm", "lrrm", "multiline-trl")),
    "wafer/multiline-trl",
    "waves/multiline-trl",
]


@pytest.mark.parametrize("method", METHODS)
def test_a_clean_noisy_run_passes(method):
    assert bench_for(method, 1).job(method).solve().findings == ()


@pytest.mark.parametrize(
    ("method", "name", "mishap", "words"),
    [
        ("lrm", "tip_match", Mishap(2, resistance=5), "match, port 1 or 2: looks like 5 ohm"),
        ("lrrm", "tip_short", Mishap(1, resistance=3), "short, port 1: looks like 3 ohm"),
        ("solt", "tip_open", Mishap(2, offset=30e-6), "open, port 2: looks as if the probe had landed"),
        ("srm-half", "short", Mishap(2, lifted=True), "short, port 2: looks open"),
        ("trm", "tip_match", Mishap(instead="thru"), "are joined"),
        ("half-leaky", "thru14_loads", Mishap(3, resistance=4), "thru14_loads, port 3: looks like 4 ohm"),
        ("half-leaky", "thru24_shorts", Mishap(3, lifted=True), "thru24_shorts"),
    ],
)
def test_a_fault_is_named(method, name, mishap, words):
    bench = bench_for(method, 2)
    bench.physics.mishaps[name] = mishap
    calibration = bench.job(method).solve()
    assert calibration.suspects[0] == name
    assert words in calibration.findings[0].message


def test_a_wrong_line_that_harms_no_device_is_a_note():
    bench = bench_for("multiline-trl", 2)
    bench.physics.mishaps["line_1800"] = Mishap(instead="line_900")
    calibration = bench.job("multiline-trl").solve()
    assert calibration.verdict == "pass"
    assert calibration.notes[0].startswith('line_1800: against the other lines, length = "90')


def test_a_moved_cable_is_placed_in_the_sequence():
    bench = bench_for("multiline-trl", 3)
    bench.cable_move = "line_1800", 2, 0.3e-12
    (finding, *_) = bench.job("multiline-trl").solve().findings
    assert (finding.kind, set(finding.suspects[:2])) == ("cable", {"line_900", "line_1800"})


def test_limits_are_settable():
    setup = Setup()
    standards, _ = job_for(setup, "solt")
    standards["thru"]["definition"] = network(setup.f, 0.85 * setup.odd_line().s)
    assert setup.solve("solt", standards).verdict == "warn"
    assert setup.solve("solt", standards, checks={"residual": 0.3}).verdict == "pass"
    assert setup.solve("solt", standards, checks={"residual": 0.01, "fail_residual": 0.02}).verdict == "fail"


def test_a_resonance_is_reported_with_its_band():
    setup = Setup()
    standards, _ = job_for(setup, "lrm")
    standards["reflect"]["measured"].s[60] *= np.exp(0.5j)
    (finding,) = (item for item in setup.solve("lrm", standards).findings if "not smooth" in item.message)
    assert finding.bands[0][0] <= 61e9 <= finding.bands[0][1]


@pytest.mark.parametrize("job", JOBS)
def test_real_jobs_fail_only_once_their_files_are_mixed_up(data, job):
    path = data / f"{job}.toml"
    tables, folder = tomllib.loads(path.read_text()), Folder(path.parent)
    files = {name: table["measured"] for name, table in tables["standards"].items()}

    def verdict(**changed):
        mixed = copy.deepcopy(tables)
        for name, measured in changed.items():
            mixed["standards"][name]["measured"] = measured
        return recorded_job(Kit(mixed, folder, job)).solve().verdict

    line, reflect = (
        next(name for name in names if name in files)
        for names in (("thru", "line", "network"), ("reflect", "short"))
    )
    assert verdict() != "fail"
    assert verdict(**{line: files[reflect]}) == "fail"
    pairs = list(combinations(files, 2))
    assert {verdict(**{a: files[b], b: files[a]}) for a, b in pairs[:: 1 + len(pairs) // 7]} == {"fail"}


@pytest.mark.parametrize(("port", "largest"), [(1, -33.3), (2, -32.2)])
def test_verify_against_a_certificate_with_covariances(data, cli, tmp_path, port, largest):
    vnalab.read_job(data / "coax-zva/srm.toml").solve().save(tmp_path / "a.vcal")
    files = (
        data / f"coax-zva/raw/offsetshort_p{port}.s2p",
        "--reference",
        data / "coax-zva/certified/offsetshort.s1p",
    )
    command = ("verify", tmp_path / "a.vcal", *files)
    assert "normalised error" in cli(*command, "--port", port, "--out", tmp_path / "e.csv")
    table = np.loadtxt(tmp_path / "e.csv", delimiter=",", skiprows=1)
    assert (table[-1, 0], table[:, 1].max()) == (40e9, pytest.approx(largest, abs=0.1))
    assert 0.1 < np.median(table[:, 2]) < 1
    assert "fail" in cli(*command, "--port", port, "--limit", -40, status=3)
    assert "--port" in cli(*command, status=2)


def test_with_many_ports_a_fault_is_still_named_and_the_bound_holds():
    bench = DirectBench(np.linspace(0.2e9, 40e9, 21), 6, 1)
    clean = bench.job("half-leaky").solve()
    seen = clean.error_terms.correct(bench.touch("random_device"))
    assert clean.verdict == "pass"
    assert (np.abs(seen - bench.truth("random_device")).max(axis=(1, 2)) < clean.expected_error).all()
    assert clean.expected_error.max() < 0.1
    bench.physics.mishaps["opens"] = Mishap(2, offset=80e-6)
    assert bench.job("half-leaky").solve().findings[0].message.startswith("opens, port 2: looks as if")
