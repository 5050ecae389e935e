"""A file lock that the kernel releases however its holder ends."""

import fcntl
from typing import IO

from pipeline.findings import UsageError


def take_lock(file: IO[str], if_taken: str) -> None:
    """Lock `file` until it is closed. Raises `UsageError` with the message `if_taken` if another process holds it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UsageError(if_taken) from None
