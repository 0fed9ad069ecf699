"""SRM: the symmetric loads, then the thru, or the network and the same loads behind it."""

from vnalab.jobs.recipe import Recipe
from vnalab.solvers.srm import BEHIND_NETWORK


def wording(recipe: Recipe) -> dict[str, str]:
    network = "half of the network" if recipe.method.name == "srm-half" else "the network"
    words = {}
    for role in recipe.roles:
        if role.transmits:
            words[role.name] = f"the {role.name}, with one probe at each end"
        elif role.name.startswith(BEHIND_NETWORK):
            load, port = role.name.removeprefix(BEHIND_NETWORK), recipe.standards[role.name].port
            words[role.name] = f"the {load} behind {network}, with port {port}'s probe"
        else:
            words[role.name] = f"the {role.name} pair, with both probes"
    return words
