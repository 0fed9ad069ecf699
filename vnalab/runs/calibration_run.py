"""A calibration run: one touchdown for each standard, and those touchdowns as a job."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pydantic import TypeAdapter

from vnalab.calibration.calibration import Calibration
from vnalab.calibration.findings import Finding, Verdict
from vnalab.errors import InputError, located
from vnalab.jobs.job import Job, measured_switch_terms
from vnalab.jobs.recipe import Recipe, choose_recipe
from vnalab.jobs.recorded import fingerprints
from vnalab.jobs.stored import read_calibration, save_guarded, stored_verdict
from vnalab.kits.kit import Kit
from vnalab.rf.grid import Band
from vnalab.rf.waves import Waves
from vnalab.runs.store import Store, now, packed, put_facts, put_files

_FINDINGS = TypeAdapter(tuple[Finding, ...])


def require_waves_for(recipe: Recipe, no_switch_terms: str, ports: int) -> None:
    """Every model but that of twelve terms needs the waves that an idle port sends back."""
    method = recipe.method.name
    if not no_switch_terms or (method == "solt" and recipe.settings.terms != 8):
        return
    if method == "solt":
        remedy = f"Write terms = 12 in {recipe.kit.origin}."
    elif ports == 2:
        remedy = "Use --method solt, which takes twelve terms."
    else:
        remedy = "Name ports with receivers of their own in vna.ports, or only two and use --method solt."
    model = "eight-term solt" if method == "solt" else f"method {method}"
    raise InputError(f"{no_switch_terms}, so there are no switch terms, which {model} needs. {remedy}")


class CalibrationRun(Store):
    kind = "calibration"

    def measured_times(self) -> dict[str, str]:
        with self.transaction() as database:
            return dict(database.execute("SELECT name, time FROM touchdowns WHERE NOT discarded ORDER BY id"))

    def waves(self) -> dict[str, Waves]:
        """The touchdowns that count, by standard."""
        return {name: self.waves_of(name) for name in self.measured_times()}

    def in_air(self) -> Waves | None:
        """The latest sweep with the probes lifted."""
        try:
            stored = self.files("in air")
        except InputError:
            return None  # It only helps to name a fault, so a damaged one is done without.
        return self.unpack(stored["a"], stored["b"]) if stored else None

    def keep_in_air(self, waves: Waves, spacing: float | None) -> None:
        with self.transaction(write=True) as database:
            put_files(
                database, [("in air", wave, blob) for wave, blob in zip("ab", packed(waves), strict=True)]
            )
            put_facts(database, {"spacing_in_air": spacing})

    def add_standard(self, name: str, waves: Waves, findings: Sequence[Finding]) -> None:
        self.add_touchdown(name, waves, {"findings": [asdict(finding) for finding in findings]})

    def findings(self) -> tuple[Finding, ...]:
        """What was wrong with the touchdowns that count."""
        with self.transaction() as database:
            rows = database.execute("SELECT details FROM touchdowns WHERE NOT discarded ORDER BY id")
            return _FINDINGS.validate_python(
                [item for (details,) in rows for item in json.loads(details)["findings"]]
            )

    def job(self, method: str | None = None, kit: Kit | None = None, band: Band | None = None) -> Job:
        """By the run's own method and kit, unless others are given."""
        facts, waves, times = self.facts, self.waves(), self.measured_times()
        if not waves:
            raise InputError(f"{self.folder} has no touchdowns yet. Go on with: vnalab resume {self.folder}")
        with located(self.folder if kit else ""):
            recipe = choose_recipe(kit or self.kit(), method or facts["method"], waves).with_band(band)
        with located(self.folder):
            require_waves_for(recipe, facts.get("no_switch_terms", ""), next(iter(waves.values())).ports)
        used = {standard.name for standard in recipe.standards.values()}
        live = [finding for finding in self.findings() if finding.suspects[0] in used]
        provenance = {
            "source": str(self.folder),
            "kit": kit.origin if kit else facts["kit"],
            "sha256": fingerprints(recipe.kit),
            "measured": {standard.name: times[standard.name] for standard in recipe.standards.values()},
            "analyzer_ports": self.bench().wiring,
            **{key: facts[key] for key in ("analyzer", "prober", "sweep")},
            **({"path": facts["path"]} if "path" in facts else {}),
        }
        if unused := [name for name in waves if name not in used]:
            provenance["unused"] = unused
        return Job(
            recipe, waves, measured_switch_terms(recipe, waves), provenance, self.in_air(), tuple(live)
        )

    def finish(self, calibration: Calibration) -> Path:
        path = save_guarded(calibration, self.folder / "calibration.vcal")
        self.note(finished=now(), calibration=path.name)
        return path

    def calibration(self) -> Calibration:
        return read_calibration(self._result())

    def verdict(self) -> Verdict:
        return stored_verdict(self._result())

    def _result(self) -> Path:
        if "finished" not in (facts := self.facts):
            raise InputError(f"{self.folder} is not finished. Go on with: vnalab resume {self.folder}")
        return self.folder / Path(facts["calibration"]).name
