"""SRM: the symmetric loads, then the thru, or the network and the same loads behind it."""

from vnalab.jobs.recipe import Recipe
from vnalab.sequences.lumped import describe
from vnalab.solvers.srm import BEHIND_NETWORK


def wording(recipe: Recipe) -> dict[str, str]:
    network = "half of the network" if recipe.method.name == "srm-half" else "the network"
    words = {}
    for role in recipe.roles:
        if role.name.startswith(BEHIND_NETWORK):
            load, port = role.name.removeprefix(BEHIND_NETWORK), recipe.standards[role.name].port
            words[role.name] = f"the {load} behind {network}, with port {port}'s probe"
        else:
            words[role.name] = describe(recipe, role.name)
    return words
