import threading
import time

import pytest

from pp_dopf.runtime.threads import in_threads, limit_threads, thread_count


def test_items_run_side_by_side_keep_their_order_and_start_no_more_threads():
    both = threading.Barrier(2, timeout=60)

    def work(item):
        both.wait()
        return item, thread_count()

    with limit_threads(2):
        assert in_threads(work, "abcd") == [(item, 1) for item in "abcd"]


def test_nested_work_gets_the_threads_that_are_left_over():
    with limit_threads(7):
        assert in_threads(lambda _: thread_count(), "abc") == [2, 2, 2]


def test_a_limit_of_one_stays_in_this_thread_and_ends_with_its_block():
    with limit_threads(3):
        with limit_threads(1):
            assert in_threads(lambda _: threading.get_ident(), "ab") == [threading.get_ident()] * 2
        assert thread_count() == 3


def test_an_error_in_a_thread_reaches_the_caller():
    with limit_threads(2), pytest.raises(ZeroDivisionError):
        in_threads(lambda x: 1 / x, [1, 0, 2])


def test_an_error_stops_the_nested_work_of_other_threads():
    done = []

    def work(item):
        if item == 0:
            raise ValueError("broken")
        in_threads(lambda k: (time.sleep(0.01), done.append(k)), range(3000))

    with limit_threads(2), pytest.raises(ValueError, match="broken"):
        in_threads(work, range(2))
    assert len(done) < 3000
