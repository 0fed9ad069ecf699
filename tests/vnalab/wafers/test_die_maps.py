import contextlib

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import vnalab
from vnalab.wafers.die_maps import read_die_map
from vnalab.wafers.layout import lay_out
from vnalab.wafers.plan import read_wafer
from vnalab.wafers.route import length_of, short_route

SINF = """DEVICE:X
FNLOC:90
ROWCT:2
COLCT:3
BCEQU:00, 01
DUTMS:mm
XDIES:2.0
YDIES:3.0
RowData:__ 01 0B
RowData:FF 00 __
"""
G85 = """<Maps><Map><Device BinType="Decimal" NullBin="255" Rows="2" Columns="3" Orientation="0" DeviceSizeX="1900"
 DeviceSizeY="2900" StepSizeX="2000" StepSizeY="3000"><Bin BinCode="001" BinQuality="Pass"/>
<Data><Row>255 001 011</Row><Row>002 001 255</Row></Data></Device></Map></Maps>"""
SAMPLES = {
    "a.txt": SINF,
    "a.xml": G85,
    "a.csv": "col,row,bin\n1,0,1\n2,0,11\n0,1,2\n1,1,1\n",
    "a.map": "LOT 7\n.19\n21.\n",
}
STATED = 'notch = "down"\norigin_die = [1, 0]\n'


def layout_of(tmp_path, tables, name=None, content=None):
    if name:
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "wafer.toml").write_text((f'map = "{name}"\n' if name else "") + tables)
    return lay_out(read_wafer(tmp_path / "wafer.toml"))


