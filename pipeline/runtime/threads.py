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
    return numba.get_num_threads()


def use_threads(count: int | None) -> None:
    """Limit this thread's later work to `count` threads; to all that the process may use when None."""
    available = numba.config.NUMBA_NUM_THREADS
    numba.set_num_threads(min(count or available, available))


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Outcomes in the order of `items`. BLAS keeps to one thread, so that its sums do not depend on the count."""
    with _blas().limit(limits=1), ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
