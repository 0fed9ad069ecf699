"""A calibration run as a job: Touchstone files that any tool can read, and a job file that solves the same."""

from pathlib import Path
from typing import Any

import tomlkit

from vnalab.calibration.source import Source
from vnalab.errors import InputError
from vnalab.files import read_bytes, unique_stem, write_atomically
from vnalab.jobs.job import measured_switch_terms
from vnalab.jobs.recipe import choose_recipe
from vnalab.kits.kit import KIT_VERSION
from vnalab.rf.paths import PathWaves, paths_of
from vnalab.rf.touchstone import network, write_touchstone
from vnalab.rf.waves import Waves
from vnalab.runs.calibration_run import CalibrationRun

_MARK = "# Written by vnalab export.\n"


def export_run(run: CalibrationRun, out: Path) -> Path:
    """The job is the whole kit, so that it can be solved by other methods too."""
    facts, waves, kit = run.facts, run.waves(), run.kit()
    job_file = out / "job.toml"
    if not waves:
        raise InputError(f"{run.folder} has no touchdowns yet. Go on with: vnalab resume {run.folder}")
    if job_file.exists() and not read_bytes(job_file).startswith(_MARK.encode()):
        raise InputError(f"{job_file} is not an export, and would be overwritten. Choose another --out.")
    recipe = choose_recipe(kit, facts["method"])
    source = f"Measured on {facts['analyzer']}"
    copies: set[str] = set()

    def copy_name(name: str) -> str:
        path = kit.folder.path(name)
        return f"definitions/{unique_stem(path.stem, copies)}{path.suffix}"

    tables, files = Source(kit.tables, kit.folder.contents, waves).self_contained(copy_name)
    for name, content in files.items():
        write_atomically(out / name, content)
    job: dict[str, Any] = {"version": KIT_VERSION} | tables | {"method": recipe.method.name}
    if (switch_terms := measured_switch_terms(recipe, waves)) is not None:
        job["switch_terms"] = f"raw/switch_terms.s{switch_terms.shape[-1]}p"
        frequency = next(iter(waves.values())).frequency
        comments = ["Switch terms: entry (i, j) is a_i/b_i while port j drives", source]
        write_touchstone(out / job["switch_terms"], network(frequency, switch_terms), comments)
    stems: set[str] = set()
    for name, table in job["standards"].items():
        if name in waves:
            table["measured"] = write_waves(out, unique_stem(name, stems), waves[name], source)
    write_atomically(job_file, _MARK + tomlkit.dumps(job))
    return job_file


def write_waves(folder: Path, stem: str, waves: Waves, source: str) -> dict[str, Any]:
    """Write `raw/<stem>_a` and `_b`, and return them as a job's `measured` table."""
    if isinstance(waves, PathWaves):
        paths = [
            {"ports": [i + 1, j + 1], "route": list(route)}
            | write_waves(
                folder,
                f"{stem}_path{i + 1}-{j + 1}",
                Waves(waves.frequency, waves.a[:, n], waves.b[:, n]),
                source,
            )
            for n, ((i, j), route) in enumerate(zip(paths_of(waves.ports), waves.routes, strict=True))
        ]
        return {"paths": paths}
    files = {wave: f"raw/{stem}_{wave}.s{waves.ports}p" for wave in "ab"}
    for wave, values in (("a", waves.a), ("b", waves.b)):
        comments = [
            f"Raw {wave} waves, not S-parameters: entry (i, j) is at port i while port j drives",
            source,
        ]
        write_touchstone(folder / files[wave], network(waves.frequency, values), comments)
    return files
