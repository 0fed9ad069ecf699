"""The methods with one line and lumped loads: LRM, LRMM, LRRM, TRM, SOLT and SOLR. The line comes first."""

from vnalab.jobs.recipe import Recipe


def wording(recipe: Recipe) -> dict[str, str]:
    roles = sorted(recipe.roles, key=lambda role: not role.transmits)
    return {role.name: describe(recipe, role.name) for role in roles}


def describe(recipe: Recipe, name: str) -> str:
    if next(role.transmits for role in recipe.roles if role.name == name):
        return f"the {name}, with one probe at each end"
    if name == "isolation":
        return "a pair of loads, with both probes, for the isolation"
    port = recipe.standards[name].port
    return f"the {name} pair, with both probes" if port is None else f"the {name}, with port {port}'s probe"