def chosen(layout):
    return sorted(map(tuple, layout.cells[layout.route].tolist()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_dies(name, encoding):
    content = SAMPLES[name].replace("\n", "\r\n").encode(encoding)
    assert sorted(read_die_map(content, name).bins) == [(0, 1), (1, 0), (1, 1), (2, 0)]


def test_a_csv_as_a_spreadsheet_saves_it():
    text = 'Wafer 7;;\n;;\n"Column";"Row";"Hard Bin"\n1;0;01\n\n-2,0;3;b\n'
    assert read_die_map(text.encode(), "dies.CSV").bins == {(1, 0): "1", (-2, 3): "b"}


def test_a_list_is_known_by_its_header_whatever_its_name():
    text = "Wafer7\ncol\trow\tbin\n1E+00\t0\t2.0\n"
    assert read_die_map(text.encode("utf-16"), "dies.txt").bins == {(1, 0): "2"}


def test_titles_and_blank_lines_around_a_grid():
    text = "# W07\nLot: 3\n\n  .1.\n  121\n\n  .1.\n\nEND OF MAP\n"
    assert sorted(read_die_map(text.encode(), "a.map").bins) == [(0, 1), (1, 0), (1, 1), (1, 2), (2, 1)]


def test_xml_in_the_code_page_that_it_declares():
    text = '<?xml version="1.0" encoding="windows-1251"?><Wafermap><TestSite ID="Диод" Pos="0,0"/><Die Cell="0,0"/>'
    assert list(read_die_map(f"{text}</Wafermap>".encode("cp1251"), "a.xwmf").subsites) == ["Диод"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("RowData:" + "01 " * 100_002, "100,000 rows or columns"),
        ("col,row\n100001,0\n", "up to 100000"),
        ("<a>" * 101, "nested more than 100 deep"),
    ],
    ids=["columns", "index", "nesting"],
)
def test_limits(content, words):
    with pytest.raises(vnalab.InputError, match=words):
        read_die_map(content.encode(), "a.txt")


def test_a_map_is_turned_so_that_its_notch_lies_as_on_the_chuck(tmp_path):
    layout = layout_of(tmp_path, STATED + '[select]\nbins = ["good"]', "a.txt", SINF)
    assert chosen(layout) == [(1, 0), (1, 1)]
    # Drawn with the notch to the right; a quarter turn clockwise takes "right" down and "down" to the left.
    assert layout.point_of([(2, 0), (1, 1)]) == pytest.approx([-2e-3j, -3e-3])


def test_the_step_of_g85_wins_over_its_die_size(tmp_path):
    assert layout_of(tmp_path, STATED, "a.xml", G85).point_of((2, 1)) == pytest.approx(2e-3 - 3e-3j)


@pytest.mark.parametrize(
    ("name", "content", "tables", "words"),
    [
        ("a.csv", SAMPLES["a.csv"], STATED + 'pitch = ["1 mm", "1 mm"]', "columns is missing"),
        ("a.map", SAMPLES["a.map"], STATED + 'pitch = ["1 mm", "1 mm"]', "map_notch is missing"),
        ("a.txt", SINF, 'notch = "up"', "origin_die is missing"),
        ("a.txt", SINF.rpartition("RowData")[0], STATED, "announces 2 rows"),
        ("a.xml", G85.replace('Orientation="0"', 'Orientation="90"'), STATED, "map_notch is missing"),
        ("a.csv", "x,y\n1.5,2\n", STATED, "line 2"),
        ("a.csv", "x,y\n1,2\n1,2\n", STATED, "listed twice"),
        ("a.map", "..1.\n.11\n..1.\n", STATED, "equally long"),
        ("a.map", " 11\n1111\n1111\n 11\n", STATED, "line 1: .*equally long"),
        ("a.map", "W07\n.1.\n111\n", STATED, "line 1 could be a title"),
        ("a.map", ".1.\n111\n\n.2.\n121\n", STATED, "line 4 .*second wafer"),
        ("a.csv", "x,y,x\n1,2,3\n", STATED, "two columns are called 'x'"),
        ("a.txt", SINF, STATED + "[select]\nbins = [77]", "no bin '77'"),
    ],
)
def test_nothing_is_guessed(tmp_path, name, content, tables, words):
    with pytest.raises(vnalab.InputError, match=words):
        layout_of(tmp_path, tables, name, content)


ROUND = """notch = "down"
columns = "right"
rows = "up"
diameter = "50 mm"
edge_exclusion = "5 mm"
pitch = ["10 mm", "10 mm"]
"""


@pytest.mark.parametrize(
    ("select", "count"),
    [
        ("", 5),
        ("every = [2, 1]", 3),
        ("random = 2", 2),
        ("nearest = 1", 1),
        ("dies = [[0, 1], [1, 0]]", 2),
        ("skip = [[0, 0]]", 4),
    ],
)
def test_only_whole_dies_and_their_selection(tmp_path, select, count):
    assert len(layout_of(tmp_path, f"{ROUND}[select]\n{select}").route) == count


def test_real_maps(data, tmp_path):
    for name in ("ALL", "MIN"):
        content = (data / f"wafer-maps/g85/SEMI_G85_1101_{name}.xml").read_bytes()
        tables = STATED + 'pitch = ["5 mm", "5 mm"]\n[select]\nbins = ["good"]'
        layout = layout_of(tmp_path, tables, "a.xml", content)
        assert (len(layout.cells), len(layout.route)) == (2808, 2765)
    layout = layout_of(
        tmp_path, 'notch = "down"', "a.xwmf", (data / "wafer-maps/sentio/wafermap.xwmf").read_bytes()
    )
    assert (len(layout.cells), len(layout.route), layout.origin_die, list(layout.subsites)) == (
        88,
        4,
        (-2, 3),
        ["site_1"],
    )
    assert layout.point_of((-1, 4)) == pytest.approx(21868.138e-6 + 21848.906e-6j)


@given(seed=st.integers(0, 999), count=st.integers(1, 120))
def test_a_route_visits_each_die_once_and_is_short(seed, count):
    points = np.random.default_rng(seed).integers(0, 100, (count, 2)) @ [1, 1j]
    order = short_route(points)
    assert sorted(order) == list(range(count))
    assert length_of(points[order]) < 110 * np.sqrt(count) + 50


@settings(max_examples=400)
@given(
    name=st.sampled_from(list(SAMPLES)),
    at=st.integers(0, 300),
    cut=st.integers(0, 20),
    junk=st.binary(max_size=8) | st.text(max_size=8).map(str.encode),
)
def test_only_our_own_errors_come_out_of_a_damaged_map(name, at, cut, junk):
    content = SAMPLES[name].encode()
    at %= len(content)
    with contextlib.suppress(vnalab.InputError):
        assert read_die_map(content[:at] + junk + content[at + cut :], name).bins


def test_a_spreadsheet_s_error_is_no_comment():
    with pytest.raises(vnalab.InputError, match="line 3"):
        read_die_map(b"col,row\n0,0\n#N/A,1\n1,1\n", "dies.csv")
