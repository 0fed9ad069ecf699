from pathlib import Path

import numpy as np
import pytest
import skrf

import vnalab
from vnalab.files.reading import Folder
from vnalab.kits.kit import read_kit
from vnalab.kits.responses import parse_response

FREQUENCY = np.linspace(1e9, 9e9, 9)
KEYSIGHT_OPEN = {"c0": 49.433, "c1": -310.13, "c2": 23.168, "c3": -0.15966, "delay": 29.243, "loss": 2.2}


def response(table, tmp_path="."):
    return parse_response(table, Folder(tmp_path), "x").parts[0].s(FREQUENCY, 50.0)


def keysight_open_by_the_application_note():
    f, delay, loss = FREQUENCY, 29.243e-12, 2.2e9
    alpha = loss * delay / 100 * np.sqrt(f / 1e9)
    impedance = 50 + (1 - 1j) * loss / (4 * np.pi * f) * np.sqrt(f / 1e9)
    media = skrf.media.DefinedGammaZ0(
        skrf.Frequency.from_f(f, unit="Hz"),
        z0_port=50,
        z0=impedance,
        gamma=alpha + 1j * (2 * np.pi * f * delay + alpha),
    )
    c = 49.433e-15 - 310.13e-27 * f + 23.168e-36 * f**2 - 0.15966e-45 * f**3
    admittance = 2j * np.pi * f * c * 50
    end = skrf.Network(frequency=media.frequency, s=(1 - admittance) / (1 + admittance), z0=50)
    return (media.line(1, "m") ** end).s


def test_keysight_units():
    ours = response({"type": "open", "units": "keysight", **KEYSIGHT_OPEN})
    np.testing.assert_allclose(ours, keysight_open_by_the_application_note(), atol=1e-5)


def test_the_same_open_in_the_units_of_rohde_and_schwarz():
    loss = 2.2e9 * 29.243e-12 / 50 * 20 * np.log10(np.e)
    table = {
        "c0": 49.433,
        "c1": -0.31013,
        "c2": 0.023168,
        "c3": -0.00015966,
        "length": 29.243 * 0.299792458,
        "loss": float(loss),
    }
    np.testing.assert_allclose(
        response({"type": "open", "units": "rs", **table}), keysight_open_by_the_application_note(), atol=1e-5
    )


def test_thru_loss_grows_from_its_reference_frequency():
    s = response({"type": "line", "delay": "1 ps", "loss": "0.04 dB", "loss_frequency": "4 GHz"})
    np.testing.assert_allclose(20 * np.log10(np.abs(s[[0, 3, 8], 1, 0])), [-0.02, -0.04, -0.06])


def test_a_definition_file_is_renormalised(tmp_path):
    (tmp_path / "load.s1p").write_text("# GHz S RI R 75\n1 0 0\n9 0 0\n")
    np.testing.assert_allclose(response({"file": "load.s1p"}, tmp_path), 0.2)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"type": "open", "delay": 19}, "has no unit"),
        ({"type": "open", "c": "5 pH"}, "wrong unit"),
        ({"type": "open", "dealy": "1 ps"}, "Did you mean 'delay'"),
        ({"type": "load"}, "needs its resistance"),
        ({"type": "short", "r": "1 ohm"}, "has no 'r'"),
        ({"type": "line", "length": "1 mm"}, "go together"),
        ({"type": "short", "fit": ["r"]}, "cannot be fitted"),
    ],
)
def test_bad_models(table, words):
    with pytest.raises(vnalab.InputError, match=words):
        response(table)


def xkt_standard(tag, gender, values):
    return f"""<{tag}><Label>{tag[:4]} {gender}</Label><PortConnectorIDs>APC 3.5 {gender}</PortConnectorIDs>
        <MaximumFrequencyHz>9000000000</MaximumFrequencyHz><MinimumFrequencyHz>0</MinimumFrequencyHz>{values}</{tag}>"""


OPEN = """<C0>4.9433E-14</C0><C1>-3.1013E-25</C1><C2>2.3168E-35</C2><C3>-1.5966E-46</C3>
<Offset><OffsetDelay>2.9243E-11</OffsetDelay><OffsetLoss>2200000000</OffsetLoss><OffsetZ0>50</OffsetZ0></Offset>"""
XKT = f"""<?xml version="1.0"?><CalKit><CalKitLabel>85033E</CalKitLabel>
<ConnectorList><Coaxial><SystemZ0>50</SystemZ0></Coaxial></ConnectorList><StandardList>
{xkt_standard("OpenStandard", "male", OPEN)}{xkt_standard("OpenStandard", "female", "<C0>1E-14</C0>")}
{xkt_standard("FixedLoadStandard", "male", "")}{xkt_standard("SlidingLoadStandard", "male", "")}
</StandardList></CalKit>"""


def test_xkt_import(cli, tmp_path):
    source, kit = tmp_path / "85033E.xkt", tmp_path / "kit.toml"
    source.write_text(XKT, encoding="utf-16")
    assert "--connector" in cli("import-kit", source, "--out", kit, status=2)
    assert "Slid male" in cli("import-kit", source, "--out", kit, "--connector", "apc 3.5 male")
    standards = read_kit(kit).standards
    assert list(standards) == ["open", "match"]
    ours = standards["open"].definition.parts[0].s(FREQUENCY, 50.0)
    np.testing.assert_allclose(ours, keysight_open_by_the_application_note(), atol=1e-5)
    assert "overwritten" in cli("import-kit", source, "--out", kit, status=2)


def test_xml_entities_are_never_expanded(cli, tmp_path):
    (tmp_path / "a.xkt").write_text('<!DOCTYPE CalKit [<!ENTITY a "b">]><CalKit>&a;</CalKit>')
    assert "entities" in cli("import-kit", tmp_path / "a.xkt", "--out", tmp_path / "k.toml", status=2)


@pytest.mark.parametrize("method", ["lrm", "lrrm", "trm", "solt", "solr", "srm"])
def test_the_example_kit_serves_its_methods(bench, method):
    kit = Path(__file__).parents[3] / "examples" / "formfactor-101-190.toml"
    assert 3 <= len(vnalab.dry_run(bench.bench_file, kit, method, manual=True)) <= 4
