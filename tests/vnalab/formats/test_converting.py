"""What `convert` must neither invent nor drop in silence."""

import numpy as np
import pytest
import skrf

import vnalab
from vnalab import formats

ONE_PORT = "# GHz S RI R 50\n1 0.1 0.2\n2 0.3 0.4\n"


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def sweeps(name, values):
    return "".join(f"VAR {name} = {value}\nBEGIN ACDATA\n% F n11x n11y\n{ONE_PORT}END\n" for value in values)


def said_by(source, out):
    events = []
    vnalab.convert(source, out, on_event=events.append)
    return " ".join(event.message for event in events)


@pytest.mark.parametrize("ending", [".cti", ".mdf", ".mdm"])
def test_a_trace_without_phase_never_becomes_an_s_parameter(file, ending):
    source = file("a.csv", "freq[Hz];db:Trc1_S11;\n1e9;-3;\n2e9;-4;\n")
    (between,) = vnalab.convert(source, source.with_suffix(ending))
    with pytest.raises(vnalab.InputError, match="no_phase_S11"):
        formats.read_network(between)


@pytest.mark.parametrize("ending", [".cti", ".mdf"])
def test_the_kind_of_waves_is_kept(tmp_path, ending):
    original = skrf.Network(f=[1e9], f_unit="Hz", s=[0.5j], z0=40 - 20j, s_def="pseudo")
    formats.write(tmp_path / f"a{ending}", original)
    assert np.allclose(formats.read_network(tmp_path / f"a{ending}").z, original.z)


@pytest.mark.parametrize("ending", [".cti", ".mdm"])
def test_a_variable_called_f_is_not_the_frequency(file, ending):
    source = file("a.mdf", sweeps("F", [2, 4]))
    blocks = formats.read(*vnalab.convert(source, source.with_suffix(ending))).blocks
    assert [(block.variables, list(block.rows)) for block in blocks] == [
        ({"F_var": value}, [1e9, 2e9]) for value in (2, 4)
    ]


def test_typed_columns_under_an_option_line_in_other_units(file):
    source = file("a.mdf", "BEGIN data\n# GHz S MA R 75\n% freq(real) S[1,1](complex)\n1 0.5 90\nEND\n")
    with pytest.raises(vnalab.InputError, match="line 2: typed columns"):
        formats.read(source)


@pytest.mark.parametrize(
    ("biases", "words"), [([0.7, 0.8], "2 blocks"), ([0.1, 0.2, 0.3], "vb in this block")]
)
def test_a_logarithmic_sweep_leaves_the_other_inputs_checked(file, biases, words):
    header = (
        "BEGIN_HEADER\nICCAP_INPUTS\nfreq F LOG 1 1e9 1e10 1 D 2\nvb V B GROUND SMU1 0.1 LIN 2 0.7 0.9 3\n"
    )
    block = "BEGIN_DB\nICCAP_VAR vb {}\n#freq R:S(1,1) I:S(1,1)\n1e9 0 1\n1e10 0 1\nEND_DB\n"
    with pytest.raises(vnalab.InputError, match=words):
        formats.read(file("a.mdm", f"{header}END_HEADER\n{''.join(map(block.format, biases))}"))


@pytest.mark.parametrize("title", ["Begin of measurement 3", "Var attenuator, Vc = 1.2 V"])
def test_a_title_is_no_mdif_keyword(file, title):
    assert len(formats.read_network(file("a.s1p", f"{title}\n{ONE_PORT}"))) == 2


def test_comments_stay_and_noise_is_named(file):
    comments = "! 25 K\n! freq doubler\n! Gamma-irradiated\n"
    source = file("a.s2p", f"{comments}# GHz S RI R 50\n1{' 0.5' * 8}\n2{' 0.5' * 8}\n1 2 0.5 30 0.2\n")
    assert "Left out: the noise data" in said_by(source, out := source.with_name("b.s2p"))
    assert all(comment[2:] in skrf.io.Touchstone(out).comments for comment in comments.splitlines())


def test_sweeps_of_an_earlier_conversion_are_named(file, tmp_path):
    vnalab.convert(file("a.mdf", sweeps("vb", [1, 2, 3])), tmp_path / "x.s1p.txt")
    assert "x_vb_3.s1p.txt" in said_by(file("b.mdf", sweeps("vb", [1, 2])), tmp_path / "x.s1p.txt")
