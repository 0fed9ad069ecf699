"""Reading users' files as they were saved."""

import codecs
import os
import re
import stat
import unicodedata
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from vnalab.errors import InputError, located

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 1 << 30
MAX_DEPTH = 100
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        status = path.stat()
        # A device or a pipe has no size to check, and may never end.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a {'folder' if path.is_dir() else 'device or pipe'}. Name a file.")
        with located(path):
            check_size(status.st_size, limit)
        return path.read_bytes()
    except FileNotFoundError:
        close = get_close_matches(path.name, _names_in(path.parent), n=1, cutoff=0.85)
        remedy = f"Did you mean '{close[0]}'?" if close else "Check the path."
        raise InputError(f"{path} does not exist. {remedy}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({reason(error)}). Check the path and its access.") from None


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"is larger than {limit >> 20} MiB, the limit for its kind. Check that it is the right file."
        )


def _names_in(folder: Path) -> list[str]:
    try:
        return [path.name for path in folder.iterdir()]
    except (OSError, ValueError):
        return []


def decode(content: bytes, code_page: str | None = None) -> str:
    """Text with LF line ends, from Unicode in any form, or else from `code_page` or the Western one."""
    if content.isascii() and b"\0" not in content[:8] and b"\r" not in content:
        return content.decode()
    if encoding := _unicode_form(content):
        text = content.decode(encoding, errors="replace")
    elif code_page:
        text = content.decode(code_page, errors="replace")
    else:
        # Byte by byte, because an edit on another system leaves single such bytes among UTF-8.
        text = content.decode("utf-8", errors="surrogateescape").translate(_WESTERN)
    # Joining files leaves byte-order marks in the middle.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def exact_encoding(content: bytes) -> str:
    """One that keeps the byte-order mark as a character. UTF-8 stands for any code page too."""
    form = _unicode_form(content) or "utf-8"
    if form in ("utf-16", "utf-32"):
        return f"{form}-le" if content.startswith(codecs.BOM_UTF16_LE) else f"{form}-be"
    return form


def is_unicode(content: bytes) -> bool:
    return _unicode_form(content) is not None


def _unicode_form(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    if re.match(rb"(?:[\t-~]\0){4}", content):
        return "utf-16-le"
    if re.match(rb"(?:\0[\t-~]){4}", content):
        return "utf-16-be"
    try:
        return "utf-8" if content.isascii() or content.decode() else None
    except UnicodeDecodeError:
        return None


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class Folder:
    """The files that a job or kit names. It keeps what it read, so that a run can store a copy.

    With `contents`, it serves those stored copies and never touches the disk.
    """

    def __init__(self, root: Path, contents: Mapping[str, bytes] | None = None) -> None:
        self._root = root
        self._on_disk = contents is None
        self.contents = dict(contents or {})

    def path(self, name: str) -> Path:
        """The file as Windows or macOS would find it: with either slash, in any case, accents in either form."""
        if not self._on_disk:
            return self._root / name.replace("\\", "/")
        if _exists(as_written := self._root / name):
            return as_written
        path = self._root
        for part in Path(name.strip().replace("\\", "/")).parts:
            path /= part if _exists(path / part) else _respelt(part, path)
        return path

    def read(self, name: str, limit: int = MAX_FILE_BYTES) -> bytes:
        if name not in self.contents:
            if not self._on_disk:
                raise InputError(f"{name} is not among the run's stored files. Give the kit with --kit.")
            self.contents[name] = read_bytes(self.path(name), limit)
        return self.contents[name]


def _exists(path: Path) -> bool:
    return same_file(path, path)


def _respelt(name: str, folder: Path) -> str:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).lower()

    alike = sorted(other for other in _names_in(folder) if plain(other) == plain(name))
    if len(alike) > 1:
        raise InputError(
            f"{folder / name} could be '{alike[0]}' or '{alike[1]}'. Write the name as it is there."
        )
    return alike[0] if alike else name
