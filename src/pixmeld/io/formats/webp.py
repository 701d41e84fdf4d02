"""WebP through libwebp. Of an animation, the first frame."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.guards import ByteReader, damaged, require_within_limit, truncated
from pixmeld.io.metadata import Metadata, of_exif_block

_HAS_ICC, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP = 0x20, 0x10, 0x08, 0x04
_PICTURE_CHUNKS = (b"ALPH", b"VP8 ", b"VP8L")


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    stored = _describe(request.reader)
    decode = partial(imagecodecs.webp_decode, hasalpha=stored.has_alpha)
    return [WholeFileSource(request, stored, decode)]


def _describe(reader: ByteReader) -> StoredHeader:
    chunks = _chunks(reader)

    def body(kind: bytes) -> bytes:
        return reader.read(*chunks[kind]) if kind in chunks else b""

    if b"VP8X" in chunks:
        head = reader.read(chunks[b"VP8X"][0], 10)
        width, height = (int.from_bytes(head[i : i + 3], "little") + 1 for i in (4, 7))
        has_alpha = bool(head[0] & _HAS_ALPHA)
    elif b"VP8L" in chunks:
        bits = int.from_bytes(reader.read(chunks[b"VP8L"][0] + 1, 4), "little")
        width, height, has_alpha = bits % 2**14 + 1, (bits >> 14) % 2**14 + 1, bool(bits >> 28 & 1)
    elif b"VP8 " in chunks:
        sides = struct.unpack("<HH", reader.read(chunks[b"VP8 "][0] + 6, 4))
        width, height, has_alpha = sides[0] % 2**14, sides[1] % 2**14, False
    else:
        raise damaged("it holds no picture")
    require_within_limit((height, width), 1)
    metadata = replace(of_exif_block(body(b"EXIF")), icc=body(b"ICCP"), xmp=body(b"XMP "))
    return StoredHeader((height, width), 3 + has_alpha, np.dtype(np.uint8), has_alpha, metadata)


def _chunks(reader: ByteReader) -> dict[bytes, tuple[int, int]]:
    """The start and size of the first chunk of each name."""
    end = 8 + int.from_bytes(reader.read(4, 4), "little")
    if end > reader.size:
        raise truncated()
    at, found = 12, dict[bytes, tuple[int, int]]()
    while at + 8 <= end:
        kind, size = struct.unpack("<4sI", reader.read(at, 8))
        found.setdefault(kind, (at + 8, size))
        at += 8 + size + size % 2
    return found


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of a WebP file, which is lossless unless a `quality` is given."""
    height, width, count = pixels.shape
    if count < 3:
        pixels = pixels.take([0, 0, 0, 1][: count + 2], axis=2)
    if quality is None:
        # Here the level is the effort. More gains a few per cent in several times as long.
        data = bytes(imagecodecs.webp_encode(pixels, 10, lossless=True, method=1))
    else:
        data = bytes(imagecodecs.webp_encode(pixels, quality, lossless=False))
    icc, exif = metadata.icc_for(3), metadata.exif_block((height, width))
    if not (icc or exif or metadata.xmp):
        yield data
        return
    reader = ByteReader(io.BytesIO(data))
    flags = _HAS_ICC * bool(icc) | _HAS_EXIF * bool(exif) | _HAS_ALPHA * _describe(reader).has_alpha
    flags |= _HAS_XMP * bool(metadata.xmp)
    sides = (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
    picture = [(k, reader.read(*at)) for k, at in _chunks(reader).items() if k in _PICTURE_CHUNKS]
    chunks = [
        (b"VP8X", struct.pack("<I", flags) + sides),
        (b"ICCP", icc),
        *picture,
        (b"EXIF", exif),
        (b"XMP ", metadata.xmp),
    ]
    packed = [struct.pack("<4sI", k, len(b)) + b + bytes(len(b) % 2) for k, b in chunks if b]
    yield struct.pack("<4sI4s", b"RIFF", 4 + sum(map(len, packed)), b"WEBP")
    yield from packed
