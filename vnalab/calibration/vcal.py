"""The .vcal format: a zip of `manifest.json` and one .npy file per array. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel

from vnalab.calibration.findings import Finding, FittedValue
from vnalab.errors import InputError
from vnalab.files import MAX_FILE_BYTES, read_bytes, write_atomically
from vnalab.rf.crosstalk import Dummy
from vnalab.rf.error_models import ERROR_MODELS

if TYPE_CHECKING:
    from vnalab.calibration.calibration import Calibration

FORMAT = "vnalab calibration"
VERSION = 1


class _Manifest(BaseModel):
    method: str
    error_model: str
    z0: float
    reference_plane: str
    reference_impedance: str
    findings: tuple[Finding, ...]
    fitted: dict[str, FittedValue]
    statistics: dict[str, int | float]
    provenance: dict[str, Any]


def write(path: Path, calibration: "Calibration") -> None:
    manifest = _Manifest(
        error_model=calibration.error_terms.kind,
        **{name: getattr(calibration, name) for name in _Manifest.model_fields if name != "error_model"},
    )
    arrays: dict[str, Any] = {"frequency": calibration.frequency}
    arrays |= {f"terms/{name}": term for name, term in asdict(calibration.error_terms).items()}
    if calibration.switch_terms is not None:
        arrays["switch_terms"] = calibration.switch_terms
    arrays |= {f"traces/{name}": trace for name, trace in calibration.traces.items()}
    arrays |= {f"crosstalk/{index}": dummy.admittance for index, dummy in enumerate(calibration.dummies)}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "verdict": calibration.verdict,
        "arrays": list(arrays),
        "dummies": [{"name": dummy.name, "spacing": dummy.spacing} for dummy in calibration.dummies],
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("manifest.json", json.dumps(header | manifest.model_dump(), indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, content.getvalue())


def read(path: Path) -> dict[str, Any]:
    """The fields of a Calibration."""
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError("unpacks to more than 1 GiB")
            header = json.loads(archive.read("manifest.json"))
            if header["format"] != FORMAT:
                raise ValueError("another program's file")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, newer than this vnalab reads. Upgrade vnalab."
                )
            arrays = {
                name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                for name in header["arrays"]
            }
        dummies = tuple(
            Dummy(str(item["name"]), item["spacing"] and float(item["spacing"]), arrays[f"crosstalk/{index}"])
            for index, item in enumerate(header["dummies"])
        )
        return _assemble(_Manifest.model_validate(header), arrays) | {"dummies": dummies}
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        EOFError,
        LookupError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        raise InputError(
            f"{path} is not a vnalab calibration, or is damaged. Give a .vcal file, or solve its job or run again."
        ) from None


def _assemble(manifest: _Manifest, arrays: dict[str, Any]) -> dict[str, Any]:
    model = ERROR_MODELS[manifest.error_model]
    terms = {field.name: arrays[f"terms/{field.name}"] for field in fields(model)}
    frequency = arrays["frequency"]
    if frequency.ndim != 1 or not frequency.size or any(term.ndim < 2 for term in terms.values()):
        raise ValueError("arrays of the wrong shape")
    if any(len(array) != len(frequency) or array.dtype.kind not in "fc" for array in arrays.values()):
        raise ValueError("arrays of the wrong length or type")
    stated = {name: value for name, value in manifest if name != "error_model"}
    return stated | {
        "frequency": frequency,
        "error_terms": model(**terms),
        "switch_terms": arrays.get("switch_terms"),
        "traces": {name[7:]: trace for name, trace in arrays.items() if name.startswith("traces/")},
    }
