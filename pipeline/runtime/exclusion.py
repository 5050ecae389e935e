"""Lets processes that share a cache take turns, so that the second finds what the first has computed."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def one_at_a_time(folder: Path | None, name: str) -> Iterator[None]:
    """Wait until no other process is inside a block with this folder and name. Without a folder nothing waits.

    The kernel ends a process's turn however the process ends.
    """
    if folder is None:
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{name}.lock").open("a") as lock:
        with suppress(OSError):  # on a share without locks both compute, and get the same
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
