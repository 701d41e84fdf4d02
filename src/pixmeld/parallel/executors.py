"""One way to run many tasks: on threads, in processes, or on a Dask cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from pixmeld.core.errors import PixmeldError
from pixmeld.core.threads import thread_count

T = TypeVar("T")
R = TypeVar("R")

_CHECK_SECONDS = 1


class WorkerDied(PixmeldError):
    """The process that ran a task crashed or was killed."""


class Workers(ABC):
    """Somewhere to run tasks."""

    count: int
    """How many can run at once."""

    @abstractmethod
    def submit(self, task: Callable[[], R]) -> Future[R]:
        """The future fails with `WorkerDied` if its process does."""

    @abstractmethod
    def close(self) -> None: ...

    def check(self) -> None:  # noqa: B027
        """Raise if the tasks that were submitted can no longer finish."""


class Threads(Workers):
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, "pixmeld-task")

    def submit(self, task: Callable[[], R]) -> Future[R]:
        return self._pool.submit(task)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def run_tasks(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    scheduler: str | None = None,
    processes: bool = False,
    jobs: int | None = None,
    ordered: bool = True,
    if_fatal: Callable[[T, WorkerDied], R] | None = None,
) -> Generator[R, None, None]:
    """Yield `function(item)` for each item, with at most two results per worker in flight.

    The tasks run on the Dask cluster of `scheduler` if there is one, and otherwise on `jobs`
    threads or processes. Anywhere but on threads, they and their results must pickle. A task's
    exception is raised here. Close the generator to stop early.

    A task whose worker dies runs again with nothing beside it, since it may have been a bystander
    or short of memory. If that worker dies too, `if_fatal` gives its result.
    """
    with closing(_start(scheduler, processes, jobs or thread_count())) as workers:
        waiting = iter(items)
        flying: dict[Future[R], T] = {}
        while True:
            for item in islice(waiting, max(0, 2 * workers.count - len(flying))):
                flying[workers.submit(partial(function, item))] = item
            if not flying:
                return
            future = _first_done(workers, islice(flying, 1) if ordered else flying)
            item = flying.pop(future)
            if isinstance(future.exception(), WorkerDied):
                for other in flying:
                    _first_done(workers, [other])
                future = _first_done(workers, [workers.submit(partial(function, item))])
            error = future.exception()
            if isinstance(error, WorkerDied) and if_fatal:
                yield if_fatal(item, error)
            else:
                yield future.result()


def _start(scheduler: str | None, processes: bool, count: int) -> Workers:
    if scheduler is not None:
        from pixmeld.parallel.cluster import Cluster

        return Cluster(scheduler)
    if processes:
        from pixmeld.parallel.processes import Processes

        return Processes(count)
    return Threads(count)


def _first_done(workers: Workers, futures: Iterable[Future[Any]]) -> Future[Any]:
    watched = list(futures)
    while not (done := wait(watched, _CHECK_SECONDS, FIRST_COMPLETED).done):
        workers.check()
    return next(future for future in watched if future in done)
