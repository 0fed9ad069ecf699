import pytest

from tests.helpers import edit, impatient


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vna": "zva", "prober": "sentio"},
        {"vna": "pna-old", "prober": "velox"},
        {"ports": 4, "test_set": "scpi-matrix"},
    ],
    ids=str,
)
def test_a_healthy_bench_and_nothing_moves(start_bench, cli, options):
    bench = start_bench(**options)
    position, panel = bench.physics.position, bench.analyzer.front_panel()
    assert "Everything works" in cli("doctor", "--bench", bench.bench_file)
    assert (bench.physics.position, bench.analyzer.front_panel()) == (position, panel)


def test_says_what_to_fix_on_every_instrument(bench, cli):
    impatient(bench)
    bench.analyzer.on("CALCulate#:DATA:MSData?", lambda _: b"#216" + bytes(16))
    bench.prober.settings[22] = 0
    edit(bench.bench_file, 'contact_height = "-3.6 mm"', "")
    output = cli("doctor", "--bench", bench.bench_file, status=4)
    for words in (
        "does not match single reads",
        "$22=1",
        "sites.wafer.contact_height is missing",
        "2 check(s) failed",
    ):
        assert words in output
