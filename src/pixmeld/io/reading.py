"""Paths and arrays become sources here. Opening reads no more than a header."""

import os
from collections.abc import Callable, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Window
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.messages import reporter
from pixmeld.core.source import Source
from pixmeld.core.threads import parallel_map
from pixmeld.io import formats, raw
from pixmeld.io.arrays import open_array, require_list
from pixmeld.io.codecs import jpeg_structure
from pixmeld.io.file_source import FileSource
from pixmeld.io.folders import expand
from pixmeld.io.guards import PathLike, Reader, Unreadable, blaming, opened, require_path


class _WholeFile(FileSource):
    """In a format that can only be decoded whole."""

    def __init__(
        self, path: Path, name: str, kind: formats.Format, reader: Reader, alpha: bool
    ) -> None:
        super().__init__(path, name, kind.codec.describe(reader), alpha=alpha)
        self._kind, self._warn = kind, reporter()
        self._verdict: jpeg_structure.Verdict | None = None

    def _decode(self, window: Window) -> Array:
        data = self.path.read_bytes()
        steps: list[Callable[[bytes], Any]] = [self._kind.codec.decode]
        if self._kind is formats.JPEG and not self._verdict:
            steps.insert(0, self._verify)
        pixels: Array = parallel_map(lambda step: step(data), steps)[-1]
        return pixels[window]

    def _decode_reduced(self, factor: int) -> Array | None:
        if self._kind is not formats.JPEG:
            return None
        from pixmeld.io.codecs.jpeg import decode_reduced

        data = self.path.read_bytes()
        verdict = self._verdict or self._verify(data)
        return decode_reduced(data, factor) if verdict.regular else None

    def _verify(self, jpeg: bytes) -> jpeg_structure.Verdict:
        """Once for all passes over a stack: it takes nearly half as long as decoding."""
        verdict = jpeg_structure.verify(jpeg)
        if verdict.stray_bytes:
            self._warn(f"{self.name} has stray bytes in its picture data and may be damaged")
        self._verdict = verdict
        return verdict


def open_file(path: PathLike, *, alpha: bool = True) -> list[FileSource]:
    """A source for each page."""
    path, name = Path(path), os.fspath(path)
    with blaming(name), opened(path) as reader:
        start = reader.head(formats.SIGNATURE_BYTES)
        kind = formats.of_content(start)
        if kind is None:
            raise Unreadable(formats.why_unknown(start))
        if kind is formats.TIFF and not raw.is_raw_in_tiff(
            reader, formats.RAW.has_suffix(path.suffix)
        ):
            from pixmeld.io.tiff.reading import open_tiff

            return open_tiff(path, name, reader, alpha=alpha)
        if kind in (formats.TIFF, formats.RAW):
            return [raw.RawSource(path, name, reader)]
        return [_WholeFile(path, name, kind, reader, alpha)]


def open_sources(inputs: Iterable[Any] | PathLike, *, alpha: bool = True) -> list[Source]:
    """Sources from arrays, sources, and paths of files, folders, multi-page TIFFs or patterns.

    Without `alpha`, a channel of transparency counts as one more band.
    """
    if isinstance(inputs, str | os.PathLike | Source):
        inputs = [inputs]
    require_list(inputs)
    sources: list[Source] = []
    files: list[Source] = []
    for item in inputs:
        if isinstance(item, str | os.PathLike):
            pages = [page for path in expand(item) for page in open_file(path, alpha=alpha)]
            sources += pages
            files += pages
        else:
            sources.append(open_image(item, f"source {len(sources) + 1}", alpha=alpha))
    raw.develop_alike(files)
    return sources


def open_image(image: object, name: str = "the image", *, alpha: bool = True) -> Source:
    """Exactly one source. An array gets `name`."""
    if isinstance(image, Source):
        return image
    if not isinstance(image, str | os.PathLike):
        return open_array(image, name, alpha=alpha)
    pages = open_file(image, alpha=alpha)
    if len(pages) > 1:
        raise PixmeldError(f"{os.fspath(image)} has {len(pages)} pages; give a single image")
    return pages[0]


def read(path: PathLike, *, page: int | None = None) -> Array:
    """Read a PNG, JPEG, TIFF, WebP, BMP, PNM or camera raw file.

    Args:
        path: The file. Its content decides the format, not its name.
        page: Which image of a multi-page TIFF, from 0.

    Returns:
        An upright array of the stored type: height × width for grey, otherwise with the channels
        last, in RGB order and with any alpha at the end.
    """
    require_path(path, "read")
    if not isinstance(page, Integral | None):
        raise UsageError(f"page must be a whole number, not {page!r}")
    pages = open_file(path)
    if not ((page is None and len(pages) == 1) or page in range(len(pages))):
        count = f"{len(pages)} pages" if len(pages) > 1 else "one page"
        raise PixmeldError(f"{os.fspath(path)} has {count}; give page= from 0 to {len(pages) - 1}")
    return np.require(pages[page or 0].load().as_array(), requirements=("C", "W"))
