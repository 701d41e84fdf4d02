"""Writes TIFF piece by piece, in any order.

tifffile takes tiles only in order and cannot write the EXIF and GPS directories.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import BinaryIO, Self

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window
from pixmeld.core.source import Header
from pixmeld.core.threads import parallel_map
from pixmeld.io.formats.tiff import codes
from pixmeld.io.metadata import IPTC, XMP, Metadata, Resolution
from pixmeld.io.tags import Dialect, FieldType, Tags, TagValue

_STRIP_BYTES = 1 << 18
_STRIPS_AT_ONCE = 64
CLASSIC_BYTES = 2**32 - 2**26
"""The most pixel data that is entrusted to 32-bit offsets."""
# Compression takes longer than fusing does, and gains little on the noise in deep samples.
_WORTHWHILE_SHARE = 2 / 3

Pieces = list[tuple[int, bytes | Array]]
"""Encoded strips or tiles, each with its index."""


@dataclass(frozen=True)
class PageEncoder:
    """Cuts a page into pieces (strips or tiles) of one shape, and encodes them."""

    header: Header
    piece: Shape
    tiled: bool
    compressed: bool = True
    for_imagej: bool = False
    """ImageJ garbles differences under Deflate in silence, and refuses those of deep colour."""

    def suited_to(self, sample: Array) -> Self:
        """A copy that compresses only if that pays on `sample` (height × width × samples)."""
        gains = len(self._compress(sample)) < _WORTHWHILE_SHARE * sample.nbytes
        return replace(self, compressed=gains)

    @property
    def grid(self) -> Shape:
        """How many pieces the page has, down and across."""
        (height, width), (rows, columns) = self.header.shape, self.piece
        return -(-height // rows), -(-width // columns)

    def encode(self, pixels: Array, window: Window) -> Pieces:
        """The pieces that make up `window`, which `pixels` fill."""
        rows, columns = self.piece
        top, left = window[0].start, window[1].start

        def one(corner: tuple[int, int]) -> tuple[int, bytes | Array]:
            y, x = corner
            part = pixels[y : y + rows, x : x + columns]
            if self.tiled and part.shape[:2] != self.piece:
                part = np.pad(part, ((0, rows - len(part)), (0, columns - part.shape[1]), (0, 0)))
            index = (top + y) // rows * self.grid[1] + (left + x) // columns
            if self.compressed:
                return index, self._compress(part)
            return index, _little_endian(part).reshape(-1).view(np.uint8)

        corners = product(range(0, len(pixels), rows), range(0, pixels.shape[1], columns))
        return parallel_map(one, corners) if self.compressed else list(map(one, corners))

    def tags(self, metadata: Metadata) -> Tags:
        """The page's directory, except for the offsets and sizes of its pieces."""
        header = self.header
        count, is_rgb = header.channels + header.has_alpha, header.channels == 3
        extras = [codes.BAND] * (0 if is_rgb else header.channels - 1)
        shorts = {
            codes.BITS: [8 * header.dtype.itemsize] * count,
            codes.COMPRESSION: [self._compression if self.compressed else codes.UNCOMPRESSED],
            codes.PHOTOMETRIC: [codes.RGB if is_rgb else codes.GREY],
            codes.SAMPLES: [count],
            codes.PLANAR: [1],
            codes.PREDICTOR: [2] if self.compressed and self._is_predicted else [],
            codes.EXTRA_SAMPLES: extras + [codes.ALPHA] * header.has_alpha,
            codes.SAMPLE_FORMAT: ["uif".index(header.dtype.kind) + 1] * count,
        }
        longs = {codes.HEIGHT: header.shape[0], codes.WIDTH: header.shape[1]}
        if self.tiled:
            longs |= {codes.TILE_HEIGHT: self.piece[0], codes.TILE_WIDTH: self.piece[1]}
        else:
            longs[codes.STRIP_ROWS] = self.piece[0]
        # The standard demands a resolution; this one says that there is none.
        metadata = replace(metadata, resolution=metadata.resolution or Resolution(1, 1, 1))
        tags = metadata.tags(header.shape) | metadata.geo
        tags |= {
            tag: TagValue.of(FieldType.SHORT, *values) for tag, values in shorts.items() if values
        }
        tags |= {tag: TagValue.of(FieldType.LONG, value) for tag, value in longs.items()}
        if icc := metadata.icc_for(header.channels):
            tags[codes.ICC] = TagValue(FieldType.UNDEFINED, icc)
        if metadata.xmp:
            tags[XMP] = TagValue(FieldType.BYTE, metadata.xmp)
        if metadata.iptc:
            tags[IPTC] = TagValue(FieldType.LONG, metadata.iptc + bytes(-len(metadata.iptc) % 4))
        if metadata.no_data is not None:
            tags[codes.NO_DATA] = TagValue.of_text(f"{metadata.no_data:.17g}")
        return tags

    @property
    def _is_predicted(self) -> bool:
        """Whether pixels are stored as differences. Wide ones are not read everywhere."""
        header = self.header
        is_plain = header.channels == 1 and not header.has_alpha
        widest = 2 if is_plain or not self.for_imagej else 1
        return header.dtype.kind in "iu" and header.dtype.itemsize <= widest

    @property
    def _compression(self) -> int:
        return codes.LZW if self.for_imagej and self._is_predicted else codes.DEFLATE

    def _compress(self, pixels: Array) -> bytes:
        if self._is_predicted:
            differences = np.empty(pixels.shape, pixels.dtype)
            differences[:, 0] = pixels[:, 0]
            np.subtract(pixels[:, 1:], pixels[:, :-1], out=differences[:, 1:])
            pixels = differences
        data = _little_endian(pixels).tobytes()
        if self._compression == codes.LZW:
            return bytes(imagecodecs.lzw_encode(data))
        return bytes(imagecodecs.deflate_encode(data, 1))


