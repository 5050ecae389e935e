"""Threads for compiled kernels that release the interpreter's lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import numba
import scipy.linalg  # noqa: F401  loads the BLAS that numba calls, so that the controller sees it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_limiting, _limit, _limited_blocks = Lock(), ExitStack(), 0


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
    with thread_pool() as pool:
        return list(pool.map(work, items))


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """Yield a pool of as many threads as the caller may use, with BLAS limited to one thread."""
    count = thread_count()
    with one_blas_thread(), ThreadPoolExecutor(count, initializer=use_threads, initargs=(count,)) as pool:
        yield pool


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since how it splits a sum between threads changes the last digits.

    The limit is the whole process's, so it is lifted only when the last thread leaves its block.
    """
    global _limited_blocks
    with _limiting:
        if not _limited_blocks:
            _limit.enter_context(_blas().limit(limits=1))
        _limited_blocks += 1
    try:
        yield
    finally:
        with _limiting:
            _limited_blocks -= 1
            if not _limited_blocks:
                _limit.close()


@cache
def _blas() -> ThreadpoolController:
    # Cached, and so found before any pool starts: the search can deadlock with another thread that imports a library.
    return ThreadpoolController().select(user_api="blas")
