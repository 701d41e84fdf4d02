"""Which files a folder or a pattern stands for, and in what order."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pixmeld.core.errors import PixmeldError
from pixmeld.io import formats
from pixmeld.io.guards import PathLike, Unreadable, blaming, opened

# Thumbnails, overviews, masks, backups and unfinished downloads, which do hold an image.
_SIDECAR = re.compile(r"(\.(thm|ovr|msk|aux|rrd|bak|tmp|part|crdownload)|_original|~)$", re.I)


def natural_key(name: PathLike) -> tuple[list[str | int], str]:
    """A sort key that puts "frame 2" before "frame 10", whatever the case."""
    text = os.fspath(name)
    # The suffix comes off first, so that "a.png" precedes "a 2.png".
    stem = os.path.splitext(text)[0]  # noqa: PTH122
    parts = re.split(r"(\d+)", stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def list_images(folder: PathLike) -> list[Path]:
    """The images directly in a folder, in natural order, without its stray files."""
    with blaming(os.fspath(folder)):
        return _images_among(Path(folder).iterdir())


def expand(path: PathLike) -> list[Path]:
    """The files that a file, folder or pattern stands for."""
    text = os.fspath(path)
    if not text:
        raise PixmeldError("a source's name is empty")
    if os.path.isdir(text):  # noqa: PTH112
        if found := list_images(text):
            return found
        raise PixmeldError(f"the folder {text} holds no images{_hint(Path(text).iterdir())}")
    if os.path.lexists(text) or not re.search(r"[*?\[]", text):
        return [Path(text)]
    matched = matches(text)
    if found := _images_among(matched):
        return found
    raise PixmeldError(f"no image matches {text}{_hint(matched)}")


def matches(pattern: str) -> list[Path]:
    """The paths that match a glob, in natural order.

    Brackets are first taken as part of a name, as in "shoot [2]/*.tif".
    """
    literal = pattern.replace("[", "[[]")
    found = glob.glob(literal, recursive=True) or glob.glob(pattern, recursive=True)  # noqa: PTH207
    return sorted(map(Path, found), key=natural_key)


def _hint(others: Iterable[Path]) -> str:
    """The end of a "no images" error, naming what the user may have taken for images."""
    paths = sorted((path for path in others if not path.name.startswith(".")), key=natural_key)
    for path in paths:
        if reason := formats.why_foreign(_start(path)):
            return f": {path.name} {reason}"
    return "; for a folder per scene, use pixmeld batch" if any(map(Path.is_dir, paths)) else ""


def _images_among(paths: Iterable[Path]) -> list[Path]:
    images = sorted(filter(_is_image, paths), key=natural_key)
    # A camera set to raw + JPEG stores each frame twice.
    raw = {path.with_suffix("") for path in images if formats.RAW.has_suffix(path.suffix)}
    return [
        p for p in images if not (formats.JPEG.has_suffix(p.suffix) and p.with_suffix("") in raw)
    ]


def _is_image(path: Path) -> bool:
    """Whether a file is an image by name or content. By name, a broken frame gets reported."""
    if path.name.startswith(".") or _SIDECAR.search(path.name) or path.is_dir():
        return False
    return bool(formats.of_suffix(path.suffix) or formats.of_content(_start(path)))


def _start(path: Path) -> bytes:
    try:
        with opened(path) as reader:
            return reader.head(formats.SIGNATURE_BYTES)
    except (OSError, Unreadable):
        return b""
