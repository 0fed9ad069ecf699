"""Crosstalk: the standards of LRRM, then one dummy for each device length."""

from vnalab.jobs.recipe import Recipe
from vnalab.sequences import lumped
from vnalab.solvers.crosstalk import is_dummy


def wording(recipe: Recipe) -> dict[str, str]:
    return {
        name: "the dummy, a pair of opens, with both probes" if is_dummy(name) else words
        for name, words in lumped.wording(recipe).items()
    }
