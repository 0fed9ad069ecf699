"""Watching a calibration drift during a map, on a monitor standard."""

import time
from collections.abc import Callable

import numpy as np

from vnalab.bench.chuck import Chuck
from vnalab.bench.instruments import Analyzer
from vnalab.bench.settings import Bench
from vnalab.calibration.calibration import Calibration, correct
from vnalab.errors import InputError, InstrumentError, Stopped
from vnalab.kits.kit import Kit
from vnalab.rf.arrays import Complex
from vnalab.runs.map_run import MapRun
from vnalab.sequencer.events import Drifted, Listener, Notice
from vnalab.wafers.plan import DriftRules

_FUTILE_CALIBRATIONS = 3


def deviation(first: Complex, second: Complex) -> float:
    """The largest |ΔS|, leaving out the noisiest twentieth of the sweep."""
    return float(np.quantile(np.nan_to_num(np.abs(first - second), nan=9).max(axis=(1, 2)), 0.95))


def monitor_position(bench: Bench, kit: Kit, name: str) -> tuple[str, tuple[float, float]]:
    structure = kit.structure(name)
    if structure.position is None:
        raise InputError(f"{kit.origin}: the monitor '{name}' has no position. Add one, or choose another.")
    site = structure.site or kit.site
    return site, bench.locate(site, structure.position)


class DriftWatch:
    """`recalibrate` is given the number of the new calibration."""

    def __init__(
        self,
        run: MapRun,
        rules: DriftRules,
        bench: Bench,
        analyzer: Analyzer,
        chuck: Chuck,
        recalibrate: Callable[[int], Calibration],
        emit: Listener,
    ) -> None:
        self._run, self._rules, self._analyzer, self._chuck = run, rules, analyzer, chuck
        self._recalibrate, self._emit = recalibrate, emit
        self._place = monitor_position(bench, run.kit(), rules.monitor)
        self._dies_at_check, self._time_of_check = 0, time.monotonic()
        self._failures = 0

    def due(self, dies: int) -> bool:
        rules = self._rules
        by_count = rules.every is not None and dies - self._dies_at_check >= rules.every
        return by_count or (
            rules.interval is not None and time.monotonic() - self._time_of_check >= rules.interval
        )

    def check(self, number: int, calibration: Calibration, dies: int) -> bool:
        """False if the calibration had drifted; the run then has a new one, and perhaps dies to measure again."""
        rules = self._rules
        found = self._deviation(number, calibration)
        if found > rules.limit:
            # One poor touchdown must not cost a calibration.
            found = min(found, self._deviation(number, calibration))
        good = found <= rules.limit
        affected = self._run.record_check(number, found, "good" if good else rules.affected)
        self._dies_at_check, self._time_of_check = dies, time.monotonic()
        words = f"Drift on {rules.monitor}: {found:.3g}, {'within' if good else 'past'} the limit of {rules.limit:g}."
        if good:
            self._failures *= not affected
            self._emit(Notice(words))
            return True
        fate = "will be measured again" if rules.affected == "remeasure" else "are marked as drifted"
        words += f" The {affected} touchdowns since the last good check {fate}."
        if rules.action == "pause":
            raise Stopped(f"{words} Calibrate again, and give the result to resume with --cal.")
        self._failures += rules.affected == "remeasure"
        if self._failures > _FUTILE_CALIBRATIONS:
            raise InstrumentError(
                f"{words} Calibrating again has not helped. Check more often, or let the bench settle."
            )
        self._emit(Drifted(f"{words} Calibrating again."))
        fresh = self._recalibrate(number + 1)
        self._deviation(self._run.add_calibration(fresh), fresh)
        return False

    def _deviation(self, number: int, calibration: Calibration) -> float:
        """From what the calibration itself saw of the monitor, or else from the first look at it."""
        self._chuck.touch_down(*self._place, f"the monitor '{self._rules.monitor}'")
        waves = self._analyzer.acquire()
        self._chuck.confirm_unmoved()
        self._chuck.separate()
        seen, own = (
            correct(calibration.error_terms, None, waves),
            calibration.source.waves.get(self._rules.monitor),
        )
        baseline = self._run.baseline(number) if own is None else correct(calibration.error_terms, None, own)
        if baseline is None:
            self._run.set_baseline(number, baseline := seen)
        return deviation(seen, baseline)
