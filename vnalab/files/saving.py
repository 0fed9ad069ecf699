"""The one place that writes files. A crash or a full disk leaves each as it was, or whole."""

import io
import os
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from vnalab.errors import InputError
from vnalab.files.reading import reason

Content = bytes | str

_SCRATCH = re.compile(r"\.(?:([0-9a-f]{8})-)?[0-9a-f]{32}\.part")
# No save takes this long, so a scratch file of this age was left by a kill.
_ABANDONED_SECONDS = 600
# Windows refuses a rename while another program, such as a virus scanner, has either file open.
_RENAME_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)


def write_atomically(path: Path, content: Content) -> None:
    write_together([(path, content)])


def write_together(
    files: Iterable[tuple[Path, Content]], *, set_aside: Mapping[Path, Path] = {}, durable: bool = True
) -> None:
    """All of the files or none. Those in `set_aside` get their new names in the same step.

    What can be made again need not be `durable`, which waits for the disk.
    """
    scratches: dict[Path, Path] = {}
    try:
        for path, content in files:
            with failing_clearly(path):
                # A link stays a link, and its target gets the new content.
                target = path.resolve() if path.is_symlink() else path
                _require_replaceable(target)
                scratches[target] = _scratch_for(target)
                write_new(scratches[target], content, durable=durable)
                with suppress(OSError):
                    shutil.copymode(target, scratches[target])
        _put_in_place(scratches, set_aside)
    except BaseException:
        _remove(scratches.values())
        raise
    _remove_abandoned(scratches)


def write_new(path: Path, content: Content, *, durable: bool = False) -> None:
    """For a file that nobody looks at until it is moved into place."""
    with open_new(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
        if durable:
            stream.flush()
            os.fsync(stream.fileno())


def open_new(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("xb")


@contextmanager
def growing_file(path: Path) -> Iterator[TextIO]:
    """A new log. A full disk does not disturb the work that is logged, and is reported when that has ended."""
    with failing_clearly(path):
        log = _Log(path.open("xb", buffering=0))
    with closing(log.stream):
        yield log
    if log.failure is not None:
        raise InputError(
            f"The work is done, but {path} is incomplete ({reason(log.failure)}). Free some space, and record again."
        )


class _Log(io.StringIO):
    def __init__(self, stream: BinaryIO) -> None:
        super().__init__()
        self.stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        rest = text.encode()
        try:
            while rest and self.failure is None:
                rest = rest[self.stream.write(rest) :]
        except OSError as error:
            self.failure = error
        return len(text)


def move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """To names that are free. If one move fails, those before it are undone."""
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            done.append((source, target))
            _rename(source, target)
    except BaseException:
        for source, target in reversed(done):
            with suppress(OSError):
                if not os.path.lexists(source):
                    target.replace(source)
        raise


def require_writable(path: Path) -> None:
    """Find out before a measurement, not after it."""
    with failing_clearly(path):
        _require_replaceable(path)
        trial = _scratch_for(path)
        write_new(trial, b"")
        trial.unlink()


@contextmanager
def failing_clearly(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be written ({reason(error)}). Check the path, its access and the free space, and "
            "close any program that has it open."
        ) from None


def _require_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or pipe. Name a file.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")


def _put_in_place(scratches: Mapping[Path, Path], set_aside: Mapping[Path, Path]) -> None:
    """Each replacement is one rename, so that a kill leaves no file missing."""
    copies: dict[Path, Path] = {}
    placed: list[Path] = []
    with failing_clearly(next(iter(set_aside), Path())):
        move_all(set_aside.items())
    try:
        for target, scratch in scratches.items():
            with failing_clearly(target):
                if len(scratches) > 1 and target.exists():
                    copies[target] = _copy_of(target)
                _rename(scratch, target)
            placed.append(target)
    except BaseException:
        with suppress(OSError):
            for target in placed:
                copies[target].replace(target) if target in copies else target.unlink()
            move_all((new, old) for old, new in set_aside.items())
        raise
    finally:
        _remove(copies.values())


def _copy_of(path: Path) -> Path:
    copy = _scratch_for(path)
    try:
        copy.hardlink_to(path)
    except OSError:
        shutil.copy2(path, copy)
    return copy


def _rename(source: Path, target: Path) -> None:
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _scratch_for(path: Path) -> Path:
    return path.parent / f".{_tag(path)}-{uuid.uuid4().hex}.part"


def _tag(path: Path) -> str:
    return f"{zlib.crc32(os.fsencode(path.name)):08x}"


def _remove_abandoned(saved: Iterable[Path]) -> None:
    """What a kill left beside these files."""
    tags = {_tag(path) for path in saved}
    for folder in {path.parent for path in saved}:
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                found = _SCRATCH.fullmatch(entry.name)
                if found and (found[1] in tags or time.time() - entry.stat().st_mtime > _ABANDONED_SECONDS):
                    _remove([Path(entry.path)])


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError, ValueError):
            path.unlink()
