"""A sequence is data: it can be listed, checked against the limits and run dry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vnalab.bench.limits import millimetres, route, stated_heights
from vnalab.bench.records import missing_guards
from vnalab.bench.settings import XY, Bench
from vnalab.errors import InputError
from vnalab.files.quantities import show
from vnalab.jobs.recipe import Recipe
from vnalab.kits.kit import Kit
from vnalab.sequencer.locating import Destination, require_reachable


@dataclass(frozen=True)
class Placement:
    """`position` is on the substrate, and `spacing` between the probes. Either may be unknown."""

    role: str
    standard: str
    site: str
    position: XY | None
    spacing: float | None
    instruction: str
    turned: bool = False
    copies: tuple[XY, ...] = ()


def placements_for(recipe: Recipe, wording: Mapping[str, str]) -> list[Placement]:
    """In the order of `wording`, which says for each role what is put under the probes.

    Placements of one spacing are kept together, so that the probes are moved by hand as seldom as possible.
    """
    placements: list[Placement] = []
    for role, what in wording.items():
        standard = recipe.standards[role]
        if any(placement.standard == standard.name for placement in placements):
            continue  # One touchdown serves every role that the standard plays.
        structure = standard.structure
        site = structure.site or recipe.kit.site
        facts = [f"'{standard.name}'"] if standard.name != role else []
        facts += [f"at {millimetres(*structure.position)}"] if structure.position else []
        facts += [f"probes {show(structure.spacing, 'm')} apart"] if structure.spacing else []
        details = f" ({', '.join(facts)})" if facts else ""
        instruction = f"Land on {what}{details}. {structure.note}".strip()
        placements.append(
            Placement(
                role,
                standard.name,
                site,
                structure.position,
                structure.spacing,
                instruction,
                bool(standard.turned),
                structure.copies,
            )
        )
    spacings = list(dict.fromkeys(placement.spacing for placement in placements))
    return sorted(placements, key=lambda placement: spacings.index(placement.spacing))


def target_of(bench: Bench, placement: Placement, copy: int = 0) -> XY:
    if placement.position is None:
        raise InputError(
            f"standards.{placement.standard}.position is missing from the kit, so the chuck cannot find it. "
            'Add position = ["0 mm", "0 mm"], or place the standards by hand with --manual.'
        )
    return bench.locate(placement.site, (placement.position, *placement.copies)[copy])


def list_moves(bench: Bench, kit: Kit, placements: Sequence[Placement]) -> list[str]:
    """What a run would do, step by step. Raises if any of it is beyond travel, or off its site."""
    lines = []
    for number, placement in enumerate(placements, 1):
        lines.append(f"{number}. {placement.role}: {placement.instruction}")
        if bench.prober is None:
            continue
        if placement.turned and placement.site in (other.site for other in placements if not other.turned):
            raise InputError(
                f"standards.{placement.standard}: a turned substrate lies elsewhere on the chuck. Teach a site for "
                'it, and name that with site = "...".'
            )
        separation, contact = _heights_in_words(bench, placement.site)
        for copy in range(1 + len(placement.copies)):
            label = f"copy {copy} of '{placement.standard}'" if copy else f"standard '{placement.standard}'"
            target = target_of(bench, placement, copy)
            require_reachable(bench, kit, Destination(placement.site, target, label, placement.spacing))
        earlier = placements[: number - 1]
        respaced = bool(earlier) and placement.spacing not in (None, earlier[-1].spacing)
        to_turn = placement.turned != (bool(earlier) and earlier[-1].turned)
        stays = bool(earlier) and earlier[-1].site == placement.site
        lines.append(f"     separate to {separation}" if stays and not to_turn else "     park")
        if respaced:
            lines += ["     wait for the operator to change the probe spacing", "     park"]
        if to_turn:
            lines.append("     wait for the operator to turn the substrate")
        waypoints = route(bench, target_of(bench, placement), placement.standard)
        lines += [f"     move to {millimetres(*waypoint)}" for waypoint in waypoints]
        if respaced or to_turn or all(item.site != placement.site for item in earlier):
            lines.append("     rise in small steps, feeling for the probes")
        lines.append(f"     contact at {contact}, and measure")
    if bench.prober is not None:
        lines += ["Finally, park.", *missing_guards(bench, (placement.site for placement in placements))]
    return lines


def _heights_in_words(bench: Bench, site: str) -> tuple[str, str]:
    if bench.site(site).station_site is not None:
        return "the station's separation height", "the station's contact height"
    heights = stated_heights(bench, site)
    return f"z = {millimetres(heights.separation)}", f"z = {millimetres(heights.contact)}"
