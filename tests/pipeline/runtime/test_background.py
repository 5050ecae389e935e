import threading
from concurrent.futures import CancelledError

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pipeline.findings import Refusal, refused
from pipeline.runtime.background import in_background
from pipeline.runtime.threads import one_blas_thread, thread_count, use_threads


@pytest.fixture
def two_threads():
    use_threads(2)
    if thread_count() < 2:
        pytest.skip("this needs two cores")
    yield
    use_threads(None)


def test_an_interim_value_comes_while_the_work_goes_on(two_threads):
    seen = threading.Event()

    def work(report):
        report("tissues")
        return seen.wait(30)

    with in_background(work) as call:
        assert call.interim() == "tissues"
        seen.set()
        assert call.outcome()


def test_without_an_interim_value_the_outcome_or_the_refusal_takes_its_place():
    def refuse(report):
        raise Refusal(refused("unusable_t1", "The T1 is blank."))

    with in_background(lambda report: "cached") as call:
        assert call.interim() == "cached"
    with in_background(refuse) as call, pytest.raises(Refusal, match="blank"):
        call.interim()


def test_work_that_the_caller_has_left_stops_at_its_report(two_threads):
    calls, stages, started = [], [], threading.Event()

    def work(report):
        started.wait(30)
        with pytest.raises(CancelledError):
            calls[0]._interim.result(30)
        stages.append("segmented")
        report("tissues")
        stages.append("registered")

    with in_background(work) as call:
        calls.append(call)
        started.set()
    assert stages == ["segmented"]


def test_with_one_thread_the_work_is_done_before_the_block():
    done = []
    use_threads(1)
    try:
        with in_background(lambda report: done.append(thread_count())):
            assert done == [1]
    finally:
        use_threads(None)


def test_blas_stays_limited_until_the_last_block_ends_in_whatever_order():
    def blas_threads():
        return {one["num_threads"] for one in threadpool_info() if "openblas" in one["internal_api"]}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == {2}
