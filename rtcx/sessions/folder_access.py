"""Lock a person's folder against other sessions, and explain failures to write in it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from rtcx._utils.storage import write_remedy
from rtcx.errors import InputError


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock a folder against other sessions. The system releases the lock even if this process is killed."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a folder for this person.")
    is_new, lock = not path.exists(), filelock.FileLock(path / ".lock", thread_local=False)
    try:
        with writing_in(path):
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                raise InputError(
                    f"Another session is running in {path}. Stop that one, or choose another --out."
                ) from None
        yield
    finally:
        if lock.is_locked:
            lock.release()
            # A start that recorded nothing leaves no folder behind.
            if is_new and all(each.name == ".lock" for each in path.iterdir()):
                with contextlib.suppress(OSError):
                    (path / ".lock").unlink(missing_ok=True)
                    path.rmdir()


@contextlib.contextmanager
def writing_in(path: Path) -> Iterator[None]:
    """Create the folder if necessary, and turn any OSError in the block into an InputError."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        remedy = write_remedy(error, "Choose another --out.")
        raise InputError(f"Cannot write in {path}: {error.strerror}. {remedy}") from None
