"""Fuses many scenes, and takes up a run that was cut short.

Workers write into a staging folder that belongs to one run. Only this process moves a result into
place and records it, so a worker that outlives a killed run cannot disturb the next.
"""

import errno
import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.messages import warnings_in
from pixmeld.core.threads import thread_count
from pixmeld.io import formats
from pixmeld.io.atomic import make_way
from pixmeld.methods.registry import method_string, parse_method
from pixmeld.metrics.catalog import choose
from pixmeld.parallel.executors import WorkerDied, run_tasks
from pixmeld.pipeline.prepare import as_aligned
from pixmeld.registration import MODES
from pixmeld.workflows import batch_record
from pixmeld.workflows.batch_record import Record, SceneRecord, stamp
from pixmeld.workflows.files import FileSettings, fuse_files
from pixmeld.workflows.grouping import Group, grouped
from pixmeld.workflows.hyperstacks import inputs_of
from pixmeld.workflows.scene_folders import Scene
from pixmeld.workflows.scoring import Scorer, for_json

_STAGING = ".pixmeld-batch-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
"""Errors that every later scene would meet too."""


@dataclass(frozen=True)
class _Task:
    scene: Scene
    output: Path
    entry: SceneRecord
    """What is known beforehand: the scene's name, its sources and the settings."""


class Batch:
    def __init__(
        self,
        folder: Path,
        settings: FileSettings,
        ending: str | None,
        metrics: str | None,
        version: str,
        *,
        force: bool = False,
        group: Group = "auto",
    ) -> None:
        """Without `ending`, it follows the sources. Without `metrics`, nothing is scored.

        Without `force`, a file in a result's way is set aside unless it is an untouched result.
        """
        # These mistakes would otherwise fail every scene, one by one.
        choose(metrics, 2, has_reference=False)
        if settings.align not in MODES:
            if not Path(settings.align).is_file():
                raise PixmeldError(f"the alignment {settings.align} does not exist")
            # Absolute, like the sources, for the workers of a cluster.
            settings = replace(settings, align=str(Path(settings.align).absolute()))
        self.folder, self._ending, self._force = folder, ending, force
        self._settings, self._metrics, self._version = settings, metrics, version
        self._group = group
        self.kept: list[SceneRecord] = []
        """The scenes that an earlier run left up to date."""
        self.notes: list[str] = []

    def grouped(
        self, scenes: Sequence[Scene], scheduler: str | None, jobs: int | None
    ) -> tuple[list[Scene], list[str]]:
        """The scenes with each folder divided as this batch was told to, and any warnings."""
        earlier = self._record().entries.values()
        return grouped(scenes, self._group, earlier, scheduler=scheduler, jobs=jobs)

    def plan(self, scenes: Sequence[Scene]) -> list[tuple[Path, bool]]:
        """The output of each scene, and whether it is up to date. Nothing is written."""
        entries = self._record().entries
        tasks = self._tasks(scenes)
        return [(t.output, _is_up_to_date(t, entries.get(t.scene.name, {}))) for t in tasks]

    @contextmanager
    def running(
        self, scenes: Sequence[Scene], scheduler: str | None, jobs: int | None
    ) -> Iterator[Iterator[SceneRecord]]:
        """Gives the entry of each scene that needs work, as that work ends."""
        tasks = self._tasks(scenes)
        with _claimed(self.folder) as staging:
            record = self._record()
            if record.unreadable_lines:
                self.notes.append(
                    f"passed over {record.unreadable_lines} unreadable lines of {record.path}"
                )
            record.tidy()
            due = []
            for task in tasks:
                if _is_up_to_date(task, earlier := record.entries.get(task.scene.name, {})):
                    self.kept.append(earlier)
                else:
                    due.append(task)
            work = partial(_fuse, self._settings, self._metrics, staging)
            results = run_tasks(
                work,
                due,
                scheduler=scheduler if due else None,
                processes=True,
                jobs=max(1, min(jobs or thread_count(), len(due))),
                ordered=False,
                if_fatal=_fatal,
            )
            with closing(results):
                yield (self._settled(entry, staging, record) for entry in results)
            record.tidy()

    def _record(self) -> Record:
        return Record(self.folder / batch_record.NAME)

    def _tasks(self, scenes: Sequence[Scene]) -> list[_Task]:
        settings = self._recorded_settings()
        tasks = [self._task(scene, settings) for scene in scenes]
        _require_safe(tasks, self.folder)
        return tasks

    def _recorded_settings(self) -> dict[str, Any]:
        """All that decides a result and its scores, as JSON gives it back."""
        given = self._settings
        return asdict(given) | {
            "method": method_string(parse_method(given.method)),
            "align": given.align if given.align in MODES else stamp(Path(given.align)),
            "data_range": list(given.data_range) if isinstance(given.data_range, tuple) else None,
            "metrics": self._metrics,
            "pixmeld": self._version,
        }

    def _task(self, scene: Scene, settings: dict[str, Any]) -> _Task:
        # Absolute, since the workers of a cluster have working folders of their own.
        sources = tuple(path.absolute() for path in scene.sources)
        kinds = (formats.of_suffix(path.suffix) for path in sources)
        plain = all(kind and kind.writable and not kind.holds_any_type for kind in kinds)
        output = self.folder / f"{scene.name}.{self._ending or ('png' if plain else 'tif')}"
        entry = {
            "version": batch_record.VERSION,
            "scene": scene.name,
            "sources": [stamp(path) for path in sources],
            "settings": settings,
        }
        return _Task(replace(scene, sources=sources), output, entry)

    def _settled(self, entry: SceneRecord, staging: Path, record: Record) -> SceneRecord:
        # Not among the settings: the same sources give the same result, however they were found.
        entry["group"] = self._group
        if entry["status"] == "fused":
            output = self.folder / entry["output"]
            try:
                # Release 0.1 did not mark its results, but the record knows them.
                vouched = record.entries.get(entry["scene"], {}).get("output")
                is_ours = vouched == stamp(output) | {"path": output.name}
                # Replacing a link leaves its target alone.
                if not (self._force or is_ours or output.is_symlink()):
                    entry["warnings"] += filter(None, [make_way(output, staging / output.name)])
                (staging / output.name).replace(output)
                entry["output"] = stamp(output) | {"path": output.name}
            except OSError as error:
                _stop_if_no_room(error, self.folder)
                entry |= _failure(f"cannot write {output}: {error.strerror}")
        try:
            record.add(entry)
        except OSError as error:
            raise PixmeldError(f"cannot write {record.path}: {error.strerror}") from error
        return entry


