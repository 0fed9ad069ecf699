"""Sites as surfaces: how far each reaches, and what else may lie under the probes. Needs no instrument."""

import math
from collections.abc import Sequence

from vnalab.bench.limits import millimetres
from vnalab.bench.settings import XY, Bench, Extent
from vnalab.errors import InputError
from vnalab.files.quantities import show

# No calibration substrate reaches further than this from a point on it.
LARGEST_SUBSTRATE = 35e-3


def rectangle_around(points: Sequence[complex], margin: complex) -> Extent:
    xs = [point.real for point in points]
    ys = [point.imag for point in points]
    return Extent.model_construct(
        x=(min(xs) - margin.real, max(xs) + margin.real), y=(min(ys) - margin.imag, max(ys) + margin.imag)
    )


def describe(extent: Extent) -> str:
    if extent.x is None or extent.y is None:
        return f"a disc of {millimetres(extent.diameter or 0)} around {millimetres(*extent.centre)}"
    return f"x within {millimetres(*extent.x)} and y within {millimetres(*extent.y)}"


def covers(bench: Bench, name: str, target: XY) -> bool:
    """Whether the probes are known to be over a site, with the chuck at `target`."""
    site = bench.site(name)
    if site.origin is None or site.extent is None:
        return False
    return bool(site.extent.holds(bench.under_probe(name, target)))


def require_on_site(bench: Bench, site: str, target: XY, name: str, spacing: float | None = None) -> None:
    """Both probes must be over the site. The second may be on either side of the first."""
    extent = bench.site(site).extent
    if extent is None or bench.site(site).origin is None:
        return
    x, y = target
    if not covers(bench, site, target):
        point = bench.under_probe(site, target)
        where = f"{name} is at {millimetres(point.real, point.imag)}"
    elif spacing and not any(covers(bench, site, (x + way * spacing, y)) for way in (1, -1)):
        where = f"{name} has its second probe {show(spacing, 'm')} away"
    else:
        return
    raise InputError(
        f"{where}, which is not on site '{site}': sites.{site}.extent in {bench.origin} is "
        f"{describe(extent)}. Check the position, its unit and the site, or widen the extent."
    )


def other_sites_at(bench: Bench, own: str, target: XY) -> list[str]:
    """The other sites that are, or for want of an extent may be, under the probes."""
    mine, found = bench.site(own), []
    for name, other in bench.sites.items():
        if name == own or other.origin is None:
            continue
        distance = math.dist(target, other.origin)
        if other.extent is not None:
            is_there = covers(bench, name, target)
        elif mine.origin is None:
            is_there = distance < LARGEST_SUBSTRATE
        elif mine.extent is None:
            is_there = distance < math.dist(target, mine.origin)
        else:
            is_there = distance < LARGEST_SUBSTRATE and covers(bench, own, other.origin)
        if is_there:
            found.append(name)
    return found


def require_square(bench: Bench, site: str, spacing: float | None, name: str) -> None:
    """Rotation is corrected for port 1's probe only. The farthest one lands beside where it should."""
    settings = bench.site(site)
    askew = (settings.rotation + 45) % 90 - 45
    miss = abs((spacing or 0.0) * math.sin(math.radians(askew)))
    if spacing and miss > settings.pad_margin:
        allowed = math.degrees(math.asin(settings.pad_margin / spacing))
        raise InputError(
            f"Site '{site}' lies {abs(askew):.3g}° askew, so on {name} the probe that is {show(spacing, 'm')} "
            f"away would land {show(miss, 'm', 3)} beside its pad's centre. Turn theta, or the substrate, to "
            f"within {allowed:.2g}°, and teach the site again. For wider pads, raise sites.{site}.pad_margin "
            f"in {bench.origin}."
        )
