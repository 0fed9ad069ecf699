import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import vnalab
from tests.damage import damaged
from vnalab.formats import read_network, touchstone, touchstone_rows

F = np.array([1.5e9, 2.25e9, 40e9])
HERTZ = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
ROWS = "1.5 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8\n2.5 -0.1 0 1.5e-1 0 0 1 0.25 0\n"
CLEAN = "# GHz S RI R 50\n" + ROWS
VERSION_2 = f"""[Version] 2.0
# GHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 21_12
[Number of Frequencies] 2
[Reference] 50
50
[Network Data]
{ROWS}[End]
"""
NOISE = "1.5 0.7 0.64 69 0.38\n2.5 2.7 0.46 -33 0.40\n"
HFSS = """# GHZ S MA
1 0.5 0
! Gamma ! 0 20
! Port Impedance41.5 -1
2 0.5 0
! Gamma ! 0 40
! Port Impedance 42
! 0
"""


def read(content, name="a.s2p"):
    return read_network(Path(name), content.encode() if isinstance(content, str) else content)


def matrices(ports):
    return np.random.default_rng(ports).normal(0, 0.3, (len(F), ports, ports, 2)) @ [1, 1j]


def written(values, version, unit="GHz", form="RI", parameter="S", reference=50):
    """By the specification, and not by the library that reads it."""
    ports = values.shape[-1]
    lines = [f"# {unit} {parameter} {form} R {reference}"]
    if version == 2:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 12_21"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(F)}", "[Network Data]"]
    for frequency, matrix in zip(F, values, strict=True):
        rows = [(matrix.T if version == 1 else matrix).ravel()] if ports == 2 else matrix
        start = f"{frequency / HERTZ[unit]}"
        for part in (row[at : at + 4] for row in rows for at in range(0, len(row), 4)):
            first = {"RI": part.real, "MA": abs(part), "DB": 20 * np.log10(abs(part))}[form]
            second = part.imag if form == "RI" else np.angle(part, deg=True)
            lines.append(start + "".join(f" {a} {b}" for a, b in zip(first, second, strict=True)))
            start = ""
    return "\n".join(lines + ["[End]"] * (version == 2)) + "\n"


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize("unit", HERTZ)
@pytest.mark.parametrize("version", [1, 2])
def test_every_version_unit_and_format(version, unit, form):
    for ports in (1, 2, 3, 4, 5):
        data = read(written(matrices(ports), version, unit, form), f"a.s{ports}p" if version == 1 else "a.ts")
        np.testing.assert_allclose(data.f, F, rtol=1e-14)
        np.testing.assert_allclose(data.s, matrices(ports), atol=1e-13)


@pytest.mark.parametrize("parameter", "ZYHG")
@pytest.mark.parametrize("version", [1, 2])
def test_other_parameters_are_normalised_in_version_1_only(version, parameter):
    s = matrices(2)
    z = (np.eye(2) + s) @ np.linalg.inv(np.eye(2) - s) * (1 if version == 1 else 75)
    h = np.array([[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], np.ones(len(F))]]) / z[:, 1, 1]
    h = h.transpose(2, 0, 1)
    values = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[parameter]
    data = read(written(values, version, parameter=parameter, reference=75))
    np.testing.assert_allclose(data.s, s, atol=1e-12)
    assert (data.z0 == 75).all()


@pytest.mark.parametrize("triangle", ["Upper", "Lower"])
def test_a_triangle_is_mirrored(triangle):
    text = f"[Version] 2.1\n# GHz S RI\n[Number of Ports] 2\n[Matrix Format] {triangle}\n1 1 0 2 0 3 0\n"
    assert read(text, "a.ts").s.tolist() == [[[1, 2], [2, 3]]]


