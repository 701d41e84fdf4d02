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
from pixmeld.core.source import FEW_SOURCES, Source
from pixmeld.core.stack import Stack
from pixmeld.io.folders import matches
from pixmeld.io.formats import TIFF
from pixmeld.pipeline.classify import are_unrelated
from pixmeld.pipeline.memory import fits_in_memory
from pixmeld.workflows.batch_record import NAME

# What public data sets call their parallel folders.
_ROLES = re.compile(
    r"(?<![a-z])(ir|inf|infrared|thermal|[lms]wir|nir|vi|vis|visible|rgb|optical|sar"
    r"|ct|mri?|pet|spect|near|far|over|under|source)(?![a-z])"
)


@dataclass(frozen=True)
class Scene:
    name: str
    sources: tuple[Path, ...]
    problem: str | None = None
    """Why it cannot be used, if that is already known."""
    position: str | None = None
    """Which of the sources' stage positions it is, if they have several."""


class NamedImages:
    """The images of a folder, by their names without the ending."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: dict[str, list[Path]] = {}
        self.problem = f"{folder} has no images"
        """Why `paths` is empty, if it is."""
        try:
            for path in io.list_images(folder):
                self.paths.setdefault(path.stem, []).append(path)
        except PixmeldError as error:
            self.problem = str(error)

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
    if layout != "parallel" and all(map(_is_tiff, folders)):
        return _stack_files(folders), []
    # A pattern such as stacks/* may also catch a stray file.
    strays = [path for path in folders if path.is_file()] if any(map(Path.is_dir, folders)) else []
    notes = [f"passed over {path}, which is not a folder" for path in strays]
    listings = [found for folder in folders if folder not in strays for found in _listings(folder)]
    distinct_folders = {listing.folder.resolve(): listing for listing in listings}
    # The results of an earlier run may lie among the scenes, and match the same pattern.
    own = distinct_folders.get(results.resolve())
    if own and len(distinct_folders) > 1 and (not own.paths or (results / NAME).exists()):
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
    if len(listings) == 1 and _holds_stacks(listings[0]):
        notes.append(
            f"taking all the stacks in {listings[0].folder} as one scene; to fuse each by itself, "
            f"name the files, as in {listings[0].folder / '*.tif'}"
        )
    if layout != "parallel":
        return _scene_folders(listings), notes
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


def _holds_stacks(listing: NamedImages) -> bool:
    first = [paths[0] for paths in listing.paths.values()][:2]
    with suppress(PixmeldError):
        return len(first) > 1 and all(_is_tiff(p) and len(io.open_sources(p)) > 1 for p in first)
    return False


def _holds_many_scenes(listing: NamedImages, names: set[str]) -> bool:
    if len(names) <= FEW_SOURCES:
        return False
    items: list[Source] = []
    for name in sorted(names, key=io.natural_key)[:4]:
        # A broken file is reported with its scene.
        with suppress(PixmeldError):
            item = Cached(io.open_image(listing.only(name)))
            if fits_in_memory([item]):
                item.load()
                items.append(item)
    return len(items) > 1 and are_unrelated(Stack.of(items))


def _listings(folder: Path) -> list[NamedImages]:
    """The folder, or those in it if it has no images to fuse itself."""
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise PixmeldError(f"{folder} {cause}")
    own = NamedImages(folder)
    if len(own.paths) > 1 or not os.access(folder, os.R_OK | os.X_OK):
        return [own]
    inner = [p for p in folder.iterdir() if p.is_dir() and not p.name.startswith((".", "@", "__"))]
    return [NamedImages(path) for path in sorted(inner, key=io.natural_key)] or [own]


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


def _scene_folders(listings: Sequence[NamedImages]) -> list[Scene]:
    places = [listing.folder.resolve() for listing in listings]
    names = _told_apart([_folder_name(listing) for listing in listings], places)
    scenes = []
    for name, listing in zip(names, listings, strict=True):
        sources = tuple(
            sorted((p for ps in listing.paths.values() for p in ps), key=io.natural_key)
        )
        scenes.append(Scene(name, sources, None if sources else listing.problem))
    return scenes


def _across(listings: Sequence[NamedImages], name: str) -> Scene:
    try:
        return Scene(name, tuple(listing.only(name) for listing in listings))
    except PixmeldError as error:
        return Scene(name, (), str(error))
