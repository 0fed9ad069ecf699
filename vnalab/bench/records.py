"""A site's record of teaching, which tells a taught number from an edited or an outdated one."""

from collections.abc import Iterable

from vnalab.bench.settings import Bench, Frame, Site, Taught
from vnalab.errors import InputError

_KEYS = {"x": "origin", "y": "origin", "angle": "rotation", "z": "contact_height", "site": "station_site"}
# By how much a number may be trimmed by hand, in millimetres and degrees.
_TRIMS = {"x": 0.0101, "y": 0.0101, "angle": 0.0101, "z": 0.0201}
# A frame's entries repeat to their last printed digit, but for these.
_FRAME_TOLERANCES = {"temperature": 5.0, "theta": 0.005, "angle": 0.005, "home_x": 0.003, "home_y": 0.003}
_LAST_DIGIT = 0.0015


def numbers_of(site: Site) -> dict[str, float | str]:
    """In millimetres and degrees, and without units, so that replacing a number's text spares its record."""
    numbers: dict[str, float | str] = {}
    if site.origin is not None:
        x, y = (round(value * 1e3, 4) for value in site.origin)
        numbers |= {"x": x, "y": y, "angle": round(site.rotation, 4)}
    if site.contact_height is not None:
        numbers["z"] = round(site.contact_height * 1e3, 4)
    if site.station_site is not None:
        numbers["site"] = str(site.station_site).lower()
    return numbers


def teach_again(name: str) -> str:
    return f"teach the site again with: vnalab teach --site {name}"


def require_unedited(bench: Bench, name: str) -> None:
    site, signs = bench.site(name), bench.stage.signs
    if site.taught is None:
        return
    for axis in "xyz":
        if getattr(signs, axis) != getattr(site.taught.signs, axis):
            raise InputError(
                f"{bench.origin}: prober.signs.{axis} has changed since site '{name}' was taught. Restore it, "
                f"or {teach_again(name)}"
            )
    for key, now in numbers_of(site).items():
        then = site.taught.numbers.get(key, now)
        if isinstance(now, str) or isinstance(then, str):
            edited = now != then
        elif key == "z":
            edited = signs.z * (now - then) > _TRIMS[key]  # Further from the probes harms nothing.
        else:
            edited = abs(now - then) > _TRIMS[key]
        if edited:
            raise InputError(
                f"{bench.origin}: sites.{name}.{_KEYS[key]} has {_shown(now)} where {_shown(then)} was taught. "
                f"Restore it, or {teach_again(name)}"
            )


def require_same_z_sign(bench: Bench) -> None:
    """With that one wrong, even lowering the chuck would raise it."""
    for name, site in bench.sites.items():
        if site.taught is not None and site.taught.signs.z != bench.stage.signs.z:
            raise InputError(
                f"{bench.origin}: prober.signs.z has changed since site '{name}' was taught, so nothing was "
                "moved. Restore it. If the stage was rebuilt, take the probes off, delete the sites, and "
                "teach them afresh."
            )


def changed_entries(then: Frame, now: Frame) -> list[str]:
    """An entry that only one frame has could not be read at the time. With none in common, all have changed."""
    common = [key for key in now if key in then]
    if then and not common:
        return list(now)
    return [key for key in common if _differ(key, then[key], now[key])]


def describe_changes(then: Frame, now: Frame) -> str:
    """Empty if there are none."""
    keys = changed_entries(then, now)
    if keys and keys[0] not in then:
        return "it is another kind of prober"
    return ", ".join(f"{key} was {_shown(then[key])} and is {_shown(now[key])}" for key in keys)


def directions_confirmed(bench: Bench, frame: Frame) -> bool:
    """A record is only ever written for directions that the operator has seen."""
    return any(
        site.taught.signs == bench.stage.signs
        and not any(key.endswith("_direction") for key in changed_entries(site.taught.frame, frame))
        for site in bench.sites.values()
        if site.taught is not None and not _is_from_template(bench, site.taught)
    )


def _is_from_template(bench: Bench, taught: Taught) -> bool:
    return taught.simulator_port is not None and f":{taught.simulator_port}" not in bench.stage.address


def is_vouched_for(site: Site, number: str) -> bool:
    return site.taught is not None and number in site.taught.numbers


def missing_guards(bench: Bench, names: Iterable[str]) -> list[str]:
    """A note for each of these sites whose record lacks any of its numbers."""
    return [
        f"Note: site '{name}' has no full record of its teaching, so a mistyped number, a wrong axis direction or "
        f"a change at the prober cannot be noticed. For that guard, {teach_again(name)}"
        for name in dict.fromkeys(names)
        if not all(is_vouched_for(bench.site(name), number) for number in numbers_of(bench.site(name)))
    ]


def _differ(key: str, then: float | str, now: float | str) -> bool:
    if isinstance(then, str) or isinstance(now, str):
        return then != now
    return abs(then - now) > _FRAME_TOLERANCES.get(key, _LAST_DIGIT)


def _shown(value: float | str) -> str:
    return f"'{value}'" if isinstance(value, str) else f"{value:.10g}"
