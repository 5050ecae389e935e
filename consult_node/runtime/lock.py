"""A lock that the kernel lets go of however its holder ends."""

import fcntl
from typing import IO

from pipeline.findings import UsageError


def take_lock(file: IO[str], if_taken: str) -> None:
    """Until `file` is closed. If another process holds it, raises `UsageError` with the message `if_taken`."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UsageError(if_taken) from None
