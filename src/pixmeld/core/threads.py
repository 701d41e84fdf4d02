"""The thread pool, and the ways to share frames, bands or strips of rows among its threads."""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeVar

from pixmeld.core import progress
from pixmeld.core.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

# Below this many values a strip is done sooner than another thread wakes.
_SMALLEST_STRIP = 1 << 16
# A few can hide the wait for a slow disk. More only cost memory.
_MOST_THREADS_PER_CORE = 4

_count: int | None = None
_pool: ThreadPoolExecutor | None = None
_lock = threading.Lock()
_this_thread = threading.local()


def _forget_pool() -> None:
    """Start afresh in a forked child, which inherits the pool and the lock but no thread."""
    global _pool, _lock
    _pool, _lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def set_threads(count: int | None) -> None:
    """Set how many threads share the work. Results do not depend on it.

    pixmeld works partly through OpenCV, so this also calls `cv2.setNumThreads`, which holds for
    the whole process. Call that afterwards if your own code needs another count.

    Args:
        count: From 1; more than four per core are taken as that many. `None` restores the
            default: `PIXMELD_THREADS` if it is set, otherwise one per usable core.
    """
    global _count, _pool
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise UsageError(f"the thread count must be a whole number from 1, not {count!r}")
    import cv2

    with _lock:
        _count, _pool = count and _capped(int(count)), None
    cv2.setNumThreads(min(thread_count(), _cores()))


def thread_count() -> int:
    """How many threads may work at once, counting the caller's."""
    global _count
    if _count is None:
        text = os.environ.get("PIXMELD_THREADS", "").strip() or str(_cores())
        if not text.isdecimal() or int(text) < 1:
            raise UsageError(f"PIXMELD_THREADS must be a whole number from 1, not {text!r}")
        _count = _capped(int(text))
    return _count


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _capped(count: int) -> int:
    return min(count, _MOST_THREADS_PER_CORE * _cores())


def _shared_pool() -> ThreadPoolExecutor:
    global _pool
    with _lock:
        if _pool is None:
            _pool = ThreadPoolExecutor(max(1, thread_count() - 1), "pixmeld")
        return _pool


def parallel_map(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    stage: str | None = None,
    at_once: int | None = None,
) -> list[R]:
    """Apply `function` to each item on the pool, and return the results in order.

    The caller works too, so nested calls cannot deadlock. Items are started in order.

    Args:
        function: What to do with an item.
        items: The work.
        stage: If given, progress is reported under this name, on the caller's thread.
        at_once: The most items in progress, where each needs much memory.
    """
    work = list(items)
    threads = min(thread_count(), at_once or len(work), len(work))
    if threads < 2 or _is_crowded():
        return [function(item) for item in progress.track(work, stage, len(work))]
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}
    turns = iter(range(len(work)))
    report = progress.counter(stage, len(work))
    # Through these items every thread has one of its own.
    busy = len(work) - len(work) % threads if threads == thread_count() else 0

    def drain(report: Callable[[int], None] | None = None) -> None:
        was_crowded, turn = _is_crowded(), 0
        try:
            while not errors and (turn := next(turns, -1)) >= 0:
                _this_thread.crowded = was_crowded or turn < busy
                results[turn] = function(work[turn])
                if report:
                    report(len(results))
        except BaseException as error:
            errors[turn] = error
        _this_thread.crowded = was_crowded

    futures = [_shared_pool().submit(drain) for _ in range(threads - 1)]
    drain(report)
    for future in futures:
        if not future.cancel():
            future.result()
    if errors:
        raise errors[min(errors)]
    report(len(work))
    return [results[turn] for turn in range(len(work))]


def parallel_fold(
    prepare: Callable[[T], R],
    combine: Callable[[R], object],
    items: Iterable[T],
    *,
    stage: str | None = None,
    at_once: int | None = None,
) -> None:
    """Call `combine(prepare(item))` for each item: `prepare` in parallel, `combine` in order.

    A thread combines what it prepared before it takes another item. So no more results exist than
    threads, and a running sum comes out the same for any number of them. `stage` and `at_once`
    are as for `parallel_map`.
    """
    changed, combined, failed = threading.Condition(), 0, False

    def step(numbered: tuple[int, T]) -> None:
        nonlocal combined, failed
        try:
            prepared = prepare(numbered[1])
            with changed:
                changed.wait_for(lambda: failed or combined == numbered[0])
            if not failed:
                combine(prepared)
                combined += 1
        except BaseException:
            failed = True
            raise
        finally:
            with changed:
                changed.notify_all()

    parallel_map(step, enumerate(items), stage=stage, at_once=at_once)


def _is_crowded() -> bool:
    """Whether the other threads have work of their own, so that offering them more is a waste."""
    return getattr(_this_thread, "crowded", False)


def over_strips(kernel: Callable[..., R], shape: tuple[int, ...], *arguments: Any) -> list[R]:
    """Call `kernel(*arguments, top, bottom)` on strips that cover the rows of `shape`."""
    rows = shape[0]
    strips = min(thread_count(), rows, rows * shape[1] // _SMALLEST_STRIP)
    if strips < 2 or _is_crowded():
        return [kernel(*arguments, 0, rows)]
    return parallel_map(
        lambda i: kernel(*arguments, rows * i // strips, rows * (i + 1) // strips), range(strips)
    )


def read_ahead(load: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
    """Yield `load(item)` in order, loading the next while the caller works on the current one."""
    if thread_count() == 1:
        yield from map(load, items)
        return
    with ThreadPoolExecutor(1, "pixmeld-read") as reader:
        pending: Future[R] | None = None
        for item in items:
            ready = [] if pending is None else [pending.result()]
            pending = reader.submit(load, item)
            if ready:
                # Popped, so that this generator does not keep a frame alive.
                yield ready.pop()
        if pending is not None:
            yield pending.result()
