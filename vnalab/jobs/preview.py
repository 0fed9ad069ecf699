"""What can be solved before all the standards are in."""

from collections.abc import Mapping

import numpy as np

from vnalab.jobs.job import measured_switch_terms, readings_of
from vnalab.jobs.recipe import Recipe
from vnalab.rf.arrays import Complex
from vnalab.rf.waves import Waves
from vnalab.solvers.boxes import one_port_boxes
from vnalab.solvers.method import Readings
from vnalab.solvers.mobius import point, through
from vnalab.solvers.multiport import known_at_spots, model_of
from vnalab.solvers.planning import determine


def preview(recipe: Recipe, waves: Mapping[str, Waves]) -> list[str]:
    """The terms known so far, in words."""
    readings = readings_of(recipe, waves)
    if recipe.method.multiport:
        model = model_of(recipe.method.name, readings)
        known = known_at_spots(
            list(readings.standards.values()), readings.frequency, recipe.settings.z0, model.ports
        )
        return [str(determine(model, known))]
    with np.errstate(all="ignore"):
        results = [line for port in (1, 2) if (line := _one_port_terms(recipe, readings, port))]
        if (terms := measured_switch_terms(recipe, waves)) is not None:
            results.append(
                f"switch terms: forward {_level(terms[:, 1, 0])}, reverse {_level(terms[:, 0, 1])}"
            )
    return results


def _one_port_terms(recipe: Recipe, readings: Readings, port: int) -> str | None:
    """Three roughly known loads give a provisional one-port calibration, enough to spot a bad cable."""
    known = {
        role.name: standard.definition or standard.estimate
        for role in recipe.roles
        if role.group == "loads"
        and (standard := readings.standards.get(role.name))
        and port in readings.ports(role.name)
    }
    pairs = [
        (
            point(readings.reflection(response.as_first_guess(recipe.settings.z0), port)),
            point(readings.reading(name, port)),
        )
        for name, response in known.items()
        if response
    ]
    if len(pairs) < 3:
        return None
    box = one_port_boxes(through(*zip(*pairs, strict=True)))
    return (
        f"port {port}, provisional: directivity {_level(box.directivity / box.reflection_tracking)}, "
        f"source match {_level(box.source_match)}, tracking {_level(box.reflection_tracking)}"
    )


def _level(term: Complex) -> str:
    return f"{20 * np.log10(np.median(np.abs(term))):.0f} dB"
