"""Which files a folder or a pattern stands for, and in what order, and what is passed over."""

import glob
import importlib
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import Note, reporter
from pixmeld.io import formats, marks
from pixmeld.io.guards import PathLike, Unreadable, blaming, opened
from pixmeld.io.tags import Dialect

# Thumbnails, overviews and masks, which do hold an image.
_DERIVED = re.compile(r"\.(thm|ovr|msk|aux|rrd)$", re.I)
_BACKUP = re.compile(r"(\.bak|_original|~)$", re.I)
_UNFINISHED = re.compile(r"\.(tmp|part|crdownload)$", re.I)
# What cameras, editors, maps and people leave beside images.
_SIDECAR = re.compile(
    r"\.(xmp|aae|pp3|dop|on1|acr|arp|cos|ctg|wav|tfw|jgw|pgw|wld|prj"
    r"|txt|md|log|csv|jsonl?|xml|ya?ml|html?|ini|db|md5|sha256)$",
    re.I,
)
_BINARY = re.compile(rb"[\0-\x08\x0e-\x1a]")
_MOST_NAMED = 8


class Listing(NamedTuple):
    """The images among some paths in natural order, and messages that name what was passed over."""

    images: list[Path]
    messages: list[str]


def natural_key(name: PathLike) -> tuple[list[str | int], str]:
    """A sort key that puts "frame 2" before "frame 10", whatever the case."""
    text = os.fspath(name)
    # The suffix comes off first, so that "a.png" precedes "a 2.png".
    stem = os.path.splitext(text)[0]  # noqa: PTH122
    parts = re.split(r"(\d+)", stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def some_of(paths: Sequence[Path]) -> str:
    """The paths for a message, or the first few and a count. A shared folder is named once."""
    first, *others = paths[:_MOST_NAMED]
    names = [str(first), *(p.name if p.parent == first.parent else str(p) for p in others)]
    return ", ".join(names) + (
        f" and {len(paths) - len(names)} more" if paths[len(names) :] else ""
    )


def list_images(folder: PathLike) -> list[Path]:
    """The images directly in a folder, in natural order, without its stray files."""
    return list_folder(folder).images


def list_folder(folder: PathLike) -> Listing:
    """As `list_images`, with messages about the files that could have been images."""
    with blaming(os.fspath(folder)):
        return _images_among(Path(folder).iterdir())


def subfolders(folder: Path) -> list[Path]:
    """The folders in a folder in natural order, except hidden ones and a file server's own."""
    inner = (p for p in folder.iterdir() if not p.name.startswith((".", "@", "__")) and p.is_dir())
    return sorted(inner, key=natural_key)


def without_results(images: Sequence[Path]) -> Listing:
    """One scene's images without the earlier results among them, if enough is left to fuse."""
    # A batch of many pairs is spared opening each.
    if len(images) < 3 and not any(map(has_pages, images)):
        return Listing(list(images), [])
    results = list(filter(marks.is_result, images))
    frames = [path for path in images if path not in results]
    if not results or not (len(frames) > 1 or (frames and has_pages(frames[0]))):
        return Listing(list(images), [])
    what = "an earlier result" if len(results) == 1 else "earlier results"
    message = f"passed over {some_of(results)}: {what}"
    # They may be a folder of results of which an editor has saved a few again.
    if len(results) > max(len(frames), 2):
        return Listing(frames, [f"{message}; to fuse them too, name the files"])
    return Listing(frames, [Note(message)])


def counts_as_frame(path: Path) -> bool:
    """Whether fusing a file's folder would take that file as a source."""
    return path in without_results(list_images(path.parent)).images


def expand(path: PathLike) -> list[Path]:
    """The frames that a file, folder or pattern stands for. It reports what it passes over."""
    text = os.fspath(path)
    if not text:
        raise PixmeldError("a source's name is empty")
    if os.path.isdir(text):  # noqa: PTH112
        with blaming(text):
            entries = list(Path(text).iterdir())
        problem = f"the folder {text} holds no images"
    elif os.path.lexists(text) or not re.search(r"[*?\[]", text):
        return [Path(text)]
    else:
        entries, problem = matches(text), f"no image matches {text}"
    with blaming(text):
        found = _images_among(entries)
    if not found.images:
        raise PixmeldError(problem + _hint(entries))
    frames, homes = without_results(found.images), {image.parent for image in found.images}
    messages = found.messages + frames.messages
    if inner := [p for p in entries if p not in homes and p.name[:1] != "." and _holds_images(p)]:
        names = some_of(sorted(inner, key=natural_key))
        messages.append(Note(f"passed over {names}: for a scene per folder, use pixmeld batch"))
    _report(messages)
    return frames.images


def without_sidecars(inputs: Sequence[Any]) -> Sequence[Any]:
    """Sources without the files that only a shell's expansion of `stack/*` can have put there.

    A file that holds an image, such as a backup or the JPEG beside a raw file, may have been named
    on purpose. It goes only if the list is all that some pattern matches.
    """
    paths = [Path(item) for item in inputs if isinstance(item, str | os.PathLike)]
    if len(paths) < max(3, len(inputs)):
        return inputs
    extras = {p for p in paths if _SIDECAR.search(p.name) and p.is_file() and not _is_image(p)}
    doubtful = {path for path in paths if _is_copy(path)} | {*_doubles(paths)}
    told = []
    if doubtful and _is_whole_pattern(paths):
        found = _images_among(path for path in paths if _is_copy(path) or _is_image(path))
        extras |= {p for p in paths if _is_copy(p) or _is_image(p)} - {*found.images}
        told = found.messages
    kept = [item for item, path in zip(inputs, paths, strict=True) if path not in extras]
    if len(kept) < 2:
        return inputs
    _report(told)
    return kept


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


def _report(messages: Iterable[str]) -> None:
    for message in messages:
        reporter()(message)


def _images_among(paths: Iterable[Path]) -> Listing:
    images: list[Path] = []
    others: list[Path] = []
    for path in sorted(paths, key=natural_key):
        if not path.name.startswith(".") and not path.is_dir():
            (images if _is_image(path) and not _is_copy(path) else others).append(path)
    messages = _why_passed_over(others)
    # A camera set to raw + JPEG stores each frame twice.
    if doubles := _doubles(images):
        unused = list(doubles)
        message: str = Note(f"passed over {some_of(unused)}: the raw files hold the same frames")
        if not _develops_raw():
            unused = list(doubles.values())
            message = (
                f"used the JPEGs in place of {some_of(unused)}; "
                "to develop raw files, install the extra pixmeld[raw]"
            )
        messages.append(message)
        images = sorted({*images} - {*unused}, key=natural_key)
    return Listing(images, messages)


def _why_passed_over(files: Iterable[Path]) -> list[str]:
    """Messages about the files that could have been frames, one for each reason."""
    by_reason: dict[str, list[Path]] = {}
    for path in files:
        start = _start(path)
        if _DERIVED.search(path.name) or not start:
            continue
        if _is_copy(path):
            is_backup = _BACKUP.search(path.name)
            reason = Note("is a backup") if is_backup else "is named like an unfinished download"
            reason = reason if formats.of_content(start) else ""
        else:
            is_unknown = _BINARY.search(start) and not _SIDECAR.search(path.name)
            unknown = Note("is not an image in a known format") if is_unknown else ""
            reason = formats.why_foreign(start) or unknown
        if reason:
            by_reason.setdefault(reason, []).append(path)
    return [
        type(reason)(f"passed over {some_of(paths)}: {'each' if paths[1:] else 'it'} {reason}")
        for reason, paths in by_reason.items()
    ]


def _doubles(paths: Sequence[Path]) -> dict[Path, Path]:
    """Each JPEG that has the name of a raw file, and that file."""
    raw = {path.with_suffix(""): path for path in paths if formats.RAW.has_suffix(path.suffix)}
    jpegs = (path for path in paths if raw and formats.JPEG.has_suffix(path.suffix))
    return {path: raw[path.with_suffix("")] for path in jpegs if path.with_suffix("") in raw}


def _develops_raw() -> bool:
    try:
        importlib.import_module("rawpy")
    except ImportError:
        return False
    return True


def _is_whole_pattern(paths: Sequence[Path]) -> bool:
    """Whether these are all the visible entries of one folder that start as they do."""
    prefix = os.path.commonprefix([path.name for path in paths])  # noqa: RUF071 (names, not paths)
    with suppress(OSError):
        entries = paths[0].parent.iterdir()
        return {*paths} == {p for p in entries if p.name.startswith(prefix) and p.name[0] != "."}
    return False


def _is_copy(path: Path) -> bool:
    """Whether the name is that of a file that holds some frame again, or a part of one."""
    return any(pattern.search(path.name) for pattern in (_DERIVED, _BACKUP, _UNFINISHED))


def _is_image(path: Path) -> bool:
    """Whether a file is an image by name or content. By name, a broken frame gets reported."""
    return bool(formats.of_suffix(path.suffix) or formats.of_content(_start(path)))


def _holds_images(path: Path) -> bool:
    with suppress(OSError):
        return any(formats.of_suffix(inner.suffix) for inner in path.iterdir())
    return False


def has_pages(path: Path) -> bool:
    """Whether a file is a TIFF of several pages."""
    if formats.TIFF.has_suffix(path.suffix):
        with suppress(OSError, Unreadable), opened(path) as reader:
            return len([*islice(Dialect.of(reader).chain(reader), 2)]) == 2
    return False


def _start(path: Path) -> bytes:
    try:
        with opened(path) as reader:
            return reader.head(formats.SIGNATURE_BYTES)
    except (OSError, Unreadable):
        return b""
