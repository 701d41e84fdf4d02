"""An output that takes its image window by window, in any order."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Window, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Header, Source
from pixmeld.core.values import DataRange
from pixmeld.io import formats
from pixmeld.io.atomic import atomic_output
from pixmeld.io.formats.tiff.hyperstack_writing import HyperstackWriter
from pixmeld.io.formats.tiff.writing import PageEncoder, TiffWriter
from pixmeld.io.guards import within_limit
from pixmeld.io.hyperstack import Hyperstack
from pixmeld.io.inheritance import inherited
from pixmeld.io.writing import metadata_for, write


@dataclass(frozen=True)
class Sink:
    """The two steps by which a window of pixels reaches an output."""

    encode: Callable[[Array, Window], Any]
    """Takes height × width × samples. It can be pickled, to run where the pixels are made."""
    add: Callable[[Any], None]
    """Takes what `encode` gives."""


def require_piecewise(path: Path, header: Header) -> None:
    """Refuse an output that is too large to gather in memory, unless it is a TIFF."""
    if not formats.TIFF.has_suffix(path.suffix) and not within_limit(header.shape, header.channels):
        raise PixmeldError(
            f"cannot write {path}: {size_text(header.shape)} pixels are too many to hold at once, "
            "and only a TIFF can be written in tiles"
        )


@contextmanager
def piecewise_output(
    path: Path,
    header: Header,
    block: int,
    *,
    like: Sequence[Source] = (),
    compress: bool = True,
    sample: Array | None = None,
    quality: int | None = None,
    data_range: DataRange = None,
) -> Iterator[Sink]:
    """Yield a `Sink` for an image's windows. The file appears when the context ends.

    A TIFF is written as the windows come, as a tiled BigTIFF, or in ImageJ's or OME's layout if
    the sources have that. Any other format is gathered in memory.

    Args:
        path: The file. Its suffix picks the format.
        header: The size, channels and type of the whole image.
        block: The side of a TIFF's tiles in pixels. Windows must start on multiples of it.
        like: The sources whose metadata to keep.
        compress: Whether a TIFF may be compressed.
        sample: Typical pixels. A TIFF is compressed unless that does not pay on them.
        quality: As for `write`.
        data_range: As for `write`.
    """
    if not formats.TIFF.has_suffix(path.suffix):
        image = np.zeros((*header.shape, header.channels + header.has_alpha), header.dtype)
        yield Sink(_with_window, lambda part: image.__setitem__(*part))
        write(
            path, image, like=like, quality=quality, data_range=data_range, alpha=header.has_alpha
        )
        return
    if inherited(like, header).hyperstack:
        with series_output(path, header, 1, like) as add:
            yield Sink(_with_window, lambda part: add(part[0], part[1], 0))
        return
    encoder = PageEncoder(header, (block, block), tiled=True, compressed=compress)
    encoder = encoder if sample is None or not compress else encoder.suited_to(sample)
    metadata = metadata_for(path, like, header)
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        _require_room(temporary, 0 if encoder.compressed else header.nbytes)
        writer = TiffWriter(file, metadata, big=True)
        yield Sink(encoder.encode, writer.add)
        writer.finish_page(encoder)


@contextmanager
def series_output(
    path: Path, header: Header, times: int, like: Sequence[Source]
) -> Iterator[Callable[[Window, Array, int], None]]:
    """Yield a function that takes a window, its pixels and their time point, from 0.

    The file is a TIFF in ImageJ's or OME's layout, with the metadata of `like`. `header` is that
    of each of its `times` time points.
    """
    metadata = metadata_for(path, like, header)
    part = metadata.hyperstack or Hyperstack().for_result(header, path.name)
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        _require_room(temporary, times * header.nbytes)
        yield HyperstackWriter(file, header, replace(metadata, hyperstack=part), times).add


def _require_room(path: Path, size: int) -> None:
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _with_window(pixels: Array, window: Window) -> tuple[Window, Array]:
    return window, pixels
