import pytest

import vnalab
from tests.helpers import calibrate, device_error, edit, run_folder
from vnalab.simulators.physics import Mishap


def with_checks(bench, checks):
    edit(bench.kit_file, "[uncertainty]", f"[checks]\n{checks}\n[uncertainty]")


def told(bench, method="lrm", **options):
    messages = []
    return calibrate(
        bench, method, on_event=lambda event: messages.append(event.message), **options
    ), "\n".join(messages)


@pytest.mark.parametrize(
    ("name", "mishap"),
    [
        ("tip_match", Mishap(2, lifted=True)),
        ("tip_open", Mishap(1, lifted=True)),
        ("thru", Mishap(1, lifted=True)),
        ("tip_short", Mishap(instead="tip_open")),
        ("tip_match", Mishap(1, resistance=6)),
    ],
)
def test_the_chuck_cures_a_bad_touchdown_by_itself(bench, name, mishap):
    bench.physics.mishaps[name] = mishap
    calibration, messages = told(bench, "solt")
    assert f"Trying {name} again" in messages
    assert (calibration.verdict, device_error(bench, calibration) < 1e-9) == ("pass", True)


def test_a_worn_site_moves_on_to_the_next_copy(bench):
    bench.physics.mishaps["tip_match"] = Mishap(1, resistance=6, times=99)
    calibration, messages = told(bench)
    assert "Moving on to copy 1 of tip_match" in messages
    assert device_error(bench, calibration) < 1e-9


def test_retries_are_bounded_and_the_verdict_names_the_standard(bench, cli):
    bench.physics.mishaps = dict.fromkeys(("tip_short", "tip_short copy"), Mishap(2, lifted=True, times=99))
    calibration, _ = told(bench)
    assert (calibration.verdict, calibration.suspects[0], bench.physics.touchdowns) == (
        "fail",
        "tip_short",
        5,
    )
    assert "reflect, port 2: reads like a probe in the air" in cli("resume", run_folder(bench), status=3)
    bench.physics.mishaps.clear()
    assert vnalab.resume(run_folder(bench), redo="reflect").verdict == "pass"


def test_a_cable_that_moves_starts_the_sequence_again(bench):
    def bump(event):
        if event.message.startswith("[2/3]"):
            bench.physics.ports[1].extra_delay = 0.2e-12

    assert device_error(bench, calibrate(bench, "lrm", on_event=bump)) < 1e-9
    assert bench.physics.touchdowns == 7


def test_a_second_touchdown_shows_poor_repeatability(bench):
    with_checks(bench, "repeat = true")
    bench.physics.mishaps["tip_short"] = Mishap(1, resistance=2)
    calibration, messages = told(bench)
    assert "reflect: two touchdowns differ" in messages
    assert (bench.physics.touchdowns, calibration.verdict) == (8, "pass")


@pytest.mark.parametrize(("action", "verdict"), [("proceed", "pass"), ("keep", "fail")])
def test_an_operator_is_told_and_may_land_again_or_keep_it(bench, action, verdict):
    bench.physics.mishaps["thru"] = Mishap(2, lifted=True)

    class Hands:
        def ask(self, prompt):
            if prompt.standard:
                bench.place(prompt.standard)
            return vnalab.Answer(action if prompt.retry else "proceed")

    calibration, messages = told(bench, manual=True, operator=Hands())
    assert "line: nothing passes between ports 1 and 2" in messages
    assert calibration.verdict == verdict


def test_drift_since_the_calibration(bench, cli):
    calibrate(bench, "lrm")
    command = (
        "verify",
        run_folder(bench),
        "--bench",
        bench.bench_file,
        "--kit",
        bench.kit_file,
        "--device",
        "thru",
    )
    assert "Verification: pass" in cli(*command)
    bench.physics.ports[0].extra_delay = 0.1e-12
    assert "thru at the calibration of" in cli(*command, status=3)
