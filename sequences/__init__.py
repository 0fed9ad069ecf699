"""Guided procedures. Each module gives one's placements in order, with their wording."""

from vnalab.jobs.recipe import Recipe
from vnalab.sequencer.plan import Placement, placements_for
from vnalab.sequences import crosstalk, lumped, multiport, srm, trl

_WORDING = {
    **dict.fromkeys(("srm", "srm-half"), srm.wording),
    **dict.fromkeys(("lrm", "lrmm", "lrrm", "trm", "solt", "solr"), lumped.wording),
    **dict.fromkeys(("trl", "multiline-trl"), trl.wording),
    **dict.fromkeys(("non-leaky", "half-leaky", "full-leaky"), multiport.wording),
    "crosstalk": crosstalk.wording,
}


def sequence_for(recipe: Recipe) -> list[Placement]:
    return placements_for(recipe, _WORDING[recipe.method.name](recipe))
