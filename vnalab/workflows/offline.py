"""Work that needs no instrument: reading jobs and calibrations, correcting files, exporting runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import skrf

from vnalab.calibration.calibration import CORRECTED_MARK, Calibration, corrected_with
from vnalab.calibration.comparison import Comparison, compare_calibrations
from vnalab.errors import InputError, located
from vnalab.files import Folder, PathLike, decode, read_bytes, same_file, write_atomically
from vnalab.jobs.job import Job
from vnalab.jobs.recorded import recorded_job
from vnalab.jobs.stored import read_calibration
from vnalab.kits.kit import Kit, Settings, read_kit
from vnalab.kits.xkt import kit_from_xkt
from vnalab.rf.mixed_mode import require_pairs, write_mixed_mode
from vnalab.rf.touchstone import read_touchstone, write_touchstone
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.tables import validate


def read_job(
    path: PathLike,
    *,
    method: str | None = None,
    kit: PathLike | None = None,
    band: Sequence[str] | None = None,
) -> Job:
    """Read a job file with all that it names, or a calibration run. `method`, `kit` and `band` replace its own."""
    other_kit = None if kit is None else read_kit(kit)
    try:
        part = None if band is None else validate(Settings, {"band": band}).band
    except InputError as error:
        raise InputError(f"{error} On the command line, write --band 1GHz 14GHz.") from None
    if Path(path).is_dir():
        return CalibrationRun.open(path).job(method, other_kit, part)
    return recorded_job(read_kit(path), method, other_kit, part)


def solve(method: str, standards: Mapping[str, Mapping[str, Any]], **settings: Any) -> Calibration:
    """Solve a job given as Python values: the job file's keys, with an `skrf.Network` wherever it takes a file."""
    tables = {"standards": {name: dict(table) for name, table in standards.items()}, **settings}
    return recorded_job(Kit(tables, Folder(Path()), ""), method).solve()


def load_calibration(path: PathLike) -> Calibration:
    """Read a .vcal file, or the calibration of a finished run."""
    return CalibrationRun.open(path).calibration() if Path(path).is_dir() else read_calibration(Path(path))


def usable_calibration(source: Calibration | PathLike, force: bool) -> Calibration:
    calibration = source if isinstance(source, Calibration) else load_calibration(source)
    if calibration.verdict == "fail" and not force:
        cause = next(finding.message for finding in calibration.findings if finding.severity == "fail")
        name = "The calibration" if isinstance(source, Calibration) else source
        raise InputError(f"{name} has the verdict fail: {cause} Calibrate again, or insist with --force.")
    return calibration


def apply_to_files(
    calibration: Calibration | PathLike,
    raw_files: Sequence[PathLike],
    out: PathLike,
    *,
    a_waves: Sequence[PathLike] = (),
    switch_corrected: bool = False,
    port: int | None = None,
    dummy: str | None = None,
    mixed_mode: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write each corrected file into `out` under its own name. If any file is bad, none is written."""
    usable = usable_calibration(calibration, force)
    sources, incident = [Path(path) for path in raw_files], [Path(path) for path in a_waves]
    if incident and len(incident) != len(sources):
        raise InputError(
            f"There are {len(sources)} raw files but {len(incident)} of a waves. Give one for each."
        )
    corrected: dict[Path, skrf.Network] = {}
    for index, source in enumerate(sources):
        if is_corrected(source) and not force:
            raise InputError(
                f"{source} has been corrected by vnalab already. Give the raw file, or insist with --force."
            )
        raw, a = read_touchstone(source), read_touchstone(incident[index]) if incident else None
        with located(source):
            result = usable.apply(
                raw, a_waves=a, switch_corrected=switch_corrected, port=port, dummy=dummy, force=force
            )
            require_pairs(result.nports * mixed_mode)
        target = Path(out, source.name if result.nports == raw.nports else f"{source.stem}.s{result.nports}p")
        if any(same_file(target, path) for path in (*sources, *incident)):
            raise InputError(
                f"{target} is one of the inputs, and would be overwritten. Choose another --out."
            )
        if any(target.name.casefold() == other.name.casefold() for other in corrected):
            raise InputError(f"Two inputs would both become {target}. Correct them into separate folders.")
        corrected[target] = result
    written = list(corrected)
    for (target, result), source in zip(corrected.items(), sources, strict=True):
        write_touchstone(target, result, [f"Raw data: {source.name}"])
        if mixed_mode:
            written.append(write_mixed_mode(target, result, [f"Raw data: {source.name}"]))
    return written


def is_corrected(path: PathLike) -> bool:
    return CORRECTED_MARK in _header(path)


def _header(path: PathLike) -> str:
    return decode(read_bytes(Path(path))[:4096])


def at_port(device: skrf.Network, port: int | None) -> skrf.Network:
    """One port's reflection, if a port is named and the corrected device has several."""
    if port is None or device.nports == 1:
        return device
    if not 1 <= port <= device.nports:
        raise InputError(f"--port: the device has no port {port}. Choose from 1 to {device.nports}.")
    return device.subnetwork([port - 1])


def corrected_file(
    calibration: Calibration,
    path: PathLike,
    a_waves: PathLike | None = None,
    port: int | None = None,
    dummy: str | None = None,
) -> skrf.Network:
    """A Touchstone file, corrected now unless its header says that vnalab has done so."""
    data = read_touchstone(Path(path))
    if is_corrected(path):
        if corrected_with(calibration) not in _header(path):
            raise InputError(f"{path} was corrected by another calibration. Give that one, or the raw file.")
        return at_port(data, port)
    incident = None if a_waves is None else read_touchstone(Path(a_waves))
    with located(path):
        return calibration.apply(data, a_waves=incident, port=port, dummy=dummy)


def compare(
    first: Calibration | PathLike, second: Calibration | PathLike, *, dummy: str | None = None
) -> Comparison:
    """The worst-case |ΔS| between two calibrations of one set-up, for any passive device."""
    return compare_calibrations(usable_calibration(first, True), usable_calibration(second, True), dummy)


def import_kit(source: PathLike, out: PathLike, *, connectors: Sequence[str] = ()) -> list[str]:
    """Write a Keysight .xkt file as a kit file. Returns the labels of the standards that have no model here."""
    if Path(out).exists():
        raise InputError(f"{out} exists, and would be overwritten. Choose another --out.")
    content = read_bytes(Path(source))
    with located(source):
        text, left_out = kit_from_xkt(content, tuple(connectors))
        Kit.parse(text.encode(), Folder(Path()), "")
    write_atomically(Path(out), text)
    return left_out
