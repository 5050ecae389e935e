"""A file lock that the kernel releases however its holder ends."""

import fcntl
from pathlib import Path
from typing import IO

from pipeline.findings import UsageError


def take_lock(file: IO[str], if_taken: str) -> None:
    """Lock `file` until it is closed. Raises `UsageError` with the message `if_taken` if another process holds it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UsageError(if_taken) from None


def is_locked(path: Path) -> bool:
    """Return whether a file exists and somebody holds its lock."""
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, FileNotFoundError) as error:
        return isinstance(error, BlockingIOError)
    return False
