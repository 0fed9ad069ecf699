import json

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


@pytest.mark.parametrize("options", [{"vna": "znb", "prober": "sentio"}, {"set_up": "wr5"}], ids=str)
def test_the_report_has_everything_but_addresses_and_replays(start_bench, cli, tmp_path, options):
    bench, out = start_bench(**options), tmp_path / "report"
    bench.analyzer.options = "B22,K4,192.0.2.7,fe80::1c2:3,00:1B:44:11:3A:B7"
    edit(bench.bench_file, "TCPIP0::127.0.0.1", "TCPIP0::localhost")
    cli("doctor", "--bench", bench.bench_file, "--out", out)
    text = out.read_text(encoding="utf-8")
    for secret in ("localhost", "127.0.0.1", "192.0.2.7", "fe80", "3A:B7", str(tmp_path), "TCPIP0"):
        assert secret not in text
    report = json.loads(text.partition("\n")[0])["report"]
    details = {check["subject"]: check["detail"] for check in report["checks"]["analyzer"]}
    assert (details["identity"], details["options"][:6]) == (bench.analyzer.identity, "B22,K4")
    assert report["versions"]["pyvisa"]
    assert report["checks"]["prober"]
    bench.close()
    assert "Everything works" in cli("doctor", "--bench", bench.bench_file, "--replay", out)


def test_the_report_of_a_dead_bench_and_no_file_is_lost(bench, cli, tmp_path):
    bench.close()
    for _ in range(2):
        cli("doctor", "--bench", bench.bench_file, "--out", tmp_path / "report", status=4)
    text = (tmp_path / "report").read_text(encoding="utf-8")
    assert ("cannot be reached" in text, "127.0.0.1" in text) == (True, False)
    assert "overwritten" in cli("doctor", "--bench", bench.bench_file, "--out", bench.kit_file, status=2)
