from contextlib import suppress

import pytest

import vnalab
from tests.analyzer_benches import at_panel, by_hand, set_keys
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
    assert bench.analyzer.front_panel() == before
    assert [header for header in bench.analyzer.rejected if vna != "pna-old" or header[-1] != "?"] == []


def with_two_users_of_a_set(bench, vna):
    """Returns a second calibration, with other terms."""
    set_keys(bench, points=20)
    vnalab.upload(bench.bench_file, by_hand(bench), "daily")
    if vna.startswith("z"):
        at_panel(
            bench, "CALC3:PAR:SDEF 'x','S21';:MMEM:LOAD:CORR 1,'daily.cal';:MMEM:LOAD:CORR 3,'daily.cal'"
        )
    else:
        at_panel(
            bench, "CALC3:PAR:EXT 'x','S21';:SENS1:CORR:CSET:ACT 'daily',0;:SENS3:CORR:CSET:ACT 'daily',0"
        )
    bench.physics.ports[0].extra_delay = 1e-12
    return by_hand(bench, name="again")


def directivities(bench):
    """Of the stored set, and of each channel's while its correction is on."""
    channels = bench.analyzer.channels.values()
    sets = [bench.analyzer.cal_sets["daily"], *(item.correction and item.cal_set for item in channels)]
    return [item.terms[cal_sets.TRACKING, 1, 1][-1] for item in sets]


@pytest.mark.parametrize(
    ("vna", "set_up"),
    [("pna-x", "plain"), ("pna-old", "plain"), ("ena", "amplifier"), ("znb", "plain"), ("zva", "amplifier")],
)
def test_replacing_leaves_every_user_corrected_by_the_new_set(start_bench, vna, set_up):
    bench = start_bench(vna=vna, set_up=set_up)
    calibration = with_two_users_of_a_set(bench, vna)
    old, *_ = directivities(bench)
    vnalab.upload(bench.bench_file, calibration, "daily", replace=True)
    new, *of_channels = directivities(bench)
    assert (of_channels, list(bench.analyzer.cal_sets)) == ([new, new], ["daily"])
    assert new != old


def test_a_channel_that_cannot_take_the_new_set_keeps_the_old(bench):
    calibration = with_two_users_of_a_set(bench, "pna-x")
    before, activate = directivities(bench), bench.analyzer._activate_cal_set
    bench.analyzer.on(
        "SENSe#:CORRection:CSET:ACTivate",
        lambda r: r.choice(0) if r.suffixes[0] == 3 and r.text() != "daily" else activate(r),
    )
    with pytest.raises(vnalab.InstrumentError, match="is not replaced"):
        vnalab.upload(bench.bench_file, calibration, "daily", replace=True)
    assert (directivities(bench), list(bench.analyzer.cal_sets)) == (before, ["daily"])


@pytest.mark.parametrize(
    "own", ["SENS1:CORR:COLL:METH:DEF 'mine',TOSM,1,2;:SENS1:CORR:COLL:SAVE:SEL:DEF", "*CLS"]
)
def test_an_upload_through_the_operator_s_channel_leaves_its_calibration(start_bench, own):
    bench = start_bench(vna="zva", set_up="amplifier")
    at_panel(bench, own)
    before = bench.analyzer.front_panel()
    vnalab.upload(bench.bench_file, by_hand(bench), "new")
    assert (bench.analyzer.front_panel(), list(bench.analyzer.cal_sets)) == (before, ["new"])
    kept = bench.analyzer.channels[1].cal_set
    assert kept is None or (kept.terms[cal_sets.TRACKING, 1, 1] == 1).all()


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
