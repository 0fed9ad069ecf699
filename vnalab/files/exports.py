"""Many files that appear in a folder together, in place of an earlier export and of nothing else.

They are written into a hidden folder first. The table or job that lists the others is the first to go and the last
to come, so it never stands over files that are missing, or are of another run.
"""

import json
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from vnalab.errors import InputError
from vnalab.files.locks import exclusively, lock_file_for
from vnalab.files.reading import same_file
from vnalab.files.saving import Content, failing_clearly, move_all, open_new, write_atomically, write_new

# For each kind of export in the folder, its files with the checksums that they may have.
CONTENTS = "vnalab-export.json"

_STAGING = ".vnalab-export.part"
Listing = dict[str, list[int]]


class Export:
    """Names are relative to the folder, with forward slashes."""

    def __init__(self, out: Path, staged: Path) -> None:
        self._out, self._staged = out, staged
        self.checksums: dict[str, int] = {}

    def write(self, name: str, content: Content) -> None:
        data = content.encode() if isinstance(content, str) else content
        with failing_clearly(self._out / name):
            write_new(self._staged / name, data)
        self.checksums[name] = zlib.crc32(data)

    @contextmanager
    def stream(self, name: str) -> Iterator[BinaryIO]:
        try:
            with open_new(self._staged / name) as stream:
                yield stream
            self.checksums[name] = _checksum(self._staged / name)
        except OSError:
            with failing_clearly(self._out / name):
                raise


@contextmanager
def exporting(
    out: Path,
    kind: str,
    indexes: Iterable[str],
    unlisted: Callable[[Path], Iterable[Path]],
    inputs: Iterable[Path] = (),
) -> Iterator[Export]:
    """`indexes` are the files that list the others. `unlisted` finds an export from before those had a listing."""
    busy = InputError(f"Another export is being written into {out}. Wait for it, or choose another --out.")
    with failing_clearly(out):
        out.mkdir(parents=True, exist_ok=True)
    staging = out / _STAGING
    with exclusively(lock_file_for(f"export {out.resolve()}"), busy):
        shutil.rmtree(staging, ignore_errors=True)
        try:
            earlier = _Earlier(out, kind, unlisted)
            earlier.require_room(indexes := list(indexes), inputs := list(inputs))
            yield (export := Export(out, staging / "new"))
            earlier.require_room(export.checksums, inputs)
            earlier.replace_with(export.checksums, indexes, staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


class _Earlier:
    """`files` are those of the earlier export that are still there."""

    def __init__(self, out: Path, kind: str, unlisted: Callable[[Path], Iterable[Path]]) -> None:
        self._out, self._kind, self._listings = out, kind, _read_listings(out / CONTENTS)
        with failing_clearly(out):
            if kind in self._listings:
                listed = self._listings[kind]
                self.files = {name: _checksum(out / name) for name in listed if (out / name).is_file()}
            else:
                self.files = {path.relative_to(out).as_posix(): _checksum(path) for path in unlisted(out)}
                listed = {name: [checksum] for name, checksum in self.files.items()}
        if changed := [name for name, checksum in self.files.items() if checksum not in listed[name]]:
            raise InputError(
                f"{out / changed[0]} has been changed since it was exported, so it is left alone. Move it, or "
                "choose another --out."
            )

    def require_room(self, names: Iterable[str], inputs: list[Path]) -> None:
        known = {name.casefold() for name in self.files}
        for name in names:
            if name.casefold() not in known and os.path.lexists(self._out / name):
                raise InputError(
                    f"{self._out / name} is not from such an export, and would be overwritten. Move it, or choose "
                    "another --out."
                )
        for path in inputs:
            if any(same_file(path, self._out / name) for name in self.files if name.endswith(path.name)):
                raise InputError(
                    f"{path} is one of the run's inputs, and would be replaced. Choose another --out."
                )

    def replace_with(self, new: dict[str, int], indexes: list[str], staging: Path) -> None:
        out, old = self._out, self.files
        whole = {folder for folder in _folders({**old, **new}) if self._holds_nothing_else(folder)}
        going, coming = (_by_folder(names, whole, indexes) for names in (old, new))
        moves = [(out / name, staging / "old" / name) for name in reversed(going)]
        moves += [(staging / "new" / name, out / name) for name in coming]
        # Whatever a kill leaves of either export is then known as ours.
        self._list(old, new)
        try:
            move_all(moves)
        except OSError as error:
            with suppress(InputError):
                self._list(old)
            source, target = (Path(name or out) for name in (error.filename, error.filename2))
            with failing_clearly(target if source.is_relative_to(staging) else source):
                raise
        # The export stands, and the listing of both is true of it too.
        with suppress(InputError):
            self._list(new)

    def _holds_nothing_else(self, folder: str) -> bool:
        path = self._out / folder
        inside = [item.relative_to(self._out).as_posix() for item in path.rglob("*")]
        if not inside or path.is_symlink():
            return not os.path.lexists(path)
        return all(name in self.files for name in inside)

    def _list(self, *exports: dict[str, int]) -> None:
        listing: Listing = {}
        for files in exports:
            for name, checksum in files.items():
                listing.setdefault(name, []).append(checksum)
        write_atomically(
            self._out / CONTENTS, json.dumps({"exports": self._listings | {self._kind: listing}})
        )


def _folders(names: Iterable[str]) -> set[str]:
    return {name.partition("/")[0] for name in names if "/" in name}


def _by_folder(names: Iterable[str], whole: set[str], indexes: list[str]) -> list[str]:
    """What has to be moved, with the indexes last."""
    units = dict.fromkeys(top if (top := name.partition("/")[0]) in whole else name for name in names)
    return sorted(units, key=lambda name: indexes.index(name) if name in indexes else -1)


def _read_listings(path: Path) -> dict[str, Listing]:
    if not os.path.lexists(path):
        return {}
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        listings = json.loads(path.read_bytes())["exports"]
        return {
            kind: {name: list(sums) for name, sums in files.items() if _stays_inside(name)}
            for kind, files in listings.items()
        }
    raise InputError(f"{path} is damaged, or is not vnalab's. Choose another --out, or empty the folder.")


def _stays_inside(name: str) -> bool:
    return (
        not PurePosixPath(name).is_absolute()
        and not {"..", ""} & set(name.split("/"))
        and not set(name) & set("\\:")
    )


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum
