"""What holds for every format: exact numbers, users' spellings, and a clear refusal of all else."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
import skrf
from skrf.io.citi import Citi
from skrf.io.mdif import Mdif

import vnalab
from tests.synthetic import Setup, job_for, network
from vnalab import formats
from vnalab.formats.datasets import Block, Dataset

CITI = """CITIFILE A.01.01
NAME RAW_DATA
VAR FREQ MAG 2
DATA S[1,1] RI
DATA S[2,1] DBANGLE
DATA S[1,2] MAGANGLE
DATA S[2,2] RI
SEG_LIST_BEGIN
SEG 1e9 2e9 2
SEG_LIST_END
""" + "".join(f"BEGIN\n{pair}\n{pair}\nEND\n" for pair in ("0.1,0.2", "20,90", "0.5,180", "0.3,-0.4"))
MDIF = """VAR Vg = 0.5
BEGIN ACDATA
% F n11x n11y n12x n12y n21x n21y n22x n22y
# GHz S RI R 50
1 0.1 0.2 -0.5 0 0 10 0.3 -0.4
2 0.1 0.2 -0.5 0
  0 10 0.3 -0.4
END
"""
MDM = """! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  vg V G GROUND SMU1 0.001 CON 0.5
  f F LIN 1 1e+009 2e+009 2 1e+009
 ICCAP_OUTPUTS
  s S G D GROUND NWA M
END_HEADER
BEGIN_DB
 ICCAP_VAR vg 0.5
 #f R:s(1,1) I:s(1,1) R:s(1,2) I:s(1,2) R:s(2,1) I:s(2,1) R:s(2,2) I:s(2,2)
 1e+009 0.1 0.2 -0.5 0 0 10 0.3 -0.4
 2e+009 0.1 0.2 -0.5 0 0 10 0.3 -0.4
