"""Routes and heights, checked against the travel limits. Needs no instrument, so a dry run uses it too."""

from collections.abc import Sequence

from vnalab.bench.instruments import Heights
from vnalab.bench.settings import XY, Bench, ProberSettings
from vnalab.errors import InputError

_PARK_GAP = 10e-3
# The end of the travel may be the limit switch itself.
_OFF_THE_END = 0.5e-3


def millimetres(*values: float) -> str:
    text = ", ".join(f"{value * 1e3:.3f}" for value in values)
    return f"({text}) mm" if len(values) > 1 else f"{text} mm"


def route(bench: Bench, target: XY, name: str) -> list[XY]:
    """The sideways moves to a target. The last always runs the same way, which takes up the backlash."""
    backlash = bench.stage.backlash
    for axis, value in zip("xy", target, strict=True):
        require_within_travel(bench, axis, value, name)
        require_within_travel(bench, axis, value - backlash, f"the backlash approach to {name}")
    return [(target[0] - backlash, target[1] - backlash), target] if backlash else [target]


def require_within_travel(bench: Bench, axis: str, value: float, name: str) -> None:
    low, high = getattr(bench.stage.travel, axis)
    if not low - 1e-12 <= value <= high + 1e-12:
        raise InputError(
            f"{name} is beyond travel: it needs {axis} = {millimetres(value)}, but prober.travel.{axis} in "
            f"{bench.origin} is {millimetres(low)} to {millimetres(high)}. Check the position and the site."
        )


def stated_heights(bench: Bench, site_name: str) -> Heights:
    """A site's heights from the bench file. No height is ever guessed."""
    site = bench.site(site_name)
    if site.contact_height is None or site.separation is None:
        key = "contact_height" if site.contact_height is None else "separation"
        raise InputError(f"{bench.origin}: sites.{site_name}.{key} is missing. Record it with vnalab teach.")
    heights = Heights(site.contact_height, site.contact_height - bench.stage.signs.z * site.separation)
    require_within_travel(bench, "z", heights.contact, f"the contact height of site {site_name}")
    require_within_travel(bench, "z", heights.separation, f"the separation height of site {site_name}")
    return heights


def lowest_height(stage: ProberSettings) -> float:
    up = stage.signs.z
    return up * (min(up * end for end in stage.travel.z) + _OFF_THE_END)


def park_height(stage: ProberSettings, contacts: Sequence[float]) -> float:
    """Well below all these contact heights, as far as the travel allows."""
    up = stage.signs.z
    bottom = up * lowest_height(stage)
    return up * max(bottom, min((up * contact - _PARK_GAP for contact in contacts), default=bottom))
