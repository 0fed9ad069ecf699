import json
import zipfile

import pytest

import vnalab
from tests.synthetic import Setup


@pytest.fixture
def saved(tmp_path):
    Setup().solve("trm").save(tmp_path / "a.vcal")
    return tmp_path / "a.vcal"


@pytest.mark.parametrize("fraction", [0, 0.1, 0.5, 0.99])
def test_a_truncated_file_is_refused_and_left_alone(saved, fraction):
    content = saved.read_bytes()
    saved.write_bytes(content := content[: int(len(content) * fraction)])
    with pytest.raises(vnalab.InputError, match="damaged"):
        vnalab.load_calibration(saved)
    assert saved.read_bytes() == content


def test_a_newer_version_asks_for_an_upgrade(saved):
    with zipfile.ZipFile(saved) as archive:
        manifest = json.loads(archive.read("manifest.json"))
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest | {"version": manifest["version"] + 1}))
    content = saved.read_bytes()
    with pytest.raises(vnalab.InputError, match="Upgrade vnalab"):
        vnalab.load_calibration(saved)
    assert saved.read_bytes() == content


@pytest.mark.parametrize(
    ("offset", "value"), [(6, 99), (8, 1), (10, 8), (10, 12), (10, 14), (10, 99), (45, 255)]
)
def test_a_damaged_directory_entry_is_refused(saved, offset, value):
    content = bytearray(saved.read_bytes())
    content[content.index(b"PK\x01\x02") + offset] = value
    saved.write_bytes(content)
    with pytest.raises(vnalab.InputError, match="damaged"):
        vnalab.load_calibration(saved)


def test_error_terms_are_never_interpolated(saved):
    other = Setup([1e9, 2.5e9])
    with pytest.raises(vnalab.InputError, match="never interpolated"):
        vnalab.load_calibration(saved).apply(other.raw(other.device))
