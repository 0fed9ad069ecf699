import signal
import threading

import pytest

import vnalab
from tests.helpers import calibrate, edit
from vnalab.bench import interrupts


@pytest.mark.parametrize("prober", ["grbl", "velox"])
def test_park_from_contact_to_a_stated_place(start_bench, cli, prober):
    bench = start_bench(prober=prober)
    place = '["-5 mm", "-5 mm"]' if prober == "grbl" else '["145 mm", "145 mm"]'
    edit(bench.bench_file, "[prober]", f"[prober]\npark = {place}")
    if prober == "velox":
        bench.prober.move_xy(*bench.prober.site.home)
        bench.prober.move_z(bench.prober.height("contact"))
    assert "mm below the probes" in cli("park", "--bench", bench.bench_file)
    assert bench.physics.position[:2] == pytest.approx((-5e-3, -5e-3), abs=5e-6)
    edit(bench.bench_file, '5 mm"]\ndriver', '500 mm"]\ndriver')
    assert "park is beyond travel" in cli("park", "--bench", bench.bench_file, status=2)


def test_too_little_room_for_hands_is_said(start_bench):
    bench = start_bench(prober="sentio")
    bench.prober.move_z(15.7e3)
    edit(bench.bench_file, '"0 mm", "17 mm"', '"14.5 mm", "17 mm"')
    assert "only 1 mm below" in vnalab.park(bench.bench_file)


def test_the_operator_may_move_a_parked_chuck_to_turn_the_substrate(start_bench):
    bench, texts = start_bench(ports=4, prober="sentio"), []
    edit(bench.kit_file, '"thru24_shorts", ', '"thru13_turned", ')
    bench.operator.present = False

    class Operator:
        def ask(self, prompt):
            if prompt.under_probes:
                texts.append(prompt.text)
                bench.physics.reach_under_probes()
                bench.prober.move_xy(75e3, 1e3)
            return vnalab.Answer()

    assert calibrate(bench, "half-leaky", operator=Operator()).verdict == "pass"
    assert [text.partition(" Lay")[0] for text in texts] == [
        "The chuck is parked, 10 mm below the probes."
    ] * 2


def test_closing_a_windows_terminal_waits_for_the_chuck(bench, monkeypatch):
    """Windows is played by a thread that calls the newest handler, and would end the process on its return."""
    handlers, at_the_end, sweep = [], [], bench.physics.waves

    def register(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    def close_window():
        at_the_end.extend([handlers[-1](0), handlers[-1](2), bench.physics.position[2]])

    windows = threading.Thread(target=close_window)

    def close_in_contact(stimulus):
        if bench.physics.in_contact and windows.ident is None:
            windows.start()
        return sweep(stimulus)

    monkeypatch.setattr(interrupts, "_windows_console", lambda: (register, lambda function: function))
    bench.physics.waves = close_in_contact
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        calibrate(bench)
    signal.signal(signal.SIGINT, previous)
    windows.join()
    assert (at_the_end, handlers) == ([False, True, pytest.approx(-9e-3, abs=5e-6)], [])