END_DB
"""
PNA = """!CSV A.01.01
BEGIN CH1_DATA
Freq(Hz),S21(DB),S21(DEG),S11(REAL),S11(IMAG),S22(REAL),S22(IMAG),S12(REAL),S12(IMAG)
1000000000,20,90,0.1,0.2,0.3,-0.4,-0.5,0
2000000000,20,90,0.1,0.2,0.3,-0.4,-0.5,0
END
"""
ZVA = """# Version 1.00
freq[Hz];re:Trc1_S11;im:Trc1_S11;Trc2_S21[dB];Trc5_S21[°];re:Trc3_S12;im:Trc3_S12;re:Trc4_S22;im:Trc4_S22;
1E9;0.1;0.2;20;90;-0.5;0;0.3;-0.4;
2E9;0.1;0.2;20;90;-0.5;0;0.3;-0.4;
"""
SAMPLES = {"a.cti": CITI, "a.mdf": MDIF, "a.mdm": MDM, "pna.csv": PNA, "zva.csv": ZVA}
EXPECTED = [[0.1 + 0.2j, -0.5], [10j, 0.3 - 0.4j]]
SPELLINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "marked": lambda text: text.encode("utf-8-sig"),
    "wide": lambda text: text.encode("utf-16"),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "lower case": lambda text: text.lower().replace("r:", "R:").replace("i:s", "I:s").encode(),
    "titled": lambda text: f"Lot 7, wafer 3\n{text}".encode(),
}


def read(name, text):
    return formats.read_network(Path(name), text if isinstance(text, bytes) else text.encode())


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_in_each_spelling_and_under_any_name(name, spelling):
    for called in (name, "data.txt"):
        result = read(called, SPELLINGS[spelling](SAMPLES[name]))
        assert result.f.tolist() == [1e9, 2e9]
        np.testing.assert_allclose(result.s, [EXPECTED] * 2, atol=1e-14)


@pytest.mark.parametrize("name", ["a.mdf", "a.mdm", "zva.csv"])
def test_decimal_commas(name):
    np.testing.assert_allclose(read(name, SAMPLES[name].replace(".", ",")).s[0], EXPECTED, atol=1e-14)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_is_cut_anywhere_is_refused_or_right(name):
    text = SAMPLES[name]
    for length in range(len(text)):
        try:
            result = read(name, text[:length])
        except vnalab.InputError:
            continue
        np.testing.assert_allclose(result.s, [EXPECTED] * len(result.f), atol=1e-14)
        assert len(result.f) == 2 or name == "zva.csv"


@pytest.mark.parametrize("name", SAMPLES)
def test_fuzzed_files_give_a_result_or_a_message(name, tmp_path):
    chance, words = random.Random(1), re.findall(r"\s+|[^\s,;]+|.", SAMPLES[name])
    extras = [
        *words,
        "nan",
        "1e999",
        "-1",
        "0",
        "999999999",
        "\0",
        '"',
        "S[99,99]",
        "S[0,0]",
        "PortZ[1]",
        "SYNC",
    ]
    outcomes = set()
    for _ in range(600):
        changed = words.copy()
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(changed))
            changed[at : at + chance.randint(0, 2)] = chance.choices(extras, k=chance.randint(0, 2))
        try:
            dataset = formats.read(Path(name), "".join(changed).encode())
            outcomes.add(
                len(formats.as_bytes(Path(chance.choice(["b.ts", "b.cti", "b.mdf", "b.mdm"])), dataset)) > 0
            )
        except vnalab.InputError as error:
            outcomes.add(str(error).endswith((".", "?", "OUT.ts")) and None)
    assert outcomes == {True, None}


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("a.cti", "SEG_LIST_BEGIN\nSEG 1e9 2e9 2\nSEG_LIST_END\n", "", "does not list the values"),
        ("a.cti", "RAW_DATA", "FORMATTED", "formatted traces"),
        ("a.cti", "CITIFILE", f"{CITI}CITIFILE", "several packages"),
        ("a.cti", "MAG 2", "MAG 999999999", "line 3: '999999999' is no count"),
        ("a.cti", "S[1,2]", "Q", "lacks S12"),
        ("a.mdf", "# GHz S RI R 50\n", "", "needs one option line"),
        ("a.mdf", "1 0.1 0.2 ", "1 0.1 ", "line 5: has 13 numbers"),
        ("a.mdm", "CON 0.5", "CON 0.6", "vg in this block is not what the header makes it"),
        ("a.mdm", "CON 0.5", "LIN 2 0.5 0.6 2 0.1", "has 1 blocks, but its header makes 2"),
        ("a.mdm", "2e+009 2 1e+009", "3e+009 3 1e+009", "has 2 rows, but the header makes 3"),
        ("pna.csv", "S21(DEG)", "S31(DEG)", "no phase for S21"),
        ("zva.csv", "re:Trc3_S12", "re:Trc3_S11", "two different traces are called S11"),
    ],
)
def test_what_could_be_misread_is_refused(name, old, new, words):
    with pytest.raises(vnalab.InputError, match=f"^{name}: .*{words}"):
        read(name, SAMPLES[name].replace(old, new))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.s2p", b"PK\x03\x04", "Excel workbook"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "a MATLAB file"),
        ("a.ntwk", b"\x80\x04\x95", "a Python pickle"),
        ("a.csa", b"\x01\x02", "a Keysight analyzer's state"),
        ("a.xyz", b"1 2 3\n", "no format that vnalab reads"),
        ("a.csv", b"a,b\n1,2\n", "no CSV export of a PNA"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, words):
    with pytest.raises(vnalab.InputError, match=words):
        read(name, content)


def random_network(ports, z0=50):
    numbers = np.random.default_rng(ports).normal(size=(5, ports, ports, 2)) @ [1, 1j]
    return skrf.Network(
        frequency=skrf.Frequency.from_f(np.geomspace(1e7, 1.1e11, 5), unit="Hz"), s=numbers, z0=z0
    )


def by_scikit_rf(path):
    if path.suffix in (".cti", ".mdf"):
        return (Citi if path.suffix == ".cti" else Mdif)(str(path)).networks[0]
    result = skrf.Network()
    result.read_touchstone(path)
    return result


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("ending", [".sNp", ".ts", ".cti", ".mdf", ".mdm"])
def test_what_is_written_is_read_back_exactly_and_by_scikit_rf(ending, ports, tmp_path):
    data, path = random_network(ports), tmp_path / f"a{ending.replace('N', str(ports))}"
    formats.write(path, data, ["20° at 5 µm\nEND"])
    assert "20 deg at 5 um END" in path.read_text(encoding="ascii")
    for reader in (formats.read_network, by_scikit_rf)[: 1 if ending == ".mdm" else 2]:
        result = reader(path)
        assert (result.f.tolist(), result.s.tolist()) == (data.f.tolist(), data.s.tolist())


@pytest.mark.parametrize("z0", [75, [50, 75], np.linspace([40 + 1j, 60], [45, 70 - 3j], 5)])
@pytest.mark.parametrize("ending", [".s2p", ".ts", ".cti", ".mdf"])
def test_reference_impedances_are_kept(ending, z0, tmp_path):
    data = random_network(2, z0)
    formats.write(tmp_path / f"a{ending}", data)
    result = formats.read_network(tmp_path / f"a{ending}")
    assert (result.z0.tolist(), result.s.tolist()) == (data.z0.tolist(), data.s.tolist())
    with pytest.raises(vnalab.InputError, match="MDM states no reference impedance"):
        formats.write(tmp_path / "a.mdm", data)


def test_port_impedances_as_scikit_rf_writes_them(tmp_path):
    data = random_network(2, [50 + 2j, 75])
    data.write_touchstone(str(tmp_path / "a.s2p"), write_z0=True)
    assert formats.read_network(tmp_path / "a.s2p").z0.tolist() == data.z0.tolist()


def swept(places, device):
    blocks = [
        Block(
            place, "freq", device.f, {"id": np.full(len(device.f), 0.01 * n), "S": device.s * (1 - 0.1 * n)}
        )
        for n, place in enumerate(places)
    ]
    return Dataset(blocks)


def test_an_mdm_header_says_what_its_blocks_hold():
    places = [
        {"vg": vg, "vd": vd, "vs": 1 - 2 * vg, "T": 300.0} for vg in (0.5, 0.25) for vd in (1.0, 2.0, 4.0)
    ]
    text = formats.as_bytes(Path("a.mdm"), swept(places[::2] + places[1::2], random_network(2))).decode()
    assert {"T CON 300.0", "vs SYNC -2.0 1.0 vg", "vd LIST 1 3 1.0 4.0 2.0", "vg LIST 2 2 0.5 0.25"} < set(
        map(str.strip, text.splitlines())
    )
    assert re.findall(r"USER_VAR vd (\S+)", text) == ["1.0", "4.0", "2.0"] * 2


@pytest.mark.parametrize("ending", [".cti", ".mdm"])
def test_sweeps_that_are_no_grid_need_mdif(ending):
    dataset = swept([{"a": 1.0, "b": 1.0}, {"a": 1.0, "b": 2.0}, {"a": 2.0, "b": 1.0}], random_network(2))
    with pytest.raises(vnalab.InputError, match=r"no full grid.*\.mdf"):
        formats.as_bytes(Path(f"a{ending}"), dataset)
    assert len(formats.read(Path("a.mdf"), formats.as_bytes(Path("a.mdf"), dataset)).blocks) == 3


@pytest.mark.parametrize("ending", [".cti", ".mdf", ".mdm"])
def test_a_job_and_a_bias_sweep_in_another_format(ending, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    setup = Setup(np.linspace(1e9, 40e9, 20))
    formats.write(Path(f"sw{ending}"), network(setup.f, setup.pair(*setup.switch_terms[::-1]).s[:, :, ::-1]))
    job = f'method = "solt"\nswitch_terms = "sw{ending}"\n'
    for name, table in job_for(setup, "solt")[0].items():
        formats.write(Path(name + ending), table["measured"])
        formats.write(Path(f"{name}_is{ending}"), table["definition"])
        job += f'[standards.{name}]\nmeasured = "{name}{ending}"\ndefinition = {{ file = "{name}_is{ending}" }}\n'
    Path("job.toml").write_text(job)
    cli("solve", "job.toml", "--out", "a.vcal")
    truth = swept([{"vg": 0.1}, {"vg": 0.2}], setup.device)
    raw = [
        Block(
            item.variables,
            "freq",
            setup.f,
            item.columns | {"S": setup.raw(network(setup.f, item.columns["S"])).s},
        )
        for item in truth.blocks
    ]
    formats.write(Path(f"dut{ending}"), Dataset(raw))
    cli("apply", "a.vcal", f"dut{ending}", "--out", "out")
    for found, true in zip(formats.read(Path(f"out/dut{ending}")).blocks, truth.blocks, strict=True):
        assert found.variables == true.variables
        assert np.abs(found.columns["S"] - true.columns["S"]).max() < 1e-9
        assert (found.columns["id"] == true.columns["id"]).all()
    assert "corrected by vnalab already" in cli(
        "apply", "a.vcal", f"out/dut{ending}", "--out", "again", status=2
    )
    assert "pass" in cli("verify", "a.vcal", f"thru{ending}", "--reference", f"thru_is{ending}")
