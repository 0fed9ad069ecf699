"""TRL: the thru and the reflect, then the lines from short to long, so that the probe only moves outwards."""

from vnalab.files.quantities import show
from vnalab.jobs.recipe import Recipe
from vnalab.sequences.lumped import describe


def wording(recipe: Recipe) -> dict[str, str]:
    words = {name: describe(recipe, name) for name in ("thru", "reflect")}
    lines = sorted(
        (standard.length or 0.0, name) for name, standard in recipe.standards.items() if name not in words
    )
    return words | {
        name: f"the line of {show(length, 'm')}, with one probe at each end" for length, name in lines
    }
