import threading
import time

import numpy as np
import pytest

from pixmeld import PixmeldError
from pixmeld.core import threads


@pytest.fixture(autouse=True)
def three_threads():
    threads.set_threads(3)
    yield
    threads.set_threads(None)


def test_the_count_takes_numpy_integers_and_is_capped():
    threads.set_threads(np.int64(2))
    assert threads.thread_count() == 2
    threads.set_threads(100_000)
    assert threads.thread_count() == 4 * threads._cores()
    for wrong in (0, 1.5, "2"):
        with pytest.raises(PixmeldError, match="whole number"):
            threads.set_threads(wrong)


def test_a_fold_prepares_in_parallel_and_combines_in_order():
    started, combined = threading.Barrier(3), []

    def prepare(item):
        if item < 3:
            started.wait(30)
        time.sleep(0.002 * (-item % 3))
        return item

    threads.parallel_fold(prepare, combined.append, range(20))
    assert combined == list(range(20))


@pytest.mark.parametrize("failing", ["prepare", "combine"])
def test_a_failure_ends_a_fold(failing):
    combined = []

    def step(name, item):
        if (name, item) == (failing, 5):
            raise OSError("full")
        combined.extend([item] * (name == "combine"))
        return item

    with pytest.raises(OSError, match="full"):
        threads.parallel_fold(lambda i: step("prepare", i), lambda i: step("combine", i), range(99))
    assert combined == list(range(len(combined)))
    assert len(combined) <= 5
