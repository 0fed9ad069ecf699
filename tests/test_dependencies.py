"""One pass through all that leans on a dependency. `make test-lowest` runs it with their lowest versions."""

import json
from urllib.request import urlopen

import pyarrow.parquet as pq

from tests.helpers import start_command


def test_the_demo_and_what_follows_it(cli, tmp_path):
    assert "Verdict: pass" in cli("demo", "--out", tmp_path, "--method", "lrrm")
    assert pq.read_table(tmp_path / "wafer/sparameters.parquet").num_rows > 100
    bounds = cli("uncertainty", tmp_path / "calibration", tmp_path / "amplifier.s2p", "--runs", 100, "--json")
    assert 0 < json.loads(bounds)["u95"]["S21"] < 1


def test_help_and_a_missing_argument(cli):
    assert "--band" in cli("solve", "--help")
    assert "Missing argument" in cli("solve", status=2)


def test_the_console_answers():
    process = start_command("console", "--demo", "--no-browser")
    try:
        address = process.stdout.readline().strip()
        with urlopen(address.replace("/?", "/api/state?"), timeout=30) as reply:
            assert json.load(reply)["setup"]["ports"] == 2
    finally:
        process.terminate()
        process.communicate(timeout=30)
