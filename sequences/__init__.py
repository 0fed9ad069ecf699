"""Guided procedures. Each module gives one's placements in order, with their wording."""

from vnalab.jobs.recipe import Recipe
from vnalab.sequencer.plan import Placement, placements_for
from vnalab.sequences import srm

_WORDING = {"srm": srm.wording, "srm-half": srm.wording}


def sequence_for(recipe: Recipe) -> list[Placement]:
    return placements_for(recipe, _WORDING[recipe.method.name](recipe))
