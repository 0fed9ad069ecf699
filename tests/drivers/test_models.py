"""Analyzers that differ from a PNA-X or a ZVA, and what an analyzer says of its own faults."""

import numpy as np
import pytest

import vnalab
from tests.analyzer_benches import at_panel, by_hand, error_of, opened, set_keys, sweep_once
from tests.helpers import calibrate, edit, impatient, run_folder
from vnalab.simulators.channels import Trace


@pytest.mark.parametrize(
    ("vna", "driver"), [("ena", "auto"), ("streamline", "auto"), ("streamline", "pna-x"), ("znb-old", "auto")]
)
def test_it_calibrates_and_measures(start_bench, vna, driver):
    bench = start_bench(vna=vna)
    set_keys(bench, "vna", driver=driver)
    set_keys(bench, points=20)
    before = bench.analyzer.front_panel()
    assert error_of(bench, by_hand(bench)) < 1e-9
    assert bench.analyzer.front_panel() == before
    assert {header.partition(":")[2] for header in bench.analyzer.rejected} <= {"CORR:EWAV?"}


def test_an_e5080a_is_not_sent_what_it_does_not_need(start_bench):
    bench = start_bench(vna="ena")
    bench.analyzer.identity = bench.analyzer.identity.replace("E5080B", "E5080A")
    with opened(bench):
        assert at_panel(bench, "SYST:FCOR:CHAN2:COUP?;:SYST:FCOR:CHAN2:RFR?") == "OFF;1"


def test_one_reference_receiver_leaves_twelve_term_solt(start_bench, cli):
    bench = start_bench(vna="pna-l")
    set_keys(bench, points=20)
    assert "twelve-term SOLT" in " ".join(cli("doctor", "--bench", bench.bench_file).split())
    position = bench.physics.position
    with pytest.raises(vnalab.InputError, match=r"N5232B cannot read two reference.*--method solt"):
        calibrate(bench, "lrm")
    assert bench.physics.position == position
    calibration = by_hand(bench, "solt")
    assert (calibration.verdict, error_of(bench, calibration) < 1e-9) == ("pass", True)
    assert vnalab.upload(bench.bench_file, calibration, "a").difference < 1e-5
    assert "N5232B" in cli(
        "solve", run_folder(bench), "--method", "lrm", "--out", run_folder(bench, "a.vcal"), status=2
    )
    edit(bench.kit_file, "[methods.solt]", "[methods.solt]\nterms = 8")
    with pytest.raises(vnalab.InputError, match="terms = 12"):
        by_hand(bench, "solt", "eight")


def test_eight_terms_are_never_applied_without_switch_terms(bench):
    set_keys(bench, points=20)
    calibration = by_hand(bench)
    set_keys(bench, "vna", switch_terms=False)
    with pytest.raises(vnalab.InputError, match="no switch terms"):
        error_of(bench, calibration, force=True)


@pytest.mark.parametrize("reading", [1e-10, 1.0])
def test_an_unlisted_model_is_known_by_what_it_reads(start_bench, monkeypatch, reading):
    bench, read = start_bench(vna="pna-l"), Trace.read
    monkeypatch.setattr(
        Trace,
        "read",
        lambda trace, waves: (
            0 * read(trace, waves) + reading if trace.shares_a_receiver else read(trace, waves)
        ),
    )
    bench.analyzer.identity = bench.analyzer.identity.replace("N5232B", "N5230C")
    with opened(bench) as (_, stimulus):
        assert "cannot read two reference" in stimulus.no_switch_terms
    bench.analyzer.identity = bench.analyzer.identity.replace("N5230C", "E8803A")
    with pytest.raises(vnalab.InstrumentError, match="switch_terms = false"):
        sweep_once(bench)
    set_keys(bench, "vna", switch_terms=False)
    assert "Trying again" not in sweep_once(bench)


@pytest.mark.parametrize(
    ("ports", "whole"), [([1, 2, 7, 8], True), ([1, 2, 5, 6], False), ([1, 2, 3, 4, 5, 6], False)]
)
def test_multiport_mode_gives_only_the_waves_that_the_hardware_has(start_bench, ports, whole):
    bench = start_bench(ports=8, test_set="keysight-multiport")
    set_keys(bench, "vna", ports=ports)
    set_keys(bench, points=5)
    with opened(bench) as (analyzer, stimulus):
        waves = analyzer.acquire()
    assert (waves.has_switch_terms, "share a reference" not in stimulus.no_switch_terms) == (whole, whole)
    assert not np.isclose(np.abs(waves.a), 1e-10, atol=0).any()


def test_multiport_methods_are_refused_where_receivers_are_shared(start_bench):
    bench = start_bench(ports=6, test_set="keysight-multiport")
    set_keys(bench, points=5)
    with pytest.raises(vnalab.InputError, match=r"share a reference receiver.*non-leaky"):
        calibrate(bench, "non-leaky")


@pytest.mark.parametrize("vna", ["pna-x", "zva"])
def test_an_unleveled_source_is_reported_with_its_sweep(start_bench, vna):
    bench = start_bench(vna=vna)
    bench.analyzer.most_leveled = -12
    with pytest.raises(vnalab.InstrumentError, match="unleveled source during the sweep of standard '"):
        by_hand(bench)
    bench.analyzer.most_leveled = 0
    bench.inject("vna", "phase-unlock")
    said = sweep_once(bench)
    assert (said.count("lost its phase lock"), said.count("unleveled")) == (1, 0)


def test_a_spoilt_sweep_of_a_die_is_named_and_repeated(start_bench):
    bench, said = start_bench(prober="velox", dies=1), []
    set_keys(bench, points=30)
    calibration = by_hand(bench)

    class Hook:
        def before(self, target):
            bench.inject("vna", "unleveled")

    vnalab.map_wafer(
        bench.bench_file,
        calibration,
        bench.wafer_file,
        run_folder(bench, "map"),
        hook=Hook(),
        on_event=said.append,
    )
    assert any("unleveled source during the sweep of die (0, 0)" in event.message for event in said)


@pytest.mark.parametrize(("vna", "transport"), [("pna-x", "socket"), ("zva", "vxi11"), ("znb", "hislip")])
def test_a_query_without_a_reply_shows_the_analyzer_s_own_error(start_bench, vna, transport):
    bench = start_bench(vna=vna, transport=transport)
    impatient(bench)
    bench.analyzer.on("SENSe#:SWEep:TIME?", lambda _: bench.analyzer._find("NO:SUCH"))
    with pytest.raises(vnalab.InstrumentError, match=r"-113.*Undefined header.*SWE:TIME\?") as raised:
        sweep_once(bench)
    assert "cable" not in str(raised.value)
    assert bench.analyzer.rejected == ["SENS2:SWE:TIME?"]


def test_only_a_dead_link_blames_the_cable(bench):
    impatient(bench, 0.15)
    with opened(bench) as (analyzer, _):
        bench.analyzer.on("SENSe#:SWEep:TIME?", lambda _: None)
        with pytest.raises(vnalab.InstrumentError, match="is connected and reports no error"):
            analyzer.scpi.query("SENS2:SWE:TIME?")
        bench.analyzer.answer = lambda message: None
        with pytest.raises(vnalab.InstrumentError, match="Check its power, cable"):
            analyzer.scpi.query("*IDN?")
        del bench.analyzer.answer
