"""The thread pool that runs kernels on strips of rows, and read-ahead for decoding."""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from pixmeld.core.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

# Below this many values a strip is done sooner than another thread wakes.
_SMALLEST_STRIP = 1 << 16

_count: int | None = None
_pool: ThreadPoolExecutor | None = None
_lock = threading.Lock()
_this_thread = threading.local()


def _forget_pool() -> None:
    """A forked child inherits the pool and the lock, but none of the threads."""
    global _pool, _lock
    _pool, _lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def set_threads(count: int | None) -> None:
    """Set how many threads share the arithmetic. Results do not depend on it.

    `None` restores the default: `PIXMELD_THREADS` if it is set, otherwise one per usable core.
    """
    global _count, _pool
    if count is not None and (not isinstance(count, int) or count < 1):
        raise UsageError(f"the thread count must be a whole number from 1, not {count!r}")
    import cv2

    with _lock:
        _count, _pool = count, None
    cv2.setNumThreads(thread_count())


def thread_count() -> int:
    global _count
    if _count is None:
        _count = _default_count()
    return _count


def _default_count() -> int:
    if text := os.environ.get("PIXMELD_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise UsageError(f"PIXMELD_THREADS must be a whole number from 1, not {text!r}")
        return int(text)
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _shared_pool() -> ThreadPoolExecutor:
    global _pool
    with _lock:
        if _pool is None:
            _pool = ThreadPoolExecutor(max(1, thread_count() - 1), "pixmeld")
        return _pool


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply `function` on the pool. The caller works too, so nested calls cannot deadlock."""
    work = list(items)
    helpers = min(thread_count(), len(work)) - 1
    if helpers < 1:
        return [function(item) for item in work]
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}
    turns = iter(range(len(work)))

    def drain() -> None:
        was_crowded = _is_crowded()
        for turn in turns:
            _this_thread.crowded = was_crowded or turn < len(work) - len(work) % thread_count()
            try:
                results[turn] = function(work[turn])
            except BaseException as error:
                errors[turn] = error
            if errors:
                break
        _this_thread.crowded = was_crowded

    pool = _shared_pool()
    futures = [pool.submit(drain) for _ in range(helpers)]
    drain()
    for future in futures:
        if not future.cancel():
            future.result()
    if errors:
        raise errors[min(errors)]
    return [results[turn] for turn in range(len(work))]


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
