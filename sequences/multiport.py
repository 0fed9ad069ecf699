"""Multiport: the placements in the kit's order, each described by what it connects."""

from vnalab.jobs.recipe import Recipe


def wording(recipe: Recipe) -> dict[str, str]:
    words = {}
    for name, standard in recipe.standards.items():
        assert standard.definition is not None
        turned = (
            f", which is '{standard.turned}' with the substrate turned by 180°" if standard.turned else ""
        )
        words[name] = f"'{name}': {standard.definition.describe()}{turned}"
    return words
