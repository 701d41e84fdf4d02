"""An output that takes its image window by window, in any order."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Window, size_text
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Header, Source
from pixmeld.core.values import DataRange
from pixmeld.io import formats
from pixmeld.io.atomic import atomic_output
from pixmeld.io.guards import within_limit
from pixmeld.io.tiff.writing import Layout, Writer
from pixmeld.io.writing import metadata_for, write


@dataclass(frozen=True)
class Sink:
    encode: Callable[[Array, Window], Any]
    """Takes height × width × samples. It can be pickled, to run where the pixels are made."""
    add: Callable[[Any], None]
    """Takes what `encode` gives."""


def require_piecewise(path: Path, header: Header) -> None:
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
    sample: Array | None = None,
    quality: int | None = None,
    data_range: DataRange = None,
) -> Iterator[Sink]:
    """A BigTIFF with square tiles of `block`, on which the windows must start.

    It is compressed unless that does not pay on `sample`. Any other format is gathered in memory.
    """
    if not formats.TIFF.has_suffix(path.suffix):
        image = np.zeros((*header.shape, header.channels + header.has_alpha), header.dtype)
        yield Sink(_with_window, lambda part: image.__setitem__(*part))
        write(
            path, image, like=like, quality=quality, data_range=data_range, alpha=header.has_alpha
        )
        return
    layout = Layout(header, (block, block), tiled=True)
    layout = layout if sample is None else layout.suited_to(sample)
    metadata = metadata_for(path, like, header)
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        if not layout.compressed and shutil.disk_usage(temporary).free < header.nbytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        writer = Writer(file, metadata, big=True)
        yield Sink(layout.encode, writer.add)
        writer.finish_page(layout)


def _with_window(pixels: Array, window: Window) -> tuple[Window, Array]:
    return window, pixels