def _is_up_to_date(task: _Task, earlier: SceneRecord) -> bool:
    output = stamp(task.output) | {"path": task.output.name}
    expected = task.entry | {"status": "fused", "output": output}
    return all(earlier.get(key) == value for key, value in expected.items())


def _require_safe(tasks: Sequence[_Task], folder: Path) -> None:
    """No result may replace a source or another result, or be taken for a source next time."""
    target = folder.resolve()
    sources = [path for task in tasks for path in task.scene.sources]
    homes = {path.parent for path in sources} | {
        p.resolve().parent for p in sources if p.is_symlink()
    }
    if any(home.resolve() == target for home in homes):
        raise PixmeldError(f"{folder} holds sources; write the results to another folder")
    names = set()
    for task in tasks:
        if task.scene.name in names:
            raise UsageError(f"two scenes would both be written to {task.output}; rename one")
        names.add(task.scene.name)


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Keep other runs out of `folder`, clear what killed ones left, and give a staging folder."""
    staging = folder.absolute() / f"{_STAGING}{os.urandom(6).hex()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise PixmeldError(f"cannot make the folder {folder}: {cause}") from error
    with _locked(folder):
        for stale in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(stale, ignore_errors=True)
        for stale in folder.glob(f".{batch_record.NAME}.*.part"):
            stale.unlink()
        try:
            staging.mkdir()
        except OSError as error:
            raise PixmeldError(f"cannot write in {folder}: {error.strerror}") from error
        try:
            yield staging
        finally:
            # Renamed first, so that a cluster's worker that is still busy cannot refill it.
            with suppress(OSError):
                staging = staging.rename(f"{staging}-ended")
            # Twice, for the file that such a worker was making at that moment.
            for _ in range(2):
                shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases this lock however the process ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Some network file systems have no locks.
        with suppress(OSError):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PixmeldError(f"another batch is writing to {folder}") from None
        yield
    finally:
        os.close(descriptor)


def _fuse(settings: FileSettings, metrics: str | None, staging: Path, task: _Task) -> SceneRecord:
    """Runs on a worker."""
    if not staging.is_dir():
        raise PixmeldError(
            f"a worker cannot reach {staging.parent}; all must see the same files at the same paths"
        )
    if task.scene.problem:
        return task.entry | _failure(task.scene.problem)
    start, staged = time.perf_counter(), staging / task.output.name
    try:
        outcome = fuse_files(inputs_of(task.scene), staged, settings, one_scene=True)
        warnings, scores = list(warnings_in(outcome.messages)), None
        if metrics:
            try:
                found = Scorer(as_aligned(outcome.stack), metrics, None, settings.data_range)(
                    staged
                )
                warnings, scores = warnings + found.warnings(), for_json(found.values)
            except PixmeldError as error:
                warnings.append(f"not scored: {error}")
    except Exception as error:
        _stop_if_no_room(error, task.output.parent)
        cause = str(error) if isinstance(error, PixmeldError) else repr(error)
        return task.entry | _failure(cause.replace(str(staged), str(task.output)))
    return task.entry | {
        "status": "fused",
        "output": staged.name,
        "method": outcome.method,
        "seconds": round(time.perf_counter() - start, 4),
        "warnings": [text.replace(str(staged), str(task.output)) for text in warnings],
        "scores": scores,
    }


def _fatal(task: _Task, death: WorkerDied) -> SceneRecord:
    return task.entry | _failure(str(death))


def _failure(cause: str) -> SceneRecord:
    return {"status": "failed", "output": None, "error": cause}


def _stop_if_no_room(error: BaseException, folder: Path) -> None:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
            raise PixmeldError(
                f"cannot write in {folder}: {cause.strerror}; "
                "make room on the disk, then run the same command to go on"
            ) from error
        cause = cause.__cause__
