"""Finds scenes in folders: one in each, or one for each name that parallel folders share."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pixmeld import io
from pixmeld.core.cache import Cached
from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import Note
from pixmeld.core.source import FEW_SOURCES, Source
from pixmeld.core.stack import Stack
from pixmeld.io.folders import (
    has_pages,
    list_folder,
    matches,
    some_of,
    subfolders,
    without_results,
    without_sidecars,
)
from pixmeld.io.formats import TIFF
from pixmeld.io.thermal_cards import is_radiometric
from pixmeld.pipeline.classify import are_unrelated
from pixmeld.pipeline.memory import fits_in_memory
from pixmeld.workflows.batch_record import NAME

# What public data sets call their parallel folders.
_ROLES = re.compile(
    r"(?<![a-z])(ir|inf|infrared|thermal|[lms]wir|nir|vi|vis|visible|rgb|optical|sar"
    r"|ct|mri?|pet|spect|near|far|over|under|source)(?![a-z])"
)
_DEEPEST = 3
"""How many levels of folders are searched for scenes: enough for CARD/DCIM/100CANON."""


@dataclass(frozen=True)
class Scene:
    name: str
    sources: tuple[Path, ...]
    problem: str | None = None
    """Why it cannot be used, if that is already known."""
    position: str | None = None
    """Which of the sources' stage positions it is, if they have several."""
    is_folder: bool = False
    """Whether it is all the images of a folder, which may yet be several scenes."""


class NamedImages:
    """The images of a folder, by their names without the ending."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: dict[str, list[Path]] = {}
        self.problem = f"{folder} has no images"
        """Why `paths` is empty, if it is."""
        self.messages: list[str] = []
        """About the files that were passed over."""
        try:
            images, self.messages = list_folder(folder)
            for path in images:
                self.paths.setdefault(path.stem, []).append(path)
        except PixmeldError as error:
            self.problem = str(error)

    @property
    def images(self) -> list[Path]:
        """All of them, in natural order."""
        return sorted((p for paths in self.paths.values() for p in paths), key=io.natural_key)

    def only(self, name: str) -> Path:
        found = self.paths.get(name, [])
        if not found:
            raise PixmeldError(f"{self.folder} has no image named {name}")
        if len(found) > 1:
            raise PixmeldError(f"{found[0]} and {found[1].name} have the same name; remove one")
        return found[0]


def find_scenes(
    folders: Sequence[Path], layout: str, results: Path
) -> tuple[list[Scene], list[str]]:
    """The scenes, and what the user should know of how they were found.

    Shared file names alone cannot tell the layouts apart, since scene folders often have them
    too. So `auto` takes folders as parallel only if they are also named after sensors, or hold
    many pictures that have nothing in common.
    """
    folders = [found for given in folders for found in _expanded(given)]
    files = without_sidecars(folders)
    if layout != "parallel" and all(map(_is_tiff, files)):
        return _stack_files(files), []
    if layout != "parallel" and all(map(Path.is_file, files)) and any(map(is_radiometric, files)):
        name = files[0].resolve().parent.name
        return [Scene(name, tuple(files), is_folder=True)], []
    # A pattern such as stacks/* may also catch a stray file.
    strays = [path for path in folders if path.is_file()] if any(map(Path.is_dir, folders)) else []
    notes = [f"passed over {path}, which is not a folder" for path in strays]
    listings = [
        found
        for folder in folders
        if folder not in strays
        for found in _listings(folder, results, notes)
    ]
    distinct_folders = {listing.folder.resolve(): listing for listing in listings}
    # The results of an earlier run may lie among the scenes, and match the same pattern.
    own = distinct_folders.get(results.resolve())
    if own and len(distinct_folders) > 1 and _is_output(own, results):
        del distinct_folders[results.resolve()]
    listings = list(distinct_folders.values())
    shared = set.intersection(*(set(listing.paths) for listing in listings))
    if layout == "auto" and len(listings) > 1:
        roles = [_ROLES.findall(_folder_name(listing).lower()) for listing in listings]
        # Scenes such as ct1 and ct2 have one role between them; source1 and source2 do not.
        distinct = len({tuple(role) for role in roles}) == len(roles) or roles[0] == ["source"]
        if (shared and all(roles) and distinct) or _holds_many_scenes(listings[0], shared):
            layout = "parallel"
        elif len(shared) > len(listings):
            notes.append(
                f"taking each of the {len(listings)} folders as a scene; "
                "to match their files by name instead, use --layout parallel"
            )
    if layout != "parallel":
        return _scene_folders(listings, results, notes), notes
    for listing in listings:
        notes += listing.messages
        if inner := [each.folder for each in _inner(listing.folder, results) if each.paths]:
            notes.append(Note(f"passed over {some_of(inner)}: inside a parallel folder"))
    if len(listings) < 2 or not shared:
        raise PixmeldError(
            "parallel folders are two or more that share file names; found no such names in "
            + ", ".join(str(listing.folder) for listing in listings[:3])
        )
    names = {name for listing in listings for name in listing.paths}
    return [_across(listings, name) for name in sorted(names, key=io.natural_key)], notes


def _expanded(path: Path) -> list[Path]:
    """What a pattern that the shell left alone stands for."""
    return [path] if os.path.lexists(path) else matches(str(path)) or [path]


def _is_tiff(path: Path) -> bool:
    return TIFF.has_suffix(path.suffix) and path.is_file()


def _holds_many_scenes(listing: NamedImages, names: set[str]) -> bool:
    ordered = sorted(names, key=io.natural_key)
    return len(names) > FEW_SOURCES and _look_unrelated([listing.paths[n][0] for n in ordered])


def _look_unrelated(paths: Sequence[Path]) -> bool:
    """Judged by the first few."""
    items: list[Source] = []
    for path in paths[:4]:
        # A broken file is reported with its scene.
        with suppress(PixmeldError):
            item = Cached(io.open_image(path))
            if fits_in_memory([item]):
                item.load()
                items.append(item)
    return len(items) > 1 and are_unrelated(Stack.of(items))


def _listings(folder: Path, results: Path, notes: list[str], depth: int = 1) -> list[NamedImages]:
    """The folder, or those in it if it has no images to fuse itself."""
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise PixmeldError(f"{folder} {cause}")
    own = NamedImages(folder)
    is_scene = len(own.paths) > 1 or (own.paths and _is_scene(own))
    inner = [] if is_scene or depth > _DEEPEST else _inner(folder, results)
    if not inner:
        return [own]
    notes += own.messages + ([_loose(own.images)] if own.paths else [])
    return [found for each in inner for found in _listings(each.folder, results, notes, depth + 1)]


def _inner(folder: Path, results: Path) -> list[NamedImages]:
    """The folders in a folder, except that of the results."""
    with suppress(OSError):
        found = map(NamedImages, subfolders(folder))
        return [each for each in found if not _is_output(each, results)]
    return []


def _is_output(listing: NamedImages, results: Path) -> bool:
    """Whether a folder is that of the results, and holds no scene of its own."""
    is_named = listing.folder.resolve() == results.resolve()
    return is_named and (not listing.paths or (results / NAME).exists())


def _loose(images: Sequence[Path]) -> str:
    return f"passed over {some_of(images)}: beside the scenes' folders, and in no scene"


def _folder_name(listing: NamedImages) -> str:
    return Path(os.path.abspath(listing.folder)).name  # noqa: PTH100


def _told_apart(names: list[str], paths: Sequence[Path]) -> list[str]:
    """With their parents' names in front, if some are the same."""
    if len({name.casefold() for name in names}) == len(names):
        return names
    root = os.path.commonpath([path.parent for path in paths])
    return ["-".join(path.relative_to(root).parts) for path in paths]


