"""Reading users' files as they were saved, and writing ours so that a crash leaves no half of one."""

import codecs
import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from vnalab.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 1 << 30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than 1 GiB. Check that it is the right file.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({reason(error)}). Check the path and its access.") from None


def decode(content: bytes) -> str:
    """Text with LF line ends, from Unicode in any marked form or the Western Windows code page."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    scratch = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError, ValueError):
            scratch.unlink()


def require_writable(path: Path) -> None:
    """Find out before a measurement, not after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    trial = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        trial.touch()
        trial.unlink()
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be written ({reason(error)}). Check the path, its access and the free space."
    )


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def unique_stem(name: str, taken: set[str]) -> str:
    """A user's name as a file name that is safe on every system and not yet in `taken`, which it joins."""
    base = re.sub(r"[^\w-]", "_", name)[:80] or "_"
    if re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", base, re.IGNORECASE):
        base += "_"
    stem, number = base, 1
    while stem.casefold() in taken:
        number += 1
        stem = f"{base}-{number}"
    taken.add(stem.casefold())
    return stem


class Folder:
    """The files that a job or kit names. It keeps what it read, so that a run can store a copy.

    With `contents`, it serves those stored copies and never touches the disk.
    """

    def __init__(self, root: Path, contents: Mapping[str, bytes] | None = None) -> None:
        self._root = root
        self._on_disk = contents is None
        self.contents = dict(contents or {})

    def path(self, name: str) -> Path:
        as_written = self._root / name
        if "\\" in name and not same_file(as_written, as_written):
            return self._root / name.replace("\\", "/")
        return as_written

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            if not self._on_disk:
                raise InputError(f"{name} is not among the run's stored files. Give the kit with --kit.")
            self.contents[name] = read_bytes(self.path(name))
        return self.contents[name]
