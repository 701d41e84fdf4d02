"""A TIFF page that libtiff decodes better than tifffile, or alone. It can only be read whole."""

import io
import re
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from pixmeld.core.arrays import Array, Window
from pixmeld.io.formats.tiff import codes
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit, truncated
from pixmeld.io.library_logs import captured_logs
from pixmeld.io.metadata import ORIENTATION
from pixmeld.io.tags import Dialect

# The four fax codings, whose decoders in tifffile's use leave some sound pages blank in silence;
# the old JPEG; NeXT, ThunderScan and PixarLog; and the two of SGI's LogLuv.
_COMPRESSIONS = (2, 3, 4, 32771, codes.OLD_JPEG, 32766, 32809, 32909, 34676, 34677)
# libtiff only warns of these, and fills in what is missing.
_FAULTS = re.compile("Premature|Bad code|length mismatch|Corrupt|Not enough|Uncompressed data")


def needs_libtiff(page: tifffile.TiffPage) -> bool:
    """Whether tifffile would refuse or garble the page."""
    is_jpeg = page.compression == codes.JPEG
    return (
        page.compression in _COMPRESSIONS
        or (page.photometric == codes.YCBCR and page.is_subsampled and not is_jpeg)
        or (is_jpeg and page.planarconfig == 2 and page.photometric == codes.RGB)
        or (
            page.fillorder == 2
            and page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS - {codes.JPEG}
        )
    )


def comes_as_rgb(page: tifffile.TiffPage) -> bool:
    """Whether libtiff converts the page's colours to 8-bit RGB."""
    return needs_libtiff(page) and (
        page.photometric in (codes.YCBCR, codes.LOG_L, codes.LOG_LUV)
        or page.compression in (codes.OLD_JPEG, codes.JPEG)
    )


class LibtiffPage:
    """Stands in for a `PageReader` whose one piece is the whole page."""

    is_uncompressed = False

    def __init__(self, path: Path, page: tifffile.TiffPage) -> None:
        self._path, self._offset = path.absolute(), page.offset
        self._as_rgb, self._is_planar = comes_as_rgb(page), page.planarconfig == 2
        self.shape = self.piece = int(page.imagelength), int(page.imagewidth)
        self.samples = 3 if self._as_rgb else int(page.samplesperpixel)
        self._white_is_zero = page.photometric == codes.WHITE_IS_ZERO
        if page.dtype is None or page.imagedepth > 1:
            raise Unreadable("holds complex, volume or other samples that are not a plain image")
        self.dtype: np.dtype[Any] = np.dtype(np.uint8) if self._as_rgb else page.dtype
        for shape in (self.shape, (page.tilelength, page.tilewidth)):
            require_within_limit(shape, self.samples)
        extents = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        if any(start + size > page.parent.filehandle.size for start, size in extents):
            raise truncated()
        if page.compression != codes.OLD_JPEG and not (extents and all(map(all, extents))):
            raise damaged("some of its pixels were never written")

    def read(self, window: Window, blank: float) -> Array:
        """Height × width × samples of `window`. `blank` has no use."""
        try:
            with captured_logs() as complaints:
                pixels = self._decode(self._file())
        except imagecodecs.TiffError as error:
            if "not configured" in str(error):
                raise
            raise damaged("its pixels cannot be decompressed") from error
        if any(map(_FAULTS.search, complaints)):
            raise damaged("part of its picture data is missing or corrupt")
        if self._is_planar and not self._as_rgb and pixels.ndim == 3:
            pixels = np.moveaxis(pixels, 0, 2)
        return np.atleast_3d(pixels)[window][..., : self.samples]

    def _decode(self, data: bytearray) -> Array:
        try:
            return imagecodecs.tiff_decode(data, asrgb=self._as_rgb, verbose=1)
        except ValueError:
            if self.dtype.kind != "b":
                raise
        # Older versions of imagecodecs give single bits only as RGB.
        shown = imagecodecs.tiff_decode(data, asrgb=True, verbose=1)
        bits: Array = (shown[..., 0] > 0) != self._white_is_zero
        return bits

    def _file(self) -> bytearray:
        """The file with this page first and no orientation, which libtiff half applies."""
        stored = self._path.read_bytes()
        reader, data = ByteReader(io.BytesIO(stored)), bytearray(stored)
        dialect = Dialect.of(reader)
        header = dialect.header(self._offset)
        data[: len(header)] = header
        for entry in dialect.entries(reader, self._offset):
            if entry.tag == ORIENTATION and entry.size == 2:
                data[entry.start : entry.start + 2] = b"\1\0" if dialect.order == "<" else b"\0\1"
        return data
