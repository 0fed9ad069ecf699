import json
import pickle

import numpy as np
import pytest

from tests.helpers import edit
from tests.synthetic import Setup, job_for, network
from vnalab import formats
from vnalab.formats import read_network

JOB = """
method = "lrm"
switch_terms = ["forward.s1p", "reverse.s1p"]
[standards.line]
measured = "line.s2p"
definition = { file = "known.s2p" }
[standards.reflect]
measured = "reflect.s2p"
estimate = { type = "short" }
[standards.match]
measured = "match.s2p"
definition = { type = "load", r = "47 ohm", l = "8 pH" }
"""
SETUP = Setup()


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {f"{name}.s2p": table["measured"] for name, table in job_for(SETUP, "lrm")[0].items()}
    files |= {"forward.s1p": SETUP.forward, "reverse.s1p": SETUP.reverse, "known.s2p": SETUP.odd_line()}
    for name, data in (files | {"device.s2p": SETUP.raw(SETUP.device)}).items():
        formats.write(tmp_path / name, data)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_solve_and_apply(cli, tmp_path):
    report = json.loads(cli("solve", "job.toml", "--out", "a.vcal", "--json"))
    assert (report["verdict"], report["suspects"]) == ("pass", [])
    cli("apply", "a.vcal", "device.s2p", "--out", "out")
    assert np.abs(read_network(tmp_path / "out/device.s2p").s - SETUP.device.s).max() < 1e-9
    assert "Reference impedance: 50 ohm" in (tmp_path / "out/device.s2p").read_text()


def test_apply_never_overwrites_an_input(cli, tmp_path):
    cli("solve", "job.toml", "--out", "a.vcal")
    before = (tmp_path / "device.s2p").read_bytes()
    assert "overwritten" in cli("apply", "a.vcal", "device.s2p", "--out", ".", status=2)
    assert (tmp_path / "device.s2p").read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[standards.match]", "[standards.macth]", "rename 'macth'"),
        ('"lrm"', '"lrn"', "Did you mean 'lrm'"),
        ("match.s2p", "gone.s2p", "gone.s2p does not exist"),
        ("match.s2p", "reflect.s2p", "read the same"),
        ("estimate", "estimat", "Did you mean 'estimate'"),
        ('"47 ohm"', "47 ohm", "line 12"),
        ("method", "version = 99\nmethod", "Upgrade vnalab"),
    ],
)
def test_bad_jobs(cli, job, old, new, words):
    edit(job, old, new)
    output = cli("solve", job, "--out", "a.vcal", status=2)
    assert words in output
    assert "job.toml" in output


def test_differing_grids(cli, tmp_path):
    formats.write(tmp_path / "match.s2p", network(SETUP.f * 1.01, SETUP.device.s))
    assert "frequency grids differ: match.s2p" in cli("solve", "job.toml", "--out", "a.vcal", status=2)


def test_a_definition_is_never_extrapolated(cli, tmp_path):
    formats.write(tmp_path / "known.s2p", SETUP.odd_line()[:50])
    assert "covers 1 GHz to 50 GHz" in cli("solve", "job.toml", "--out", "a.vcal", status=2)


def test_a_pickle_is_never_loaded(cli, tmp_path):
    (tmp_path / "match.s2p").write_bytes(pickle.dumps(SETUP.device))
    assert "binary file" in cli("solve", "job.toml", "--out", "a.vcal", status=2)


def test_a_failed_solve_is_written_but_never_over_a_good_one(cli, job, tmp_path):
    cli("solve", job, "--out", "a.vcal")
    good = (tmp_path / "a.vcal").read_bytes()
    edit(job, '"line.s2p"', '"reflect.s2p"')
    assert json.loads(cli("solve", job, "--out", "a.vcal", "--json", status=3))["suspects"][0] == "line"
    assert (tmp_path / "a.vcal").read_bytes() == good
    assert "--force" in cli("apply", "a.failed.vcal", "device.s2p", "--out", "out", status=2)
