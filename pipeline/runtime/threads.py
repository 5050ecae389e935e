"""Threads for compiled kernels that release the interpreter's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba
import scipy.linalg  # noqa: F401  loads the BLAS that numba calls, so that the controller sees it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def thread_count() -> int:
    """Return the number of threads that the calling thread's work may use."""
    return numba.get_num_threads()


def use_threads(count: int | None) -> None:
    """Limit this thread's later work to `count` threads; to all that the process may use when None."""
    available = numba.config.NUMBA_NUM_THREADS
    numba.set_num_threads(min(count or available, available))


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Return `work(item)` for each item, in order, computed by a pool of threads.

    BLAS is limited to one thread meanwhile, so that its sums do not depend on the number of threads.
    """
    with _blas().limit(limits=1), ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