AS_SAVED = {
    **{
        encoding: ("! 25 °C, 50 µm\n" + CLEAN).replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "another code page": ("! 測定表\n" + CLEAN).encode("cp932"),
    "old line ends": CLEAN.replace("\n", "\r") + "\x1a",
    "lower case": VERSION_2.lower(),
    "upper case": VERSION_2.upper(),
    "decimal commas": CLEAN.replace("50", "50.0").replace(".", ","),
    "decimal commas and semicolons": "# GHz S RI R 50;;;\n;;;\n" + ROWS.replace(".", ",").replace(" ", ";"),
    "commas between numbers": "# GHz S RI R 50,,,\n" + ROWS.replace(" ", ","),
    "commas and spaces": "# GHz S RI R 50\n" + ROWS.replace(" ", ", "),
    "tabs and typographic signs": CLEAN.replace(" ", "\t")
    .replace(" -", " −")
    .replace("\t0\t", "\u00a00\u00a0"),
    "titles": "Thru on wafer 7\n[lot 3]\n# taken on Monday\n\n# GHz S RI R 50\nfreq re im\n\n" + ROWS,
    "options in another order": "#ri R=50,0 Ω ghz\n" + ROWS,
    "options left out": "# RI\n" + ROWS,
    "a second option line": "# GHz S RI R 50\n# GHz S RI R 75\n" + ROWS,
    "vendor comments": (
        "!Keysight,N5247B\0\0\n! Port impedance 50 ohm\n! Port Impedance 75 0 75 0\n! Gamma of the load\n"
        "! Port[3] = spare\n!freq ReS11 ImS11 ReS21 ImS21 ReS12 ImS12 ReS22 ImS22\n"
        + CLEAN.replace("\n", " ! 1 2 # [x]\n! 3 4\n")
    ),
    "wrapped rows": CLEAN.replace(" 0.5", "\n0.5"),
    "noise": CLEAN + "! noise\n" + NOISE,
    "noise from the last frequency on": CLEAN + NOISE.partition("\n")[2],
    "noise in version 2": VERSION_2.replace("[End]", f"[Noise Data]\n{NOISE}[End]"),
    "information": VERSION_2.replace(
        "[Net", "[Begin Information]\n[Maker] 1 2\n3 4 5\n[End Information]\n[Net"
    ),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_as_people_save_it(form):
    data = read(AS_SAVED[form], "Thrü 1.S2P.txt")
    assert data.f.tolist() == [1.5e9, 2.5e9]
    assert data.s.tolist() == [
        [[0.1 + 0.2j, 0.5 + 0.6j], [0.3 + 0.4j, 0.7 + 0.8j]],
        [[-0.1, 1j], [0.15, 0.25]],
    ]
    assert (data.z0 == 50).all()


def test_a_field_solver_s_port_impedances():
    assert read(HFSS, "a.s1p").z0.tolist() == [[41.5 - 1j], [42]]


FIXED = "# Hz S RI\n" + "".join(f"{n} +1.50E-003 -2.50E-003\n" for n in range(1, 9))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.s2p", "", "is empty"),
        ("a.s2p", "# GHz S RI\n", "holds no data"),
        ("a.s2p", ROWS, "no option line"),
        ("a.txt", CLEAN, "how many ports"),
        ("a.s1p", CLEAN, "line 2: 9 numbers, but a point of 1 port"),
        ("a.s4p", CLEAN, "line 3: 9 numbers follow 9"),
        ("a.s2p", "# GHz S RI\n1 0.5 0\n", "line 2: the last point has 3 numbers"),
        ("a.s2p", "# GHz S RI\n1 0.5 0\n2 0.5 0\n3 0.5 0\n", "line 3: .*port count"),
        ("a.s2p", CLEAN.replace(" 0.8\n", "\n0.8 "), "line 2: 8 numbers"),
        ("a.s2p", CLEAN.replace("1.5 0.1", "l.5 0.1"), "line 2: 'l.5' is not a number"),
        ("a.s2p", CLEAN.replace("0.25", "nan"), "2.5 GHz is not a number"),
        ("a.s2p", CLEAN + ROWS, "does not rise after 2.5 GHz"),
        ("a.s2p", CLEAN + NOISE + ROWS, "line 6: .*one sweep"),
        ("a.s2p", CLEAN + "# MHz S RI\n", "line 4: .*contradicts"),
        ("a.s2p", CLEAN.replace("RI", "RI MA"), "both 'ri' and 'ma'"),
        ("a.s2p", CLEAN.replace("GHz", "GH"), "line 1: 'gh' has no meaning"),
        ("a.s2p", CLEAN.replace("R 50", "75"), "'75' has no meaning"),
        ("a.s2p", "!Freq S11 S12 S21 S22\n" + CLEAN, "line 1 heads the columns"),
        ("a.s1p", "# S RI\n1e9 0.5 0\n", "Correct the unit"),
        ("a.s1p", "# MHz S RI\n1,000 1 0\n2,000 1 0\n", "line 2: .*decimals or thousands"),
        ("a.s1p", "# MHz S RI\n1.000 0,5 0\n", "marks thousands"),
        ("a.s1p", FIXED[:-6], "line 9: .*cut short"),
        ("a.s1p", FIXED[:-2], "line 9: .*cut short"),
        ("a.s1p", HFSS.partition("! Port Impedance 42")[0], "some of its points"),
        ("a.ts", VERSION_2.replace("[Two-Port Data Order] 21_12", ""), "whether S21 or S12"),
        ("a.ts", VERSION_2.replace("21_12", "21-12"), "21_12, 12_21"),
        ("a.ts", VERSION_2.replace("Frequencies] 2", "Frequencies] 3"), "announces 3 points"),
        ("a.ts", VERSION_2.replace("\n50\n", " 50 50\n"), "3 reference resistances"),
        ("a.ts", VERSION_2.replace("Reference", "Refrence"), "line 6: .*Did you mean 'reference'"),
        ("a.ts", VERSION_2.replace("2.0", "3.0"), r"\[Version\] 3.0"),
        ("a.ts", VERSION_2.replace("[Net", "[Mixed-Mode Order] D1,2 C1,2\n[Net"), "mixed-mode"),
        ("a.s33p", CLEAN, "33 ports, and the limit is 32"),
    ],
)
def test_what_could_be_misread_is_refused(name, text, words):
    with pytest.raises(vnalab.InputError, match=f"^{name}: .*{words}"):
        read(text, name)


def test_long_sweeps_and_their_limit(monkeypatch):
    text = "# Hz S RI\n" + "".join(f"{n} 0.5 0\n" for n in range(100_001))
    assert len(read(text, "a.s1p")) == 100_001
    for module in (touchstone, touchstone_rows):
        monkeypatch.setattr(module, "MAX_POINTS", 10_000)
    with pytest.raises(vnalab.InputError, match="more than 10,000 points"):
        read(text, "a.s1p")


@settings(max_examples=400)
@given(content=damaged(CLEAN + NOISE, VERSION_2, AS_SAVED["decimal commas"], CLEAN.replace(" S ", " Z ")))
def test_only_our_own_errors_come_out_of_a_damaged_file(content):
    with contextlib.suppress(vnalab.InputError):
        data = read(content)
        assert np.isfinite(data.s).all()
        assert (np.diff(data.f) > 0).all()
