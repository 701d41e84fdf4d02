"""Divides the folders of a batch that hold several scenes: by `split`, or every so many files."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from pixmeld.core import progress
from pixmeld.core.threads import thread_count
from pixmeld.io.folders import has_pages, some_of
from pixmeld.parallel.executors import run_tasks
from pixmeld.pipeline.split import may_be_several, split_files
from pixmeld.workflows.batch_record import NAME, Record, SceneRecord, stamp
from pixmeld.workflows.scene_folders import NamedImages, Scene, is_whole

Group = str | int
"""`auto`, `none`, or the number of files in each scene."""


def grouped(
    scenes: Sequence[Scene],
    group: Group,
    earlier: Iterable[SceneRecord] = (),
    *,
    scheduler: str | None = None,
    jobs: int | None = None,
) -> tuple[list[Scene], list[str]]:
    """The scenes with each folder divided, and warnings of the pictures that belong to none.

    A part is named after its folder and its first file, so that adding to a card renames nothing.
    A folder whose files are as the `earlier` entries of a record saw them is not looked at again.
    The others are split by workers, as `run_tasks` takes `scheduler` and `jobs`.
    """
    known: defaultdict[Path, list[list[object]]] = defaultdict(list)
    for entry in earlier:
        with suppress(LookupError, TypeError):
            if entry["group"] == "auto":
                known[Path(entry["sources"][0]["path"]).parent].append(entry["sources"])

    def parts_of(scene: Scene) -> list[list[Path]] | None:
        paths = list(scene.sources)
        if group == "none" or scene.problem or not scene.is_folder:
            return [paths]
        if isinstance(group, int):
            return [paths[start : start + group] for start in range(0, len(paths), group)]
        if not may_be_several(paths):
            return [paths]
        return _remembered(paths, known[Path(stamp(paths[0])["path"]).parent])

    settled = list(map(parts_of, scenes))
    due = [scene.sources for scene, parts in zip(scenes, settled, strict=True) if not parts]
    splits = iter(_split_on_workers(due, scheduler, jobs) if due else ())
    divisions = [parts or next(splits) for parts in settled]
    found, warnings = [], []
    for scene, parts in zip(scenes, divisions, strict=True):
        is_split = group == "auto" and len(parts) > 1
        lone = [part[0] for part in parts if is_split and len(part) == 1 and not is_whole(part[0])]
        if lone:
            warnings.append(f"passed over {some_of(lone)}: in no stack, bracket or pair")
        if (
            len(scenes) == 1
            and group in ("auto", "none")
            and (stacks := next(filter(_holds_stacks, parts), None))
        ):
            warnings.append(
                f"taking the stacks {some_of(stacks)} as one scene; "
                "to fuse each by itself, name the files or use --group 1"
            )
        for part in (part for part in parts if not part or part[0] not in lone):
            name = scene.name if len(parts) == 1 else f"{scene.name}-{part[0].stem}"
            problem = scene.problem
            if isinstance(group, int) and scene.is_folder and 0 < len(part) < group:
                problem = f"{some_of(part)} would be a scene of {len(part)}, not of {group}"
            found.append(replace(scene, name=name, sources=tuple(part), problem=problem))
    return found, warnings


def _split_on_workers(
    folders: Sequence[Sequence[Path]], scheduler: str | None, jobs: int | None
) -> list[list[list[Path]]]:
    """Not in this process, since a file that crashes its decoder must fail only its own scene."""
    # Absolute, since the workers of a cluster have working folders of their own.
    given = [{path.absolute(): path for path in paths} for paths in folders]
    results = run_tasks(
        split_files,
        map(list, given),
        scheduler=scheduler,
        processes=True,
        jobs=min(jobs or thread_count(), len(folders)),
        if_fatal=lambda paths, _: [list(paths)],
    )
    with closing(results):
        found = list(progress.track(results, "Finding scenes", len(folders)))
    return [
        [[own[path] for path in part] for part in parts]
        for own, parts in zip(given, found, strict=True)
    ]


def as_fused(scenes: Sequence[Scene], results: NamedImages) -> list[Scene]:
    """The scenes, with each folder divided again if `results` has the names of its parts."""
    found = []
    for scene in scenes:
        names = (f"{scene.name}-{path.stem}" for path in scene.sources)
        part = next((name for name in names if name in results.paths), None)
        if part is None or scene.name in results.paths:
            found.append(scene)
            continue
        entries = Record(results.folder / NAME).entries
        group = entries.get(part, {}).get("group")
        is_number = isinstance(group, int) and group > 0
        found += grouped([scene], group if group and is_number else "auto", entries.values())[0]
    return found


def _holds_stacks(part: Sequence[Path]) -> bool:
    return len(part) > 1 and all(map(has_pages, part[:2]))


def _remembered(paths: Sequence[Path], recorded: list[list[object]]) -> list[list[Path]] | None:
    """The recorded scenes, if together they are exactly these files, unchanged."""
    places = {repr(stamp(path)): place for place, path in enumerate(paths)}
    parts = sorted([places.get(repr(source), -1) for source in part] for part in recorded)
    if sorted(place for part in parts for place in part) != list(range(len(paths))):
        return None
    return [[paths[place] for place in part] for part in parts]
