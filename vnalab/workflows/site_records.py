"""Writing a taught site into the bench file, with the record that vouches for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vnalab.bench.records import changed_entries, describe_changes, numbers_of
from vnalab.bench.settings import BENCH_VERSION, Bench, Extent, Frame
from vnalab.errors import InputError
from vnalab.files.editing import Edits, in_millimetres, on_one_line

_RECORDED = {"origin": ("x", "y"), "rotation": ("angle",), "contact_height": ("z",)}


def as_written(taught: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: f"{value:.4f} deg" if key == "rotation" else in_millimetres(value)
        for key, value in taught.items()
    }


def require_whole(bench: Bench, name: str, taught: Mapping[str, Any], frame: Frame) -> None:
    """After a change at the prober, a new record must not vouch for numbers from before it."""
    site = bench.site(name)
    if site.taught is None:
        return
    changed = changed_entries(site.taught.frame, frame)
    new_signs = site.taught.signs != bench.stage.signs
    if not changed and not new_signs:
        return
    needed = {"origin": "a place"}
    turns = ("angle", "theta", "x_direction", "y_direction", "x_steps", "y_steps")
    if new_signs or any(key in turns for key in changed):
        needed["rotation"] = "a second place"
    if site.contact_height is not None:
        needed["contact_height"] = "the contact height"
    if missing := [words for key, words in needed.items() if key not in taught]:
        cause = describe_changes(site.taught.frame, frame) or "prober.signs has changed"
        raise InputError(f"Since site '{name}' was last taught, {cause}. Also mark {' and '.join(missing)}.")


def write_site(edits: Edits, bench: Bench, name: str, taught: Mapping[str, Any], frame: Frame) -> None:
    """Numbers that have not been taught now keep the record that they had, or none."""
    site = bench.site(name)
    earlier = site.taught.numbers if site.taught else {}
    now = numbers_of(site.model_copy(update=dict(taught)))
    vouched = [number for key in taught for number in _RECORDED.get(key, ())]
    if "origin" in taught and "angle" not in earlier:
        vouched.append("angle")
    numbers = earlier | {key: now[key] for key in (*vouched, "site") if key in now}
    keys = as_written(taught)
    if "overtravel" in taught:
        numbers["found"] = "by the analyzer"
    elif "contact_height" in taught and "found" in numbers:
        del numbers["found"]
        keys["overtravel"] = None  # It belonged to the height that has just been replaced.
    record = {"numbers": numbers, "signs": bench.stage.signs.model_dump(), "frame": frame}
    record = {key: on_one_line(table) for key, table in record.items()}
    edits.update(Path(bench.origin), (), {"version": BENCH_VERSION})
    edits.update(Path(bench.origin), ("sites", name), keys | {"taught": record})


def write_extent(edits: Edits, bench: Bench, name: str, extent: Extent) -> dict[str, Any]:
    keys = ("x", "y") if extent.diameter is None else ("diameter", "centre")
    written = {key: in_millimetres(getattr(extent, key)) for key in keys}
    edits.update(Path(bench.origin), ("sites", name), {"extent": on_one_line(written)})
    return written
