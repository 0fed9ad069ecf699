from contextlib import suppress

import pytest

import vnalab
from tests.helpers import calibrate, run_folder
from vnalab.simulators import cal_sets


@pytest.mark.parametrize("vna", ["pna-x", "pna-old", "zva", "znb"])
def test_upload_is_read_back_and_checked(start_bench, cli, vna):
    bench = start_bench(vna=vna, noise=True)
    before = bench.analyzer.front_panel()
    calibrate(bench, "lrm")
    command = ("upload", "--bench", bench.bench_file, "--cal", run_folder(bench), "--name", "Monday_1")
    assert "reflections only" in cli(*command)
    assert "--replace" in cli(*command, status=2)
    assert "reflections only" not in cli(*command, "--replace", "--kit", bench.kit_file, "--device", "thru")
    assert list(bench.analyzer.cal_sets) == ["Monday_1"]
    assert (bench.analyzer.front_panel(), bench.analyzer.rejected) == (before, [])


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_four_ports(start_bench, vna):
    bench = start_bench(vna=vna, ports=4)
    bench.physics.finger_coupling = 0
    result = vnalab.upload(
        bench.bench_file, calibrate(bench, "non-leaky"), "a", kit=bench.kit_file, device="random_device"
    )
    assert result.difference < 1e-5


def test_an_analyzer_that_takes_the_ports_the_other_way_round_is_caught(bench, monkeypatch):
    calibration = calibrate(bench, "lrm")
    vnalab.upload(bench.bench_file, calibration, "good")
    good, original = bench.analyzer.cal_sets["good"], cal_sets.CalSet.corrected

    def transposed(self, *sweep):
        return original(
            cal_sets.CalSet(self.frequency, {(k, j, i): v for (k, i, j), v in self.terms.items()}), *sweep
        )

    monkeypatch.setattr(cal_sets.CalSet, "corrected", transposed)
    with pytest.raises(vnalab.InstrumentError, match="from the host's"):
        vnalab.upload(bench.bench_file, calibration, "good", replace=True, kit=bench.kit_file, device="thru")
    assert list(bench.analyzer.cal_sets) == ["good"]
    assert bench.analyzer.cal_sets["good"] is good


@pytest.mark.parametrize(
    ("method", "words"), [("crosstalk", "crosstalk in parallel"), ("full-leaky", "leaky model")]
)
def test_models_that_an_analyzer_cannot_hold(bench, method, words):
    with pytest.raises(vnalab.InputError, match=words):
        vnalab.upload(bench.bench_file, calibrate(bench, method), "a")


def test_a_name_is_never_scpi(bench):
    with pytest.raises(vnalab.InputError, match="cannot name a cal set"):
        vnalab.upload(bench.bench_file, "unused", "a';*RST")


@pytest.mark.parametrize("before_the_end", [15, 30, 60])
def test_a_fault_while_replacing_always_leaves_a_set(bench, before_the_end):
    calibration = calibrate(bench, "lrm")
    vnalab.upload(bench.bench_file, calibration, "good")
    start = bench.analyzer.faults.messages
    vnalab.upload(bench.bench_file, calibration, "good", replace=True)
    bench.inject("vna", "dropped-connection", bench.analyzer.faults.messages - start - 60 - before_the_end)
    with suppress(vnalab.InstrumentError):
        vnalab.upload(bench.bench_file, calibration, "good", replace=True)
    assert any(len(cal_set.terms) == 12 for cal_set in bench.analyzer.cal_sets.values())
