"""The queue of fusions and exports. One runs at a time, since each uses every core."""

import gc
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass

from pixmeld.core import progress
from pixmeld.core.errors import PixmeldError
from pixmeld.pipeline import memory
from pixmeld.studio.scene import Scene

MOST_WAITING = 500
_REPORT_SECONDS = 0.1


class _Cancelled(BaseException):
    """Unwinds a task. It is no `Exception`, so that nothing takes it for a fault in a file."""


@dataclass(eq=False)
class Task:
    """Work on one scene."""

    scene: Scene
    work: Callable[[], None]
    exports: bool
    stage: str = "Waiting"
    done: int = 0
    total: int | None = None
    cancelled: bool = False


def explained(error: Exception) -> str:
    """An error in the words of the command."""
    if isinstance(error, PixmeldError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; for large images, try pixmeld fuse --tile"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    traceback.print_exception(error)
    return f"a fault in pixmeld itself ({type(error).__name__}: {error}); the terminal has details"


class Tasks:
    """Runs tasks on a thread of its own, and calls `changed` whenever there is news of them."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._waiting: list[Task] = []
        self._running: Task | None = None
        self._closed = False
        self._condition = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="studio-tasks", daemon=True)
        self._thread.start()

    def of(self, scene: Scene | None = None) -> list[Task]:
        """The tasks of one scene or of all, in their order, starting with the one that runs."""
        with self._condition:
            tasks = filter(None, [self._running, *self._waiting])
            return [task for task in tasks if scene in (None, task.scene)]

    def add(self, task: Task, *, first: bool = False) -> None:
        """Queue a task; `first` if someone is watching for it."""
        with self._condition:
            if len(self._waiting) >= MOST_WAITING:
                raise PixmeldError(f"{MOST_WAITING} scenes are waiting already; let some finish")
            self._waiting.insert(0 if first else len(self._waiting), task)
            self._condition.notify()
        self._changed()

    def cancel(self, scene: Scene | None = None, *, exports: bool = True) -> None:
        """Stop the tasks of one scene or of all. Without `exports`, those carry on."""
        with self._condition:
            for task in self.of(scene):
                task.cancelled |= exports or not task.exports
            self._waiting = [task for task in self._waiting if not task.cancelled]
        self._changed()

    def close(self) -> None:
        """Cancel everything, and wait until no file is half written."""
        with self._condition:
            self._closed = True
            self.cancel()
            self._condition.notify()
        self._thread.join()

    def _serve(self) -> None:
        while True:
            with self._condition:
                self._condition.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                self._running = self._waiting.pop(0)
            self._run(self._running)
            self._running = None
            self._changed()
            # An exception that crossed threads holds a whole fusion's buffers in a cycle.
            gc.collect()
            memory.release_free_memory()

    def _run(self, task: Task) -> None:
        reported = 0.0

        def listen(stage: str, done: int, total: int | None) -> None:
            nonlocal reported
            if task.cancelled:
                raise _Cancelled
            is_new = stage != task.stage
            task.stage, task.done, task.total = stage, done, total
            if is_new or time.monotonic() - reported > _REPORT_SECONDS:
                reported = time.monotonic()
                self._changed()

        try:
            listen("Starting", 0, None)
            with progress.listening(listen):
                task.work()
        except _Cancelled:
            pass
        except Exception as error:
            if not task.cancelled:
                task.scene.error = explained(error)
