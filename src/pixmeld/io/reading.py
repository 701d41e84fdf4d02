"""Paths and arrays become sources here. Opening reads no more than a header."""

import os
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.alignment import Aligned, unwrap
from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.source import Source
from pixmeld.io import formats
from pixmeld.io.arrays import open_array, require_list, unstacked
from pixmeld.io.file_source import FileSource, Request
from pixmeld.io.folders import expand, without_sidecars
from pixmeld.io.formats import raw
from pixmeld.io.guards import PathLike, blaming, opened, require_path
from pixmeld.io.views import is_channel


def open_file(
    path: PathLike, *, alpha: bool = True, joins_channels: bool = False
) -> list[FileSource]:
    """A source for each image in a file. The options are those of `Request`."""
    path, name = Path(path), os.fspath(path)
    with blaming(name), opened(path) as reader:
        return formats.identify(reader, path.suffix).open(
            Request(path, name, reader, alpha, joins_channels)
        )


def open_sources(
    inputs: Iterable[Any] | PathLike, *, alpha: bool = True, channel_axis: int | None = None
) -> list[Source]:
    """Sources from arrays, sources, and paths of files, folders, multi-page TIFFs or patterns.

    Without `alpha`, a channel of transparency counts as one more band. An `Aligned` stands for the
    sources that it was made from.
    """
    if isinstance(inputs, str | os.PathLike | Source):
        inputs = [inputs]
    if isinstance(inputs, Aligned):
        return list(unwrap(inputs)[0])
    require_list(inputs)
    sources: list[Source] = []
    files: list[Source] = []
    for item in without_sidecars(unstacked(inputs)):
        if isinstance(item, str | os.PathLike):
            pages = [page for path in expand(item) for page in open_file(path, alpha=alpha)]
            sources += pages
            files += pages
        else:
            sources.append(
                open_image(
                    item, f"source {len(sources) + 1}", alpha=alpha, channel_axis=channel_axis
                )
            )
    raw.develop_alike(files)
    if len({source.path for source in sources}) > 1 and all(map(is_channel, sources)):
        # Several files with the channels of a view each are slices, whose channels stay apart.
        names = {source.path: source.name.rpartition(" page ")[0] for source in sources}
        if all(names.values()):
            return [
                page
                for name in names.values()
                for page in open_file(name, alpha=alpha, joins_channels=True)
            ]
    return sources


def open_image(
    image: object, name: str = "the image", *, alpha: bool = True, channel_axis: int | None = None
) -> Source:
    """Exactly one source. An array gets `name`."""
    if isinstance(image, Source):
        return image
    if not isinstance(image, str | os.PathLike):
        return open_array(image, name, alpha=alpha, channel_axis=channel_axis)
    pages = open_file(image, alpha=alpha, joins_channels=True)
    if len(pages) > 1:
        raise PixmeldError(f"{os.fspath(image)} has {len(pages)} pages; give a single image")
    return pages[0]


def read(path: PathLike, *, page: int | None = None, layer: str | None = None) -> Array:
    """Read a PNG, JPEG, TIFF, WebP, AVIF, JPEG XL, JPEG 2000, HEIC, GIF, BMP, PNM or raw file.

    Args:
        path: The file. Its content decides the format, not its name.
        page: Which image of a multi-page TIFF, from 0.
        layer: What to take from a FLIR or DJI radiometric JPEG in place of its preview:
            `"thermal"` for the 16-bit counts, or from a FLIR file `"celsius"` for float32
            degrees and `"photo"` for the picture of its ordinary lens.

    Returns:
        An upright array of the stored type: height × width for grey, otherwise with the channels
        last, in RGB order and with any alpha at the end.
    """
    require_path(path, "read")
    if not isinstance(page, Integral | None):
        raise UsageError(f"page must be a whole number, not {page!r}")
    pages = open_file(path, joins_channels=page is None)
    if not ((page is None and len(pages) == 1) or page in range(len(pages))):
        count = f"{len(pages)} pages" if len(pages) > 1 else "one page"
        raise PixmeldError(f"{os.fspath(path)} has {count}; give page= from 0 to {len(pages) - 1}")
    if layer is not None:
        from pixmeld.io.formats.radiometric import read_layer

        return np.require(read_layer(pages[page or 0], layer), requirements=("C", "W"))
    return np.require(pages[page or 0].load().as_array(), requirements=("C", "W"))
