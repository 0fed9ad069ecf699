"""The guided calibration: prompt, touch down, store, solve what can be solved, and again."""

from collections.abc import Sequence
from dataclasses import replace

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Analyzer, is_simulated
from vnalab.bench.settings import Bench
from vnalab.calibration.calibration import Calibration
from vnalab.calibration.findings import Finding
from vnalab.errors import InputError, MissingStandard, Stopped, did_you_mean
from vnalab.jobs.preview import preview
from vnalab.jobs.recipe import Recipe
from vnalab.quantities import show
from vnalab.runs.calibration_run import CalibrationRun
from vnalab.sequencer.events import Found, Listener, Measured, Notice, PartlySolved, Solved
from vnalab.sequencer.operator import Operator, Prompt
from vnalab.sequencer.plan import Placement, target_of


class CalibrationSequencer:
    """`chuck` is None on a manual station. What is done and what is left is always read from the run."""

    def __init__(
        self,
        run: CalibrationRun,
        recipe: Recipe,
        placements: Sequence[Placement],
        bench: Bench,
        analyzer: Analyzer,
        chuck: Chuck | None,
        operator: Operator,
        emit: Listener,
    ) -> None:
        self._run, self._recipe, self._placements, self._bench = run, recipe, placements, bench
        self._analyzer, self._chuck = analyzer, chuck
        self._operator, self._emit = operator, emit
        self._said: set[str] = set()
        # With one spacing the probes were set before the run. With several, they could be at any.
        spacings = {placement.spacing for placement in placements} - {None}
        self._spacing = spacings.pop() if len(spacings) == 1 else None
        self._turned = (
            None if any(placement.turned for placement in placements) and run.measured_times() else False
        )

    def probes_are_at(self, spacing: float | None) -> None:
        self._spacing = spacing or self._spacing

    def run(self) -> Calibration:
        outcome = self._solve() if self._run.measured_times() else None
        while True:
            measured = self._run.measured_times()
            placement = next((item for item in self._placements if item.standard not in measured), None)
            if placement is None:
                failed = not isinstance(outcome, Calibration) or outcome.verdict == "fail"
                text = (
                    "The calibration has failed. Redo a standard, or finish."
                    if failed
                    else "Finish and save."
                )
                if self._agreed(Prompt(f"All standards are measured. {text}", routine=True)):
                    break
            elif self._agreed(self._prompt_for(placement)):
                self._measure(placement)
                outcome = self._solve()
        if isinstance(outcome, Calibration):
            return outcome
        assert outcome is not None, "with every standard measured, a solve succeeds or raises"
        outcome.add_note(
            f"The touchdowns are kept. Measure one again with: vnalab resume {self._run.folder} --redo NAME"
        )
        raise outcome

    def _prompt_for(self, placement: Placement) -> Prompt:
        if self._chuck is None:
            return Prompt(f"Lift the probes. {placement.instruction}", False, placement.standard)
        tasks = []
        if placement.spacing is not None and placement.spacing != self._spacing:
            tasks.append(f"Move the second probe to a spacing of {show(placement.spacing, 'm')}.")
        if placement.turned != self._turned:
            way = "turned by 180°" if placement.turned else "the usual way round"
            tasks.append(f"Lay the substrate {way}, against the stops of site '{placement.site}'.")
        if tasks:
            # The simulator has hands of its own, so there this prompt guards nothing.
            text = f"The chuck is separated. {' '.join(tasks)} Next: {placement.role}."
            return Prompt(text, is_simulated(self._analyzer), placement.standard)
        return Prompt(f"Next: {placement.role}. {placement.instruction}", True, placement.standard)

    def _agreed(self, prompt: Prompt) -> bool:
        """False if the operator chose another standard, which is then pending again."""
        measured = list(self._run.measured_times())
        answer = self._operator.ask(replace(prompt, measured=tuple(measured)))
        if answer.action == "proceed":
            return True
        if answer.action == "stop":
            raise Stopped("Stopped by the operator.")
        if not prompt.routine:
            # They may have begun to move the probe or the substrate.
            self._spacing = None
            self._turned = None if any(placement.turned for placement in self._placements) else False
        name = measured[-1] if answer.action == "back" and measured else answer.standard or ""
        try:
            self._run.discard(
                standard_named(name, [item for item in self._placements if item.standard in measured])
            )
        except InputError as error:
            self._emit(Notice(str(error) if measured else "Nothing has been measured yet."))
        return False

    def _measure(self, placement: Placement) -> None:
        if self._chuck is None:
            waves = self._analyzer.acquire()
        else:
            self._spacing, self._turned = placement.spacing or self._spacing, placement.turned
            target = target_of(self._bench, placement)
            self._chuck.touch_down(placement.site, target, f"standard '{placement.standard}'")
            waves = self._analyzer.acquire()
            # Waves taken while the stage reset or slipped are not this standard's.
            self._chuck.confirm_unmoved()
        self._run.add_touchdown(placement.standard, waves, {})
        if self._chuck is not None:
            self._chuck.separate()
        done, total = len(self._run.measured_times()), len(self._placements)
        self._emit(Measured(f"[{done}/{total}] {placement.standard} measured", placement, waves, done, total))

    def _solve(self) -> Calibration | InputError | None:
        try:
            calibration = self._run.job().solve()
        except MissingStandard:
            self._report_partly_solved()
            return None
        except InputError as error:
            self._emit(Found(str(error), Finding("fail", str(error))))
            return error
        if len(self._run.measured_times()) < len(self._placements) and calibration.verdict != "fail":
            # Warnings would be about what the remaining standards are there to cure.
            self._emit(PartlySolved("solved provisionally, from the standards so far"))
            return calibration
        if self._recipe.method.multiport:
            self._report_partly_solved()
        self._emit(Solved(f"solved: verdict {calibration.verdict}", calibration))
        for finding in calibration.findings:
            self._emit(Found(finding.message, finding))
        return calibration

    def _report_partly_solved(self) -> None:
        results, findings = preview(self._recipe, self._run.waves())
        for result in results:
            if result not in self._said:
                self._said.add(result)
                self._emit(PartlySolved(result))
        for finding in findings:
            self._emit(Found(finding.message, finding))


def standard_named(name: str, placements: Sequence[Placement]) -> str:
    """The standard that a user means by its own name or by its role."""
    names = {item.role: item.standard for item in placements} | {
        item.standard: item.standard for item in placements
    }
    if name not in names:
        raise InputError(f"There is no standard '{name}' to redo. {did_you_mean(name, names)}")
    return names[name]
