"""Keeping a second process off a run or an instrument. The system frees a lock when its holder dies."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from vnalab.errors import InputError, VnalabError
from vnalab.files.reading import reason


@contextmanager
def exclusively(path: Path, busy: VnalabError) -> Iterator[None]:
    lock = FileLock(path, timeout=0, mode=0o666, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise busy from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be locked ({reason(error)}). Check its access and the free space."
        ) from None
    try:
        yield
    finally:
        lock.release()


def lock_file_for(instrument: str) -> Path:
    """The same for every user of this computer, whatever their temp folders."""
    folder = _shared_folder()
    # Open to all and not sticky, or else Linux would keep one user from opening another's file.
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder / f"{hashlib.sha256(instrument.encode()).hexdigest()[:20]}.lock"


def _shared_folder() -> Path:
    # What one user makes in ProgramData the others may only read. In Public they may write it too.
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC", r"C:\Users\Public"), "vnalab-locks")
    return Path("/tmp/vnalab-locks")
