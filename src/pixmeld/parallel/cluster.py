"""The workers of a Dask cluster that someone else has started."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from pixmeld.core.errors import PixmeldError, UsageError, import_extra
from pixmeld.parallel.executors import WorkerDied, Workers

R = TypeVar("R")

_ANSWER_SECONDS = 10
_NO_WORKER_SECONDS = 30
"""Long enough for a worker that has died to be restarted."""
_KILLED = "it killed each worker that ran it, perhaps for lack of memory"


class Cluster(Workers):
    def __init__(self, address: str) -> None:
        self._dask = import_extra("distributed", "cluster", "--scheduler")
        self._address = address
        self._submitted: set[Any] = set()
        self._last_staffed = time.monotonic()
        # Dask logs a traceback for each failure that is reported here in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._client = self._connect()
        try:
            self.check()
        except BaseException:
            self.close()
            raise

    def _connect(self) -> Any:
        try:
            self._dask.comm.get_address_host_port(self._address)
        except ValueError as error:
            raise UsageError(
                f"{self._address!r} is not a scheduler's address, such as tcp://HOST:8786"
            ) from error
        # The client's own timeout does not cover a scheduler that accepts a call and then hangs.
        client: Future[Any] = Future()
        options = {"timeout": _ANSWER_SECONDS, "set_as_default": False}
        _settle(client, lambda: self._dask.Client(self._address, **options))
        try:
            return client.result(_ANSWER_SECONDS)
        except (OSError, RuntimeError, TypeError) as error:
            raise PixmeldError(f"no Dask scheduler answers at {self._address}") from error

    def submit(self, task: Callable[[], R]) -> Future[R]:
        def fetch() -> Any:
            try:
                return remote.result()
            except BaseException as error:
                raise self._translated(error) from None
            finally:
                # The cluster keeps a result for as long as its future lives.
                self._submitted.discard(remote)
                remote.release()
                with suppress(Exception):
                    self._dask.Event(key, self._client).clear()

        key = f"pixmeld-{uuid.uuid4().hex}"
        try:
            remote = self._client.submit(partial(_at_most_once, task, key), key=key)
        except Exception as error:
            raise self._translated(error) from error
        self._submitted.add(remote)
        outcome: Future[R] = Future()
        remote.add_done_callback(lambda _: _settle(outcome, fetch))
        return outcome

    def check(self) -> None:
        try:
            threads = self._client.sync(
                self._client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS
            )
        except Exception as error:
            raise self._lost() from error
        self.count = max(1, sum(threads.values()))
        if threads:
            self._last_staffed = time.monotonic()
        elif time.monotonic() - self._last_staffed > _NO_WORKER_SECONDS:
            raise PixmeldError(
                f"the scheduler at {self._address} has had no workers for {_NO_WORKER_SECONDS} s; "
                f"start one with: dask worker {self._address}"
            )

    def close(self) -> None:
        try:
            self._client.close(timeout=2)
        except Exception:
            # The scheduler is gone. Unless told so, the client would wait again when collected.
            self._client.status = "closed"

    def _translated(self, error: BaseException) -> BaseException:
        if isinstance(error, self._dask.KilledWorker):
            return WorkerDied(_KILLED)
        if self._client.status != "running" or isinstance(error, self._dask.CancelledError):
            return self._lost()
        if isinstance(error, ImportError) or "deserialization" in str(error):
            return PixmeldError(
                f"the cluster at {self._address} cannot load the work: "
                "install this version of pixmeld for the scheduler and every worker"
            )
        return error

    def _lost(self) -> PixmeldError:
        return PixmeldError(f"the scheduler at {self._address} has stopped answering")


def _at_most_once(task: Callable[[], R], key: str) -> R:
    """Run a task on a worker, unless another worker has started it and must therefore have died.

    Dask gives such a task to three more workers, and only the scheduler's own configuration can
    change that. So the scheduler keeps a flag, named `key`, for each task that has been started.
    """
    from distributed import Event

    started: Any = Event(key)  # type: ignore[no-untyped-call]
    if started.is_set():
        raise WorkerDied(_KILLED)
    started.set()
    return task()


def _settle(future: Future[R], work: Callable[[], R]) -> None:
    """On a thread that, should the scheduler hang, does not keep the process alive."""

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
