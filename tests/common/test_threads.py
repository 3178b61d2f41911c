import threading
from itertools import count

import pytest
import torch

from anchormark_core.common.threads import ThreadPool, thread_pool

from helpers import CPU


def test_results_come_in_order_and_a_caller_that_stops_leaves_the_rest_undone():
    begun = []
    results = ThreadPool(2).map(lambda job: begun.append(job) or job * job, range(1000), ahead=2)
    assert [next(results) for _ in range(5)] == [0, 1, 4, 9, 16]
    results.close()
    assert len(begun) <= 9


def test_each_job_runs_on_one_core_and_the_callers_threads_come_back_even_after_an_error():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with pytest.raises(ZeroDivisionError), thread_pool(CPU) as threads:
            with thread_pool(CPU) as inner:
                assert inner.size == threads.size == 3
            seen = list(threads.map(lambda _: (torch.get_num_threads(), threading.current_thread().name), range(9)))
            assert torch.get_num_threads() == 1 and all(count == 1 and name.startswith("anchormark") for count, name in seen)
            list(threads.map(lambda job: 1 / job, [1, 0]))
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(before)


def test_background_work_keeps_its_order_and_its_errors_and_stops_when_it_is_left():
    with ThreadPool(2).run_in_background(each for each in count()) as results:
        assert [next(results) for _ in range(3)] == [0, 1, 2]
    assert not any(each.name.startswith("anchormark background") for each in threading.enumerate())
    with ThreadPool(2).run_in_background(1 / each for each in (1, 0)) as results:
        assert next(results) == 1
        with pytest.raises(ZeroDivisionError):
            next(results)
