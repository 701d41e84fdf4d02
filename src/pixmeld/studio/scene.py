"""One row of the studio: a scene's project, saved at every change, and how its work stands."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pixmeld import io
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method
from pixmeld.pipeline.job import method_for
from pixmeld.pipeline.prepare import is_auto
from pixmeld.studio.folders import Folders
from pixmeld.studio.workbench import Workbench
from pixmeld.workflows import project as project_file
from pixmeld.workflows.project import Project, Recipe, Stroke
from pixmeld.workflows.replay import ONE_CAMERA, aligning_method, open_frames

_MOST_RESULTS = 12
"""In the list, besides those that strokes paint from."""


def result_id(recipe: Recipe) -> str:
    """What the page calls a result."""
    return hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]


@dataclass(eq=False)
class Scene:
    """A scene. Its project is replaced, never changed, so any thread may read it."""

    id: int
    name: str
    """Of its project file and its exports, without their endings."""
    project: Project
    folders: Folders
    fills_folder: bool = False
    """Whether it is all the images of one folder."""
    kind: str | None = None
    """The method that `auto` takes, once that is known."""
    frames: Sequence[Source] | None = None
    """Not aligned; `None` until its files are opened. One file may hold several."""
    workbench: Workbench | None = None
    undone: list[Stroke] = field(default_factory=list)
    """The strokes that can be redone, the next one last."""
    stroke_changes: int = 0
    """Counts them, so that the page can tell which strokes a tile shows."""
    error: str | None = None
    """Why the last work failed."""
    exported: tuple[str, ...] = ()
    """The files that the last export wrote, as long as nothing has changed since."""
    export_messages: tuple[str, ...] = ()
    thumbnail: bytes | None = None
    """Of the last result."""
    _saved: tuple[int, ...] | None = field(init=False)

    def __post_init__(self) -> None:
        self._saved = file_versions([self.path])[0]

    @property
    def path(self) -> Path:
        """The project file."""
        return self.folders.output / f"{self.name}{project_file.SUFFIX}"

    @property
    def is_saved(self) -> bool:
        """Whether it has a project file yet."""
        return self._saved is not None

    def open_frames(self) -> list[Source]:
        """Open its files afresh, since they or their links may have changed."""
        frames = open_frames([self.folders.readable(path) for path in self.project.sources])
        self.frames = self.frames or frames
        return frames

    def learn_from(self, stack: Stack, method: Method) -> None:
        """Keep what `prepare` found for `method`, but none of the pixels."""
        self.frames = stack.originals
        if is_auto(method):
            self.kind = method_for(stack, method).name

    def open_file(self, index: int) -> list[Source]:
        """The frames of one of its files, which can be shown even if another file is broken."""
        path = self.folders.readable(self.project.sources[index])
        return [frame for frame in self.frames or () if frame.path == path] or open_frames([path])

    def aligns_alike(self, one: Project, other: Project) -> bool:
        """Whether two states of the project give the same aligned frames."""
        methods = {aligning_method(project) for project in (one, other)}
        names = {method.name for method in methods}
        same_method = len(methods) == 1 or (
            self.kind in ONE_CAMERA and names == {"auto", self.kind}
        )
        return same_method and (one.align, one.points) == (other.align, other.points)

    def workbench_for(self, project: Project) -> Workbench | None:
        """The scene's workbench, if it has one whose frames are aligned as `project` asks."""
        workbench = self.workbench
        return (
            workbench if workbench and self.aligns_alike(workbench.prepared_for, project) else None
        )

    def find_result(self, identifier: object) -> Recipe | None:
        """The result that the page means, if it is in the list."""
        known = (self.project.recipe, *self.project.results)
        return next((recipe for recipe in known if result_id(recipe) == identifier), None)

    def recipe_of(self, identifier: object) -> Recipe:
        """As `find_result`, for a result that must be there."""
        if recipe := self.find_result(identifier):
            return recipe
        raise PixmeldError("that result is no longer in the list")

    def change(self, project: Project) -> None:
        """Save `project`, and only then make it the scene's: what the page shows is on disk."""
        path = self.folders.writable(self.path.name)
        if file_versions([self.path])[0] not in (None, self._saved):
            raise PixmeldError(
                f"{path} was changed by another program; start the studio again to open it"
            )
        with io.atomic_output(path) as temporary:
            temporary.write_text(project_file.dump(project, path.parent), "utf-8")
        if project.strokes is not self.project.strokes:
            self.stroke_changes += 1
        if replace(project, results=(), size=None) != replace(self.project, results=(), size=None):
            self.exported = self.export_messages = ()
        self.project, self._saved = project, file_versions([self.path])[0]

    def remember(self, recipe: Recipe) -> None:
        """Put a result that has just been fused in the list."""
        project = self.project
        if recipe not in project.results:
            used = {*project.needed, *(stroke.source for stroke in self.undone)}
            spare = [old for old in project.results if old not in used]
            dropped = spare[: max(0, len(spare) + 1 - _MOST_RESULTS)]
            kept = (old for old in project.results if old not in dropped)
            self.change(replace(project, results=(*kept, recipe)))


def file_versions(paths: Iterable[Path]) -> list[tuple[int, ...] | None]:
    """For each file, what changes when it is written or replaced; `None` if it is not there."""

    def version(path: Path) -> tuple[int, ...] | None:
        try:
            status = path.stat()
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns

    return list(map(version, paths))
