"""A job as people save it gives the clean job's calibration."""

import re
import unicodedata

import numpy as np
import pytest

import vnalab
from tests.helpers import edit
from tests.synthetic import Setup, job_for
from vnalab import formats

JOB = """version = 1
method = "lrm"
switch_terms = ["raw/forward.s1p", "raw/reverse.s1p"]
eps_eff = 5.4
plan = false
[standards.line]
measured = "raw/line.s2p"
definition = { file = "known lïne.s2p" }
[standards.reflect]
measured = "raw/reflect.s2p"
estimate = { type = "short", length = "0.5 um", eps_eff = 5.4 }
[standards.load]
measured = "raw/match.s2p"
definition = { type = "load", r = "47.0 ohm", l = "8 pH" }
[methods.lrm]
use = { match = "load" }
"""
SETUP = Setup()


@pytest.fixture
def folder(tmp_path):
    files = {f"raw/{name}.s2p": table["measured"] for name, table in job_for(SETUP, "lrm")[0].items()}
    files |= {"raw/forward.s1p": SETUP.forward, "raw/reverse.s1p": SETUP.reverse}
    for name, data in (files | {"known lïne.s2p": SETUP.odd_line()}).items():
        formats.write(tmp_path / name, data)
    return tmp_path


def error_of(folder, job=JOB):
    (folder / "job.toml").write_bytes(job.encode() if isinstance(job, str) else job)
    calibration = vnalab.read_job(folder / "job.toml").solve()
    return np.abs(calibration.apply(SETUP.raw(SETUP.device)).s - SETUP.device.s).max()


AS_SAVED = {
    **{
        encoding: JOB.replace("um", "µm").replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "cp1252")
    },
    "a stray byte": JOB.replace("ohm", "Ω").encode() + "# Größe\n".encode("cp1252"),
    "capitals": JOB.replace("um", "µm").upper(),
    "backslashes": JOB.replace("/", "\\"),
    "escaped backslashes": JOB.replace("/", "\\\\").replace("ï", "\\u00ef"),
    "decimal commas": re.sub(r"(?<=\d)\.(?=\d)", ",", JOB),
    "accents as macOS stores them": unicodedata.normalize("NFD", JOB),
    "from a word processor": re.sub(r'"(.*?)"', r"“\1”", JOB).replace(" = ", "\u00a0=\u00a0"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_as_people_save_it(folder, form):
    assert error_of(folder, AS_SAVED[form]) < 1e-9


@pytest.mark.parametrize("resistance", ["75", "1", "0"])
def test_raw_ratios_are_never_renormalised(folder, resistance):
    for path in (folder / "raw").iterdir():
        edit(path, "R 50.0", f"R {resistance}")
    assert error_of(folder) < 1e-9


def test_a_definition_in_another_resistance_gives_the_same_calibration(folder):
    line = SETUP.odd_line()
    line.renormalize(75)
    formats.write(folder / "known lïne.s2p", line)
    assert error_of(folder) < 1e-9


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (JOB.replace("raw/match", "raw/macth"), "Did you mean 'match.s2p'"),
        (JOB.replace('"short"', '"shrot"'), "standards.reflect.estimate.type: .*Did you mean 'short'"),
        (JOB.replace("methods.lrm", "methods.lrn"), "Did you mean 'lrm'"),
        (JOB.replace("5.4\n", "5,400\n"), "line 4.*decimals or thousands"),
        (JOB.replace("5.4\n", "true\n"), "eps_eff cannot be true or false"),
        (JOB + "[standards.Line]\n", "differ only in letter case"),
        (JOB.replace("known lïne", "линия").encode("cp1251"), "definition.file: .*Save the file as UTF-8"),
        (JOB.replace("known lïne", "表").encode("cp932") + b'a = "\x95\\"', "Save the file as UTF-8"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(folder, job, words):
    with pytest.raises(vnalab.InputError, match=f"job.toml: .*{words}"):
        error_of(folder, job)


def test_a_name_that_fits_two_files_is_refused(folder):
    if (folder / "RAW").exists():
        pytest.skip("this file system ignores letter case")
    (folder / "raw/Line.s2p").touch()
    with pytest.raises(vnalab.InputError, match=r"could be 'Line\.s2p' or 'line\.s2p'"):
        error_of(folder, JOB.replace("raw/line", "raw/LINE"))