def _little_endian(pixels: Array) -> Array:
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))


class TiffWriter:
    """Takes the pieces of a page, then its directory; then those of the next page."""

    def __init__(self, file: BinaryIO, metadata: Metadata, *, big: bool) -> None:
        self._file, self._metadata, self._dialect = file, metadata, Dialect(big=big)
        self._placed: dict[int, tuple[int, int]] = {}
        self._link = self._dialect.offset.size
        file.write(self._dialect.preamble(metadata.exif))

    def add(self, pieces: Pieces) -> None:
        """Append encoded pieces of the current page, in any order."""
        for index, data in pieces:
            self._placed[index] = self._file.tell(), len(data)
            self._file.write(data if isinstance(data, bytes) else data.data)

    def finish_page(self, encoder: PageEncoder) -> None:
        """Append the directory of the current page, all of whose pieces must have been added."""
        file, dialect = self._file, self._dialect
        placed = [self._placed.pop(index) for index in range(encoder.grid[0] * encoder.grid[1])]
        names = (codes.STRIP_OFFSETS, codes.STRIP_SIZES), (codes.TILE_OFFSETS, codes.TILE_SIZES)
        tags = encoder.tags(self._metadata)
        for tag, values in zip(names[encoder.tiled], zip(*placed, strict=True), strict=True):
            tags[tag] = TagValue.of(FieldType.LONG8 if dialect.big else FieldType.LONG, *values)
        file.write(bytes(file.tell() % 2))
        at = file.tell()
        file.write(dialect.pack(tags, at))
        file.seek(self._link)
        file.write(dialect.offset.pack(at))
        file.seek(0, 2)
        self._link = at + dialect.link_position(tags)


def write_pages(file: BinaryIO, pages: Sequence[tuple[Header, Array]], metadata: Metadata) -> None:
    """Write a TIFF in strips. Each page is a header and its height × width × samples."""
    header, pixels = pages[0]
    if (
        (part := metadata.hyperstack)
        and len(pages) == 1
        and (part.is_ome or part.planes(header) > 1)
    ):
        from pixmeld.io.formats.tiff.hyperstack_writing import HyperstackWriter

        whole = slice(0, header.shape[0]), slice(0, header.shape[1])
        HyperstackWriter(file, header, metadata).add(whole, pixels)
        return
    writer = TiffWriter(
        file, metadata, big=sum(pixels.nbytes for _, pixels in pages) > CLASSIC_BYTES
    )
    for header, pixels in pages:
        height, width = header.shape
        rows = min(height, max(1, _STRIP_BYTES // pixels[0].nbytes))
        encoder = PageEncoder(
            header, (rows, width), tiled=False, for_imagej=not metadata.geo
        ).suited_to(pixels[:: -(-height // rows)])
        for top in range(0, height, rows * _STRIPS_AT_ONCE):
            window = slice(top, top + rows * _STRIPS_AT_ONCE), slice(0, width)
            writer.add(encoder.encode(pixels[window], window))
        writer.finish_page(encoder)
