"""Other people's CITIfile, MDIF and MDM files, against scikit-rf's readers and the files' own numbers."""

import numpy as np
import pytest
from skrf.io.citi import Citi
from skrf.io.mdif import Mdif

import vnalab
from vnalab import formats
from vnalab.formats.sweeps import network_of, over_frequency


def sweeps(path):
    dataset = over_frequency(formats.read(path))
    return [(block.variables, network_of(dataset, block)) for block in dataset.blocks]


def assert_same(ours, theirs):
    assert len(ours) == len(theirs)
    for (variables, one), other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one.f, other.f, rtol=1e-14)
        np.testing.assert_allclose(one.s, other.s, rtol=1e-12, atol=1e-15)
        np.testing.assert_allclose(one.z0, other.z0)
        assert {name: float(value) for name, value in other.params.items() if name != "dummy"} == variables


@pytest.mark.parametrize("name", ["test_2p_citi", "test_2p_citi_2", "test_2p_only_freq_VAR"])
def test_citi_as_scikit_rf_reads_it(data, name):
    path = data / f"formats/citi-mdif/{name}.cti"
    assert_same(sweeps(path), Citi(str(path)).networks)


@pytest.mark.parametrize("name", ["test_1p_gmdif_2", "test_2p_gmdif", "test_2p_gmdif_2", "test_2p_gmdif_3"])
def test_mdif_as_scikit_rf_reads_it(data, name):
    path = data / f"formats/citi-mdif/{name}.mdf"
    assert_same(sweeps(path), Mdif(str(path)).networks)


def test_citi_with_impedances_that_change_from_point_to_point(data):
    variables, second = sweeps(data / "formats/citi-mdif/test_2p_citi_3_ri.cti")[1]
    assert (variables, second.s[0, 0, 1], second.z0[2, 1]) == ({"Cm": 100}, 12.4 + 40j, 65 + 60j)


def test_citi_with_a_second_package(data):
    blocks = formats.read(data / "formats/citi-packages/data.citi").blocks
    assert (len(blocks), list(blocks[0].variables), list(blocks[0].columns)) == (
        18,
        ["L_load", "C_d2"],
        ["Mu1", "S"],
    )


def test_mdm_with_bias_around_frequency(data):
    dataset = formats.read(data / "transistor/spar_vcb025.mdm")
    first = network_of(dataset, dataset.blocks[0])
    assert (len(dataset.blocks), len(first.f)) == (37, 74)
    assert dataset.blocks[1].variables == {"vc": 0.94, "ve": 0, "vs": 0, "vb": 0.69}
    assert (first.s[0, 0, 1], first.s[0, 1, 0]) == (-2.55313e-5 + 0.0011711j, -0.0569358 + 0.000398815j)


def test_mdm_with_bias_along_the_rows(data):
    variables, device = sweeps(data / "transistor/ftfmax_vcb025.mdm")[1]
    assert (variables["vb"], variables["vc"], device.f[0], device.s[0, 1, 0]) == (
        0.69,
        0.94,
        30e9,
        0.118559 + 0.27498j,
    )


def as_rows(path):
    """Every number of a file, whatever its order and whichever variable runs along the rows."""
    rows = []
    for block in formats.read(path).blocks:
        for index, value in enumerate(block.rows):
            row = {**block.variables, block.axis: value}
            row |= {name: tuple(np.ravel(values[index])) for name, values in block.columns.items()}
            rows.append({name: np.ravel(item).tolist() for name, item in sorted(row.items())})
    return rows


@pytest.mark.parametrize("ending", [".mdm", ".cti", ".mdf"])
def test_every_mdm_file_keeps_all_its_numbers(data, tmp_path, ending):
    files = [*data.glob("transistor/*.mdm"), *data.glob("formats/mdm/*.mdm")]
    assert len(files) == 10
    for source in files:
        (there,) = vnalab.convert(source, tmp_path / f"there{ending}")
        (back,) = vnalab.convert(there, tmp_path / "back.mdm")
        assert as_rows(there) == as_rows(source), source.name
        assert as_rows(back) == as_rows(source), source.name


@pytest.mark.parametrize(("ending", "reader"), [(".cti", Citi), (".mdf", Mdif)])
def test_scikit_rf_reads_a_converted_bias_sweep(data, tmp_path, ending, reader):
    source = data / "transistor/spar_vcb025.mdm"
    theirs = reader(str(vnalab.convert(source, tmp_path / f"a{ending}")[0])).networks
    for (variables, ours), other in zip(sweeps(source), theirs, strict=True):
        assert (float(other.params["vb"]), other.s.tolist()) == (variables["vb"], ours.s.tolist())


def test_a_bias_sweep_as_touchstone_is_one_file_for_each_bias(data, cli, tmp_path):
    said = cli("convert", data / "transistor/spar_vcb025.mdm", tmp_path / "hbt.s2p")
    assert "and 36 more" in said
    assert "S_deemb" in said
    assert "! VAR vc = 0.94\n" in (tmp_path / "hbt_vb_0p69.s2p").read_text()


def test_what_holds_no_single_sweep_of_s_parameters_says_so(data):
    for name, words in {
        "transistor/spar_vcb025.mdm": "holds 37 sweeps over vc and vb",
        "transistor/fo_ib_RF.mdm": "has no S-parameters over frequency",
        "formats/citi-mdif/pna_csv_reim.csv": "has no S-parameters, only A,1, R1,1",
    }.items():
        with pytest.raises(vnalab.InputError, match=words):
            formats.read_network(data / name)
