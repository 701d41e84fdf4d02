"""`Studio`: the scenes of a folder, what the page may do to them, and the work that follows."""

import itertools
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core import messages, progress
from pixmeld.core.errors import PixmeldError
from pixmeld.methods.registry import default_method
from pixmeld.pipeline import memory
from pixmeld.pipeline.prepare import prepare
from pixmeld.pipeline.split import split_files
from pixmeld.studio.folders import Folders
from pixmeld.studio.scene import Scene, file_versions
from pixmeld.studio.tasks import Task, Tasks, explained
from pixmeld.studio.tiles import RasterCache
from pixmeld.studio.workbench import Fused, Workbench
from pixmeld.workflows import project as project_file
from pixmeld.workflows.files import check_outputs
from pixmeld.workflows.project import Project, Recipe, Stroke
from pixmeld.workflows.replay import (
    aligning_method,
    can_deepen,
    fuse_recipe,
    is_aligned,
    prepare_project,
    write_project,
)


class Studio:
    """The state behind the page. Hold `lock` to change or describe it."""

    def __init__(self, folders: Folders) -> None:
        self.folders, self.lock, self.cache = folders, threading.RLock(), RasterCache()
        self.scenes: list[Scene] = []
        self.problems: list[str] = []
        """What was passed over in the folder, and why."""
        self.searching, self.closed = True, False
        self.revision = 0
        """Grows with every change that the page should hear of."""
        self._revisions, self._ids = itertools.count(1), itertools.count(1)
        self._hidden: list[Scene] = []
        self._watched: Scene | None = None
        self._unclassified = threading.Event()
        self.tasks = Tasks(self.changed)
        self._searcher = threading.Thread(target=self._search, name="studio-search", daemon=True)
        self._searcher.start()

    def changed(self) -> None:
        """Wake the pages that wait for news."""
        self.revision = next(self._revisions)

    def close(self) -> None:
        """Stop all work. Nothing needs saving."""
        self.closed = True
        self._unclassified.set()
        self.tasks.close()
        self._searcher.join()

    def scene(self, identifier: int) -> Scene | None:
        """The listed scene with that id."""
        return next((scene for scene in self.scenes if scene.id == identifier), None)

    # Finding the scenes.

    def _search(self) -> None:
        def stop_if_closed(*_: object) -> None:
            if self.closed:
                raise SystemExit

        with suppress(SystemExit), progress.listening(stop_if_closed), messages.collecting():
            try:
                self._find_scenes()
            except Exception as error:
                self.problems.append(explained(error))
            self.searching = False
            while not self.closed:
                self.changed()
                self._unclassified.clear()
                while scene := next((s for s in self.scenes if not s.kind and not s.error), None):
                    self._classify(scene)
                    self.changed()
                    stop_if_closed()
                if not self.closed:
                    self._unclassified.wait()

    def _find_scenes(self) -> None:
        """Saved projects keep their files; `split` divides the rest."""
        taken: set[Path] = set()
        for scene in self._saved_scenes():
            if scene.project.hidden:
                self._hidden.append(scene)
            else:
                taken.update(scene.project.sources)
                self._list(scene)
        for images in self.folders.images(self.problems):
            if self.closed:
                return
            for scene in self.scenes:
                scene.fills_folder |= scene.project.sources == tuple(images)
            if not (free := [path for path in images if path not in taken]):
                continue
            try:
                groups = split_files(free)
            except PixmeldError as error:
                self.problems.append(str(error))
                groups = [free]
            for group in groups:
                self._list(self._new_scene(group, whole_folder=len(group) == len(images)))

    def _saved_scenes(self) -> Iterator[Scene]:
        for path in sorted(self.folders.output.glob(f"*{project_file.SUFFIX}")):
            try:
                project = project_file.load(self.folders.in_output(path.name))
                for source in project.sources:
                    self.folders.readable(source)
            except PixmeldError as error:
                self.problems.append(f"{path.name} was not opened: {error}")
            else:
                name = path.name.removesuffix(project_file.SUFFIX)
                yield Scene(next(self._ids), name, project, self.folders)

    def _new_scene(self, files: Sequence[Path], *, whole_folder: bool = False) -> Scene:
        """It is named after its folder, and after its first file if it has only part of that."""
        stem = files[0].parent.name or "scene"
        stem = stem if whole_folder else f"{stem}-{files[0].stem}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in itertools.count(1))
        # Some file systems do not tell upper case from lower.
        used = {scene.name.casefold() for scene in (*self.scenes, *self._hidden)}
        name = next(
            name
            for name in names
            if name.casefold() not in used
            and not os.path.lexists(self.folders.output / f"{name}{project_file.SUFFIX}")
        )
        return Scene(next(self._ids), name, Project(tuple(files)), self.folders, whole_folder)

    def _list(self, scene: Scene) -> None:
        def order(scene: Scene) -> list[Any]:
            return [io.natural_key(part) for part in scene.project.sources[0].parts]

        with self.lock:
            self.scenes = sorted([*self.scenes, scene], key=order)
        self._unclassified.set()
        self.changed()

    def _classify(self, scene: Scene) -> None:
        try:
            frames = scene.open_frames()
            same_size = len({frame.header.shape for frame in frames}) == 1
            # Aligning takes time, but frames of different sizes are refused without it.
            align, auto = "none" if same_size else "auto", default_method("auto")
            scene.learn_from(prepare(frames, auto, align=align, one_scene=True), auto)
        except Exception as error:
            scene.error = scene.error or explained(error)

    # Splitting and joining. The scenes that go keep their project files, and come back with them.

    def split_before(self, scene: Scene, index: int) -> None:
        """Make two scenes of one; the second starts with its file number `index`."""
        files = scene.project.sources
        self._regroup([scene], [files[:index], files[index:]])

    def join_next(self, scene: Scene) -> None:
        """Make one scene of this and the one below it."""
        pair = self.scenes[self.scenes.index(scene) :][:2]
        if len(pair) < 2:
            raise PixmeldError("there is no scene below this one to join")
        files = dict.fromkeys(path for each in pair for path in each.project.sources)
        self._regroup(pair, [tuple(files)])

    def _regroup(self, old: list[Scene], groups: list[tuple[Path, ...]]) -> None:
        for files in groups:
            known = next((s for s in self._hidden if s.project.sources == files), None)
            scene = known or self._new_scene(files)
            scene.change(replace(scene.project, hidden=False))
            self._hidden = [hidden for hidden in self._hidden if hidden is not scene]
            self._list(scene)
        for scene in old:
            self.tasks.cancel(scene)
            if scene.is_saved:
                scene.change(replace(scene.project, hidden=True))
            scene.workbench, scene.project = None, replace(scene.project, hidden=True)
            self.scenes = [listed for listed in self.scenes if listed is not scene]
            self._hidden.append(scene)

    # Settings and strokes.

    def set_up(self, scene: Scene, project: Project) -> None:
        """Change how a scene is aligned and fused. That cancels the fusion of older settings."""
        if scene.frames and len(project.recipe.without) > max(0, len(scene.frames) - 2):
            raise PixmeldError("fusion needs at least two frames")
        scene.change(project)
        self.tasks.cancel(scene, exports=False)
        self.fuse(scene)

    def add_stroke(self, scene: Scene, stroke: Stroke) -> None:
        """Paint on the scene."""
        if not (workbench := scene.workbench):
            raise PixmeldError("fuse the scene before painting on it")
        if isinstance(stroke.source, int) and not is_aligned(workbench.stack, stroke.source):
            raise PixmeldError("that frame is not aligned with the others, so it cannot be painted")
        strokes, (height, width) = (*scene.project.strokes, stroke), workbench.stack.shape
        project_file.require_room(strokes)
        size = scene.project.size if scene.project.strokes else (width, height)
        scene.change(replace(scene.project, strokes=strokes, size=size))
        scene.undone.clear()
        self._fuse_missing(scene)

    def undo(self, scene: Scene) -> None:
        """Take back the last stroke, if there is one."""
        if strokes := scene.project.strokes:
            scene.change(replace(scene.project, strokes=strokes[:-1]))
            scene.undone.append(strokes[-1])

    def redo(self, scene: Scene) -> None:
        """Paint again the stroke that was last taken back."""
        if scene.undone:
            scene.change(replace(scene.project, strokes=(*scene.project.strokes, scene.undone[-1])))
            scene.undone.pop()
            self._fuse_missing(scene)

    def _fuse_missing(self, scene: Scene) -> None:
        at_hand = scene.workbench.results if scene.workbench else {}
        if not all(recipe in at_hand for recipe in scene.project.needed[1:]):
            self.fuse(scene)

    # The work.

    def fuse(self, scene: Scene, *others: Recipe) -> None:
        """Queue, ahead of other scenes, whatever is missing of its picture and of `others`."""
        self._watched, project = scene, scene.project
        if any(not task.exports and not task.cancelled for task in self.tasks.of(scene)):
            if not others:
                return
            self.tasks.cancel(scene, exports=False)
        scene.error, workbench = None, scene.workbench_for(project)
        recipes = [*project.needed, *others]
        if not (workbench and all(recipe in workbench.results for recipe in recipes)):
            work = partial(self._fuse, scene, project, recipes)
            self.tasks.add(Task(scene, work, exports=False), first=True)

    def export(self, scene: Scene, *, first: bool = True) -> None:
        """Queue the export of a scene as it is now."""
        if any(task.exports and not task.cancelled for task in self.tasks.of(scene)):
            raise PixmeldError(f"{scene.name} is being exported already")
        # So that every export has a project file that makes it.
        scene.change(scene.project)
        scene.error, scene.exported, scene.export_messages = None, (), ()
        work = partial(self._export, scene, scene.project)
        self.tasks.add(Task(scene, work, exports=True), first=first)

    def export_all(self) -> None:
        """Queue every scene that is not exported or on its way, lone pictures aside."""
        for scene in self.scenes:
            is_lone = len(scene.frames or scene.project.sources) < 2 and not scene.kind
            if not (is_lone or scene.exported or any(t.exports for t in self.tasks.of(scene))):
                self.export(scene, first=False)

    def _workbench(self, scene: Scene, project: Project) -> Workbench:
        workbench = scene.workbench_for(project)
        if workbench and workbench.file_versions == file_versions(project.sources):
            return workbench
        # Only the scene that is looked at keeps its pictures while another is fused.
        for other in self.scenes:
            if other not in (scene, self._watched):
                other.workbench = None
        self._make_room()
        versions = file_versions(project.sources)
        with messages.collecting() as about_files:
            stack = prepare_project(project, scene.open_frames())
        stack = replace(stack, messages=(*stack.messages, *about_files))
        scene.learn_from(stack, aligning_method(project))
        workbench = Workbench(stack, project, versions, self.cache)
        with self.lock:
            if scene.aligns_alike(project, scene.project):
                scene.workbench = workbench
        self.changed()
        return workbench

    def _make_room(self) -> None:
        """A fusion needs the memory more than the frames that were looked at some time ago."""
        self.cache.shrink(1 / 4)
        memory.release_free_memory()

    def _fuse(self, scene: Scene, project: Project, recipes: list[Recipe]) -> None:
        workbench = self._workbench(scene, project)
        for recipe in recipes:
            self._result(scene, workbench, recipe, recipes)

    def _result(
        self, scene: Scene, workbench: Workbench, recipe: Recipe, keep: list[Recipe]
    ) -> Fused:
        if recipe not in workbench.results:
            self._make_room()
        fused = workbench.fuse(recipe, [*keep, *scene.project.needed])
        if recipe == scene.project.recipe:
            scene.thumbnail = fused.picture.thumbnail()
        with self.lock:
            scene.remember(recipe)
        self.changed()
        return fused

    def _export(self, scene: Scene, project: Project) -> None:
        settings = project.export
        output = self.folders.writable(scene.name + settings.suffix)
        depth = self.folders.writable(f"{scene.name}-depth.png") if settings.depth_map else None
        check_outputs(output, depth, scene.open_frames(), settings.quality)
        workbench = self._workbench(scene, project)

        stack, fusions = workbench.stack, {}
        for recipe in project.needed:
            if settings.sixteen_bits and can_deepen(stack):
                self._make_room()
                want_map = settings.depth_map and recipe == project.recipe
                fusions[recipe] = fuse_recipe(stack, recipe, sixteen_bits=True, want_map=want_map)
            else:
                fusions[recipe] = self._result(scene, workbench, recipe, project.needed).fusion
        with messages.collecting() as about_files, io.own_outputs(force=False):
            result = write_project(project, stack, fusions.__getitem__, output, source_map=depth)
        with self.lock:
            scene.export_messages = (*result.warnings, *about_files)
            if replace(scene.project, results=()) == replace(project, results=()):
                scene.exported = tuple(path.name for path in (output, depth) if path)
