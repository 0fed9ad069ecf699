"""Keeping a second process off a run or an instrument. The system frees a lock when its holder dies."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vnalab.errors import InputError, VnalabError
from vnalab.files import reason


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


def lock_file_for(address: str) -> Path:
    """The same for every bench file, and every user of this computer, that names the address."""
    return Path(
        tempfile.gettempdir(), f"vnalab-{hashlib.sha256(address.lower().encode()).hexdigest()[:20]}.lock"
    )