def _stack_files(files: Sequence[Path]) -> list[Scene]:
    """A scene for each multi-page TIFF."""
    places = [path.parent.resolve() / path.stem for path in files]
    names = _told_apart([path.stem for path in files], places)
    return [Scene(name, (path,)) for name, path in zip(names, files, strict=True)]


def _scene_folders(listings: Sequence[NamedImages], results: Path, notes: list[str]) -> list[Scene]:
    """A scene for each folder, and for each folder of images that lies among its pictures."""
    listed = {listing.folder.resolve() for listing in listings}
    named: list[tuple[str, NamedImages]] = []
    for listing in listings:
        inner = [
            found
            for each in _inner(listing.folder, results)
            for found in _listings(each.folder, results, notes, depth=2)
            if found.paths and found.folder.resolve() not in listed
        ]
        nested = [each for each in inner if _is_scene(each)]
        if others := [each.folder for each in inner if each not in nested]:
            notes.append(Note(f"passed over {some_of(others)}: no scene is there"))
        name, images = _folder_name(listing), listing.images
        has_roles = all(_ROLES.search(path.stem.lower()) for path in images)
        if nested and not has_roles and _look_unrelated(images):
            notes += [*listing.messages, _loose(images)]
            named += [(_folder_name(each), each) for each in nested]
        else:
            named += [(name, listing), *((f"{name}-{_folder_name(e)}", e) for e in nested)]
    names = _told_apart([name for name, _ in named], [each.folder.resolve() for _, each in named])
    scenes = []
    for name, (_, listing) in zip(names, named, strict=True):
        sources, told = without_results(listing.images)
        notes += listing.messages + told
        problem = None if sources else listing.problem
        scenes.append(Scene(name, tuple(sources), problem, is_folder=True))
    return scenes


def _is_scene(listing: NamedImages) -> bool:
    """Whether a folder has something to fuse, and is not the output of another batch."""
    images = listing.images
    return not (listing.folder / NAME).exists() and (len(images) > 1 or is_whole(images[0]))


def is_whole(path: Path) -> bool:
    """Whether a file is taken for a scene by itself: a stack of pages, or a thermal camera's."""
    return has_pages(path) or is_radiometric(path)


def _across(listings: Sequence[NamedImages], name: str) -> Scene:
    try:
        return Scene(name, tuple(listing.only(name) for listing in listings))
    except PixmeldError as error:
        return Scene(name, (), str(error))
