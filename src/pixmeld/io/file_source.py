"""An image in a file, as a source: upright, with alpha and no-data set apart."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Shape, Window
from pixmeld.core.source import Header, Raster, Source
from pixmeld.io.guards import ByteReader, Unreadable, blaming, damaged
from pixmeld.io.metadata import Metadata
from pixmeld.io.samples import is_no_data

# By EXIF orientation: whether the stored rows and columns run backwards. From 5 they also swap.
_BACKWARDS = {
    1: (0, 0),
    2: (0, 1),
    3: (1, 1),
    4: (1, 0),
    5: (0, 0),
    6: (1, 0),
    7: (1, 1),
    8: (0, 1),
}


@dataclass(frozen=True)
class Request:
    """A file that is being opened, and how the caller wants its images."""

    path: Path
    name: str
    """How messages refer to the file."""
    reader: ByteReader
    """Closed once the file's sources are made, so they must not keep it."""
    alpha: bool
    """Whether to set transparency apart, rather than count it as one more band."""
    joins_channels: bool = False
    """Whether the channels of a microscope's single view are bands, rather than an image each."""


@dataclass(frozen=True)
class StoredHeader:
    """What a file says of an image as it is stored, before its orientation is applied."""

    shape: Shape
    samples: int
    """Per decoded pixel, counting alpha."""
    dtype: np.dtype[Any]
    has_alpha: bool
    metadata: Metadata

    def __post_init__(self) -> None:
        if min(*self.shape, self.samples) < 1:
            raise damaged("its header gives it no pixels")


class FileSource(Source):
    """One image of a file. A format implements `decode`; orientation and errors are handled here.

    It holds no open file, so it can be pickled and read from any thread.
    """

    path: Path

    def __init__(self, request: Request, stored: StoredHeader) -> None:
        self.name, self.path, self.stored = request.name, request.path.absolute(), stored
        self._version = _version(self.path)
        self.metadata = stored.metadata.upright().with_camera_profile()
        height, width = stored.shape
        has_alpha = request.alpha and stored.has_alpha
        self.header = Header(
            (width, height) if stored.metadata.orientation > 4 else (height, width),
            stored.samples - has_alpha,
            stored.dtype,
            has_alpha,
            partial=stored.metadata.no_data is not None,
        )

    @abstractmethod
    def decode(self, window: Window) -> Array:
        """Height × width × samples of a window of the image as stored."""

    def decode_reduced(self, factor: int) -> Array | None:
        """Means of whole blocks of the image as stored, if the codec has a short cut to them."""
        return None

    def load_reduced(self, factor: int) -> Raster | None:
        shape, orientation = self.stored.shape, self.stored.metadata.orientation
        # Along an axis that runs backwards, the partial block would come first.
        shifted = any(n % factor for n in compress(shape, _BACKWARDS[orientation]))
        if shifted or not 1 < factor <= min(shape):
            return None
        with self._reading():
            pixels = self.decode_reduced(factor)
        return None if pixels is None else Raster(upright(pixels, orientation))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Name the file in any error, and refuse it if it is no longer the one that was opened."""
        with blaming(self.name):
            if _version(self.path) != self._version:
                raise Unreadable("has changed since it was opened")
            yield

    def load(self) -> Raster:
        height, width = self.header.shape
        return self.load_window((slice(0, height), slice(0, width)))

    def load_window(self, window: Window) -> Raster:
        stored, orientation = self.stored, self.stored.metadata.orientation
        extents = window[::-1] if orientation > 4 else window
        rows, columns = (
            slice(length - extent.stop, length - extent.start) if backwards else extent
            for extent, length, backwards in zip(
                extents, stored.shape, _BACKWARDS[orientation], strict=True
            )
        )
        with self._reading():
            samples = self.decode((rows, columns))
            expected = (rows.stop - rows.start, columns.stop - columns.start, stored.samples)
            if samples.shape != expected or samples.dtype != stored.dtype:
                raise damaged("its pixels do not match its header")
            samples = upright(samples, orientation)
        pixels = samples[..., : self.header.channels]
        alpha = samples[..., -1] if self.header.has_alpha else None
        if self.metadata.no_data is None:
            return Raster(pixels, alpha)
        missing = is_no_data(pixels, self.metadata.no_data)
        return Raster(pixels, alpha, np.where(missing, np.uint8(0), np.uint8(255)))


class WholeFileSource(FileSource):
    """An image in a format that can only be decoded whole, by a function of the file's bytes."""

    def __init__(
        self, request: Request, stored: StoredHeader, decode: Callable[[bytes], Array]
    ) -> None:
        super().__init__(request, stored)
        self._decode_bytes = decode

    def decode(self, window: Window) -> Array:
        return self._decode_bytes(self.path.read_bytes())[window]


def _version(path: Path) -> tuple[int, int]:
    """A file's size and time of change. Machines that share a disk agree only on whole seconds."""
    status = path.stat()
    return status.st_size, int(status.st_mtime)


def upright(samples: Array, orientation: int) -> Array:
    """Stored samples, flipped and turned as their EXIF `orientation` says."""
    if orientation == 1:
        return samples
    rows, columns = (-1 if backwards else 1 for backwards in _BACKWARDS[orientation])
    # With a whole pixel as one item, the copy is several times as fast.
    pixels = np.ascontiguousarray(samples).view(f"V{samples[0, 0].nbytes}")[::rows, ::columns]
    turned = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    return turned.copy().view(samples.dtype)
