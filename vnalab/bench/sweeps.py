"""The bench file's [sweep]. With the operator's channel it may leave keys out, which that channel then fills."""

from collections.abc import Mapping
from typing import Any

from vnalab.errors import InputError
from vnalab.files.tables import validate
from vnalab.rf.sweep import MAX_POINTS, PerPort, Sweep, for_each_port, require_within

# More than this is a lost minus sign more often than it is a power amplifier's test.
_MOST_WITHOUT_LIMIT = 20.0
_RANGE = ("start", "stop", "points")
# Under which any keys that are right by themselves make a valid sweep.
_STAND_IN = {
    "type": "linear",
    "start": "1e-9 Hz",
    "stop": "1e18 Hz",
    "points": 2,
    "if_bandwidth": "1 Hz",
    "power": "-120 dBm",
}


def is_whole(stated: Mapping[str, Any]) -> bool:
    """Whether the table leaves nothing to the operator's channel."""
    return states_range(stated) and {"type", "if_bandwidth", "power", "averages"} <= _keys(stated)


def states_range(stated: Mapping[str, Any]) -> bool:
    return "segments" in _keys(stated) or set(_RANGE) <= _keys(stated)


def filled(stated: Mapping[str, Any], channel: Mapping[str, Any] | None = None) -> Sweep:
    """Without the channel's own table, stand-ins fill the gaps, so that the stated keys can be checked."""
    keys = _keys(stated)
    rest = {key: value for key, value in (channel or _STAND_IN).items() if key not in keys}
    kind = next((str(value).strip().lower() for key, value in stated.items() if key.lower() == "type"), None)
    if "segments" in keys or kind == "segmented":
        rest = {key: value for key, value in rest.items() if key not in _RANGE}
        if kind is None:
            rest["type"] = "segmented"
        if channel is None and "segments" not in keys:
            rest["segments"] = [{key: _STAND_IN[key] for key in _RANGE}]
    elif "segments" in rest and (kind or keys & set(_RANGE)):
        del rest["segments"]
        rest.pop("type", None)
    return validate(Sweep, rest | dict(stated), "sweep")


def require_usable(sweep: Sweep, ports: int, limit: PerPort | None) -> None:
    if sum(part.points for part in sweep.ranges) > MAX_POINTS:
        raise InputError(f"sweep.segments: together they have more than {MAX_POINTS:,} points. Use fewer.")
    for key, values in (sweep.drive | {"max_power": limit}).items():
        if isinstance(values, tuple) and len(values) != ports:
            raise InputError(
                f"sweep.{key}: it lists {len(values)} values for the {ports} of vna.ports. Give one for each, "
                "or one for all without brackets."
            )


def require_safe(sweep: Sweep, ports: int, limit: PerPort | None, top: float, typed: bool = False) -> None:
    """A high power that was `typed` needs a limit that allows it."""
    powers, slopes = for_each_port(sweep.power, ports), for_each_port(sweep.power_slope or 0.0, ports)
    require_within(limit, powers, slopes, top)
    if typed and limit is None:
        require_within(_MOST_WITHOUT_LIMIT, powers, slopes, top, "the most without a max_power")


def _keys(stated: Mapping[str, Any]) -> set[str]:
    return {key.lower() for key in stated}
