"""Keeps torch on one thread, so that its sums do not depend on the number of cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

# Two threads may each run a network, and one must not restore torch's thread count under the other.
_IN_USE = threading.RLock()


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Run the block with torch on one thread, once no other thread is inside such a block."""
    with _IN_USE:
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)
