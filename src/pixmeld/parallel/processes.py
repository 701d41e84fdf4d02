"""Worker processes on this machine.

The standard process pool gives up all its tasks when one worker dies, and its workers outlive a
parent that is killed. Here each thread of a pool has a process of its own, which ends with it.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from pixmeld.core.threads import set_threads, thread_count
from pixmeld.parallel.executors import Threads, WorkerDied

R = TypeVar("R")


class Processes(Threads):
    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._mine = threading.local()
        self._started: list[BaseProcess] = []
        self._closed = False
        self._lock = threading.Lock()

    def submit(self, task: Callable[[], R]) -> Future[R]:
        return super().submit(lambda: self._run(task))

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.kill()
        super().close()
        for process in self._started:
            process.join()

    def _run(self, task: Callable[[], Any]) -> Any:
        process, pipe = getattr(self._mine, "worker", None) or self._start()
        self._mine.worker = process, pipe
        try:
            pipe.send(task)
            result, error = pipe.recv()
        except (EOFError, OSError):
            self._mine.worker = None
            pipe.close()
            process.join()
            raise WorkerDied(_cause_of_death(process.exitcode)) from None
        if error is not None:
            raise error
        return result

    def _start(self) -> tuple[BaseProcess, Any]:
        # Not forked: a child would inherit locks that other threads hold.
        context = multiprocessing.get_context("spawn")
        with self._lock:
            if self._closed:
                raise WorkerDied("the work was stopped")
            ours, theirs = context.Pipe()
            threads = max(1, thread_count() // self.count)
            process = context.Process(target=_serve, args=(theirs, threads), daemon=True)
            _hold_interrupts()
            process.start()
            self._started.append(process)
            theirs.close()
        return process, ours


def _hold_interrupts() -> None:
    """A worker inherits this thread's mask. Interrupted while it starts, it prints a traceback."""
    if sys.platform != "win32":
        # Starting the tracker lifts the mask, so that comes first.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _cause_of_death(code: int | None) -> str:
    # Windows has no signals of this kind, and reports a killed process as -SIGTERM.
    if sys.platform == "win32" or code is None or code >= 0:
        return f"its process ended with status {code}"
    if -code == signal.SIGKILL:
        return "its process was killed, perhaps for lack of memory"
    return f"its process crashed ({signal.strsignal(-code)})"


def _serve(pipe: Any, threads: int) -> None:
    # An interrupt reaches the whole process group; the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    set_threads(threads)
    try:
        while True:
            pipe.send(_outcome(pipe.recv()))
    except (EOFError, ConnectionError):
        return


def _outcome(task: Callable[[], object]) -> tuple[object, Exception | None]:
    try:
        return task(), None
    except Exception as error:
        return None, error


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
