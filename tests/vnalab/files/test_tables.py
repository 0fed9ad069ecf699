"""Kits, bench files and wafer files with anything at all in them, and beyond every limit."""

import contextlib
import copy
import datetime
import tomllib

import pytest
import tomlkit
from hypothesis import given, settings, strategies as st

import vnalab
from tests.damage import damaged
from vnalab.bench.settings import Bench, read_bench
from vnalab.files.reading import Folder
from vnalab.files.tables import parse_toml
from vnalab.files.toml_text import MAX_TOML_BYTES
from vnalab.jobs.recipe import choose_recipe
from vnalab.jobs.recorded import recorded_job
from vnalab.kits.kit import Kit, read_kit
from vnalab.simulators.bench import SimulatedBench
from vnalab.wafers.layout import lay_out
from vnalab.wafers.plan import WaferFile

JOB = """method = "lrm"
switch_terms = ["a.s1p", "a.s1p"]
[standards]
line = { measured = { a = "a.s2p", b = "a.s2p" }, definition = { file = "a.s2p" } }
reflect = { measured = ["open.s1p", "open.s1p"], estimate = { type = "open", units = "rs", c = 1, loss = 0.1 } }
load = { measured = "a.s2p", definition = [{ type = "load", r = 50 }, { file = "a.s1p" }] }
pair = { connections = [{ ports = [1, 2], type = "line", delay = "1 ps" }] }
back = { turned = "pair" }
[methods.lrm]
use = { match = "load" }
skip = ["back"]
"""
FILES = {
    "open.s1p": b"# RI\n1 0.9 0\n",
    "a.s1p": b"# RI\n1 0.1 0\n",
    "a.s2p": b"# RI\n1 0.1 0 0.9 0 0.9 0 0.1 0\n",
}
ODD = [
    0,
    -1,
    2**63,
    1e308,
    1e-320,
    float("nan"),
    float("inf"),
    True,
    datetime.date(2020, 1, 1),
    "",
    "\0",
    "a.s1p",
]
ODD += ["1e300 m", "1e-300 m", "-1 mm", "1e300 GHz", "0 Hz", "1e300 s", "1e300 deg", "line", "segmented"]
VALUES = st.recursive(
    st.sampled_from(ODD),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["a", "b", "file", "type", "ports", "paths", "1"]), inner, max_size=2
        )
    ),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    bench = SimulatedBench(folder := tmp_path_factory.mktemp("bench"))
    bench.close()
    texts = {
        kind: (folder / f"{kind}.toml").read_text(encoding="utf-8") for kind in ("bench", "kit", "wafer")
    }
    kit = tomllib.loads(texts["kit"])
    kit["standards"] = {name: kit["standards"][name] for name in ("short", "open", "match", "thru")}
    return texts | {"job": JOB, "kit": tomlkit.dumps(kit | {"methods": {}, "devices": {}})}


def use(kind, content, folder):
    if kind == "bench":
        return len(Bench.parse(content, kind).sweep.frequency)
    if kind == "wafer":
        return len(lay_out(WaferFile.parse(content, Folder(folder, {}), kind)))
    kit = Kit.parse(content, Folder(folder, FILES), kind)
    return len(recorded_job(kit).method if kind == "job" else choose_recipe(kit, "solt").roles)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize("kind", ["job", "kit", "bench", "wafer"])
def test_only_our_own_errors_come_out_of_odd_values_and_damaged_text(samples, tmp_path, kind):
    tables = tomllib.loads(samples[kind])

    @st.composite
    def with_an_odd_value(draw):
        changed = copy.deepcopy(tables)
        owner, key = (found := list(places(changed)))[draw(st.integers(0, len(found) - 1))]
        owner[key] = draw(VALUES)
        return tomlkit.dumps(changed).encode()

    @settings(max_examples=150)
    @given(content=with_an_odd_value() | damaged(samples[kind]))
    def check(content):
        with contextlib.suppress(vnalab.InputError):
            assert use(kind, content, tmp_path) > 0

    assert use(kind, samples[kind].encode(), tmp_path) > 0
    check()


def test_keywords_in_any_case(samples):
    text = (
        samples["bench"].replace('"linear"', '"Log"').replace("version", "Version").replace("[vna]", "[VNA]")
    )
    assert Bench.parse(text.encode(), "bench").sweep.type == "log"


def test_valid_toml_means_what_it_says():
    text = r"""a = "one\ntwo = 1,5 “x” = True" # it's = 1,5
b = ['c:\new\a.s2p', "say \"a.b\"", 1,5]
c = { d = 1,2 = "e" }
f = '''it's
= 2,5'''
"""
    text += 'g = """"x" = TRUE\\\n  y""""\n'
    assert parse_toml(text.encode(), 1) == tomllib.loads(text)


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 150 + "]" * 150, "a = " + "{a = " * 100_000, "a." * 100_000 + "a = 1"], ids=len
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(vnalab.InputError, match="nested more than 100 deep"):
        parse_toml(text.encode(), 1)


@pytest.mark.parametrize("read", [read_kit, read_bench])
def test_a_huge_file_is_refused(tmp_path, read):
    with (tmp_path / "a.toml").open("wb") as stream:
        stream.truncate(MAX_TOML_BYTES + 1)
    with pytest.raises(vnalab.InputError, match=r"a\.toml: is larger than 16 MiB"):
        read(tmp_path / "a.toml")


def test_the_limit_on_points_holds_for_all_segments_together(samples):
    tables = tomllib.loads(samples["bench"])
    segments = [{"start": f"{n} GHz", "stop": f"{n}.5 GHz", "points": 600_000} for n in (1, 2)]
    tables["sweep"] = {"type": "segmented", "segments": segments, "if_bandwidth": "1 kHz", "power": "0 dBm"}
    with pytest.raises(vnalab.InputError, match="more than 1,000,001 points"):
        Bench.parse(tomlkit.dumps(tables).encode(), "bench")
