"""A run's touchdowns as a job."""

from vnalab.errors import InputError, located
from vnalab.jobs.job import Job, measured_switch_terms
from vnalab.jobs.recipe import choose_recipe
from vnalab.jobs.recorded import fingerprints
from vnalab.kits.kit import Kit
from vnalab.runs.store import Run


def run_job(run: Run, method: str | None = None, kit: Kit | None = None) -> Job:
    """By the run's own method and kit, unless others are given."""
    facts, waves, times = run.facts, run.waves(), run.measured_times()
    if not waves:
        raise InputError(f"{run.folder} has no touchdowns yet. Go on with: vnalab resume {run.folder}")
    with located(run.folder if kit else ""):
        recipe = choose_recipe(kit or run.kit(), method or facts["method"], waves)
    provenance = {
        "source": str(run.folder),
        "kit": kit.origin if kit else facts["kit"],
        "sha256": fingerprints(recipe.kit),
        "measured": {standard.name: times[standard.name] for standard in recipe.standards.values()},
        "analyzer_ports": run.bench().wiring,
        **{key: facts[key] for key in ("analyzer", "prober", "sweep")},
    }
    return Job(recipe, waves, measured_switch_terms(recipe, waves), provenance)
