import signal
import socket
import sys

import pytest

import vnalab
from tests.helpers import calibrate, device_error, edit, run_folder, start_command, wait_until
from vnalab.workflows.connecting import holding
from vnalab.workflows.correcting import corrected_file


class Hands:
    """An operator who places each standard, and gives scripted answers at chosen prompts."""

    def __init__(self, bench, script=(), mistakes=()):
        self.bench, self.script, self.mistakes, self.placed = bench, dict(script), dict(mistakes), []

    def ask(self, prompt):
        if prompt.standard in self.script:
            return self.script.pop(prompt.standard)
        if prompt.standard:
            self.placed.append(prompt.standard)
            self.bench.physics.place(self.mistakes.pop(prompt.standard, prompt.standard))
        return vnalab.Answer()


def test_by_hand_with_a_redo_and_a_step_back(bench):
    script = {"network": vnalab.Answer("redo", "short"), "network_open": vnalab.Answer("back")}
    hands = Hands(bench, script, mistakes={"short": "tip_short"})
    calibration = calibrate(bench, manual=True, operator=hands)
    assert (hands.placed.count("short"), hands.placed.count("network_short"), len(hands.placed)) == (2, 2, 9)
    assert device_error(bench, calibration) < 1e-9


def test_stop_and_resume_measures_each_standard_once(bench):
    hands = Hands(bench, {"network": vnalab.Answer("stop")})
    with pytest.raises(vnalab.Stopped):
        calibrate(bench, manual=True, operator=hands)
    with pytest.raises(vnalab.InputError, match="not finished"):
        vnalab.load_calibration(run_folder(bench))
    calibration = vnalab.resume(run_folder(bench), operator=hands)
    assert len(hands.placed) == len(set(hands.placed)) == 7
    assert device_error(bench, calibration) < 1e-9


def test_shows_progress_and_what_is_solved_so_far(bench):
    messages = []
    calibrate(bench, on_event=lambda event: messages.append(event.message))
    assert messages.index("[3/7] match measured") < next(
        n for n, m in enumerate(messages) if "directivity" in m
    )
    assert "solved: verdict pass" in messages


def arguments(bench, *more):
    files = ("--bench", bench.bench_file, "--kit", bench.kit_file)
    return ("calibrate", *files, "--method", "srm-half", "--out", run_folder(bench), *more)


def test_yes_never_stands_in_for_hands(bench, cli):
    assert "needs a person" in cli(*arguments(bench, "--manual", "--yes"), status=130)


def test_at_the_terminal(bench, cli):
    output = cli(*arguments(bench), typed="\n\nr short\na\n")
    assert output.count("short measured") == 3
    assert "already holds a run" in cli(*arguments(bench, "--yes"), status=2)


def test_a_dry_run_lists_the_moves_and_touches_nothing(bench, cli):
    assert cli(*arguments(bench, "--dry-run")).count("contact at") == 7
    assert (bench.prober.lines, bench.analyzer.sweeps) == ([], 0)


@pytest.mark.parametrize("mode", ["--dry-run", "--yes"])
def test_a_target_beyond_travel_is_refused_before_anything_moves(bench, cli, mode):
    edit(bench.kit_file, '["0 mm", "1.2 mm"]', '["0 mm", "500 mm"]')
    assert "'match' is beyond travel" in cli(*arguments(bench, mode), status=2)
    assert bench.prober.lines == []


def test_an_unreachable_instrument(bench, cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        edit(bench.bench_file, bench.resource, f"TCPIP0::127.0.0.1::{unused.getsockname()[1]}::SOCKET")
        assert "cannot be reached" in cli(*arguments(bench, "--yes"), status=4)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_in_contact_loses_nothing(bench, name):
    before, sweep = bench.analyzer.front_panel(), bench.physics.waves

    def signal_in_third_sweep(*settings):
        if bench.physics.touchdowns == 3 and bench.physics.in_contact and bench.physics.waves is not sweep:
            bench.physics.waves = sweep
            process.send_signal(getattr(signal, name))
        return sweep(*settings)

    bench.physics.waves = signal_in_third_sweep
    process = start_command(*arguments(bench, "--yes"))
    output = process.communicate(timeout=60)[0]
    assert "Traceback" not in output
    if name != "SIGKILL":
        assert (process.returncode, bench.physics.in_contact) == (130, False)
        assert bench.analyzer.front_panel() == before
    calibration = vnalab.resume(run_folder(bench))
    assert bench.physics.touchdowns == 8
    assert list(bench.analyzer.channels) == [1]
    assert device_error(bench, calibration) < 1e-9


def test_measure_refuses_another_sweep(bench, cli, tmp_path):
    calibrate(bench)
    command = (
        "measure",
        "--bench",
        bench.bench_file,
        "--cal",
        run_folder(bench),
        "--out",
        tmp_path / "d.s2p",
    )
    cli(*command, "--kit", bench.kit_file, "--device", "amplifier")
    assert (tmp_path / "d.s2p").exists()
    edit(bench.bench_file, "points = 150", "points = 75")
    assert "calibrate again" in cli(*command, status=2)


def test_demo(cli, tmp_path):
    output = cli("demo", "--out", tmp_path)
    assert "error against the simulator's truth" in output
    assert "Probe damage: none" in output
    assert (tmp_path / "stepped_line.s2p").exists()


def test_sim_serves_until_it_is_terminated(tmp_path):
    process = start_command("sim", "--out", tmp_path)
    try:
        wait_until((tmp_path / "bench.toml").exists)
        calibration = vnalab.calibrate(
            tmp_path / "bench.toml", tmp_path / "kit.toml", "lrm", tmp_path / "run"
        )
    finally:
        process.terminate()
    assert calibration.verdict == "pass"
    assert "Probe damage: none" in process.communicate(timeout=30)[0]


def test_a_redo_that_cannot_connect_leaves_the_run_finished(bench):
    calibrate(bench, "lrm")
    with holding(bench.resource), pytest.raises(vnalab.InstrumentError, match="in use"):
        vnalab.resume(run_folder(bench), redo="match")
    assert vnalab.load_calibration(run_folder(bench)).verdict == "pass"


def test_a_file_that_another_calibration_corrected_is_not_taken_for_this_one_s(bench):
    first, second, out = (
        calibrate(bench, "lrm"),
        calibrate(bench, "lrrm", "second"),
        run_folder(bench, "a.s2p"),
    )
    vnalab.measure(bench.bench_file, first, kit=bench.kit_file, device="thru", out=out)
    assert corrected_file(first, out).nports == 2
    with pytest.raises(vnalab.InputError, match="no port 3"):
        corrected_file(first, out, port=3)
    with pytest.raises(vnalab.InputError, match="another calibration"):
        corrected_file(second, out)
