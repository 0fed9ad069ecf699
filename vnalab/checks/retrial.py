"""Solving a job again with something changed, to see how well its standards then agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vnalab.calibration.findings import Finding
from vnalab.checks.misfit import active_source_match, misfits, score
from vnalab.errors import InputError
from vnalab.rf.arrays import Complex, Mask
from vnalab.solvers.method import Method, Readings, Role

# Up to here, a short and an open look like themselves behind any offset on a wafer.
LOW_END = 5e9

# Roots have to be followed from point to point, and the multiport methods have none.
_MOST_POINTS = 400
_FEW_POINTS = 8
_OF_A_DOUBT = 400.0


@dataclass(frozen=True, eq=False)
class Mistake:
    """`mended` is the job without it. `switch_terms` are those given and the right ones, if they differ.

    One that is not `gross` is left to be weighed as a deviation.
    """

    finding: Finding
    mended: Readings
    switch_terms: tuple[Complex | None, Complex | None] | None = None
    gross: bool = True


class Retrial:
    """Only the `usable` frequencies count."""

    def __init__(self, method: Method, usable: Mask) -> None:
        self.method = method
        self._points = slice(
            None, None, 1 + len(usable) // (_FEW_POINTS if method.multiport else _MOST_POINTS)
        )
        self._usable = usable[self._points]

    def misfit(self, readings: Readings, roles: Sequence[Role], *, hints: bool = True) -> float:
        """In units of what is typical, squared."""
        few = readings.at(self._points).afresh()
        try:
            solution = self.method.solve(few)
        except InputError:
            return np.inf
        if not self._usable.any() or np.mean(active_source_match(solution)) > 0.5:
            return np.inf
        found = [item for item in misfits(few, roles, solution) if hints or item.sort != "hint"]
        # At a low end, the right standards leave no doubt about a root.
        in_doubt = few.frequency[0] <= LOW_END and any(item.kind == "root" for item in solution.findings)
        return float(np.sum(score(found, self._usable) ** 2)) + _OF_A_DOUBT * hints * in_doubt
