"""The value that a wrong definition should have, found by putting other values into the job itself.

A grossly wrong one distorts the error terms so much that a rehearsal with those terms misjudges it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vnalab.calibration.findings import Finding
from vnalab.checks.catalogue import Catalogue
from vnalab.checks.deviations import Deviation
from vnalab.checks.faults import Fault
from vnalab.checks.retrial import Mistake, Retrial
from vnalab.checks.wording import definition_in_words
from vnalab.kits.models import Model
from vnalab.kits.responses import Response
from vnalab.rf.arrays import Real
from vnalab.solvers.method import Readings, Role

# Delays in periods of the highest frequency, and reactances in units of a typical fault.
_DELAYS = np.arange(-8, 25) / 8
MOST_TURNS = 6
_DELAYS_OF_A_LINE = np.linspace(-MOST_TURNS, MOST_TURNS, 61)
_REACTANCES = np.arange(-4, 5) * 2.0
_FAR_BETTER = 50.0
_EXPLAINED = 100.0
_BROKEN = 1e9


class DefinitionSearch:
    def __init__(self, readings: Readings, roles: Sequence[Role], retrial: Retrial) -> None:
        self._readings, self._roles, self._retrial = readings, roles, retrial

    def polished(self, rivals: Sequence[Fault]) -> Fault:
        """The first, or whichever other value of the same definition fits better."""
        first = rivals[0]
        if not self._is_a_key(first.deviation):
            return first
        found = [
            self._best_between(deviation, amount / 2, 2 * amount)
            for deviation, amount in rivals
            if deviation.roles == first.deviation.roles and self._is_a_key(deviation)
        ]
        misfit, best = min(found, key=lambda item: item[0])
        return best if misfit < self._misfit(first) / 2 else first

    def gross_mistake(self, catalogue: Catalogue) -> Mistake | None:
        """One offset or reactance with which the standards agree, where now they do not at all."""
        found = []
        for deviation, _ in catalogue.faults():
            if self._is_a_key(deviation) and len(amounts := self._amounts(deviation)):
                start = min(amounts, key=lambda amount: self._misfit(Fault(deviation, amount)))
                step = amounts[1] - amounts[0]
                found.append(self._best_between(deviation, start - step, start + step))
        if not found:
            return None
        least = min(misfit for misfit, _ in found)
        # Of those that fit alike, an offset that was left out is likelier than one that is not there.
        misfit, fault = min(
            found, key=lambda item: (item[0] > 2 * least + 1, not _adds_an_offset(item[1]), item[0])
        )
        if not misfit < min(self._retrial.misfit(self._readings, self._roles) / _FAR_BETTER, _EXPLAINED):
            return None
        advice = "Check that against the kit's data sheet, and that it is the right standard."
        message = f"{definition_in_words(fault, self._readings)} {advice}"
        return Mistake(Finding("warn", message, fault.deviation.roles, (), "definition"), self._with(fault))

    def _is_a_key(self, deviation: Deviation) -> bool:
        if deviation.cause != "definition" or deviation.value is None or deviation.value.key is None:
            return False
        first, *others = self._readings.definition(deviation.roles[0]).parts
        return len(deviation.roles) == 1 and not others and isinstance(first, Model)

    def _amounts(self, deviation: Deviation) -> Real:
        assert deviation.value is not None
        if deviation.value.quantity == "delay":
            return np.asarray(_DELAYS_OF_A_LINE / self._readings.frequency[-1])
        if deviation.value.key == "delay":
            return np.asarray(_DELAYS / self._readings.frequency[-1])
        return _REACTANCES * deviation.scale if deviation.value.key in ("c", "l") else np.zeros(0)

    def _best_between(self, deviation: Deviation, one: float, other: float) -> tuple[float, Fault]:
        from scipy.optimize import minimize_scalar

        def at(part: float) -> Fault:
            return Fault(deviation, float(one + part * (other - one)))

        best = minimize_scalar(lambda part: self._misfit(at(part)), bounds=(0, 1), options={"xatol": 0.001})
        return float(best.fun), at(best.x)

    def _misfit(self, fault: Fault) -> float:
        return min(self._retrial.misfit(self._with(fault), self._roles), _BROKEN)

    def _with(self, fault: Fault) -> Readings:
        readings, name, value = self._readings, fault.deviation.roles[0], fault.deviation.value
        (model,) = readings.definition(name).parts
        assert value is not None
        assert value.key is not None
        assert isinstance(model, Model)
        changes: dict[str, float | None] = {value.key: value.stated + fault.amount}
        if value.key == "delay":
            changes["length"] = None
        definition = Response((model.model_copy(update=changes),))
        standard = replace(readings.standards[name], definition=definition)
        return replace(readings, standards={**readings.standards, name: standard})


def _adds_an_offset(fault: Fault) -> bool:
    value = fault.deviation.value
    return value is not None and value.quantity == "offset" and not value.stated and fault.amount > 0
