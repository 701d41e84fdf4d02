"""PNG over libdeflate, which is about twice as fast as libpng and checks every checksum."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import imagecodecs
import numpy as np

from pixmeld._native import codecs as kernels
from pixmeld.core.arrays import Array, Shape
from pixmeld.io import samples
from pixmeld.io.file_source import Stored
from pixmeld.io.guards import Reader, damaged, require_within_limit
from pixmeld.io.metadata import Metadata, Resolution, of_exif_block

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_BITS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
_COLOR_CHUNKS = (b"cHRM", b"gAMA", b"sRGB", b"cICP")
_USED_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"iCCP", b"eXIf", b"pHYs", *_COLOR_CHUNKS)
# The first row and column of each pass of an interlaced image, and its steps.
_ADAM7 = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4)]
_ADAM7 += [(2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]
_UP_FILTER = 2
_LARGEST_PROFILE = 1 << 24
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class _Layout:
    shape: Shape
    bits: int
    color: int
    interlaced: bool
    palette: Array | None
    """With alpha, if there is any."""
    transparent: Array | None
    """The stored samples of the one transparent colour."""


def describe(reader: Reader) -> Stored:
    chunks = {kind: _body(reader, kind, *at) for kind, *at in _chunks(reader) if kind != b"IDAT"}
    layout = _layout(chunks)
    count = _SAMPLES[layout.color] if layout.palette is None else layout.palette.shape[1]
    count += layout.transparent is not None
    dtype = np.dtype(np.uint16 if layout.bits == 16 else np.uint8)
    return Stored(layout.shape, count, dtype, count in (2, 4), _metadata(chunks))


def decode(data: bytes) -> Array:
    reader = Reader(io.BytesIO(data))
    bodies = [(kind, _body(reader, kind, *at)) for kind, *at in _chunks(reader)]
    layout = _layout(dict(bodies))
    stream = b"".join(body for kind, body in bodies if kind == b"IDAT")
    del bodies
    stored = _stored_samples(stream, layout)
    if layout.palette is not None:
        return samples.look_up(layout.palette, stored[..., 0])
    pixels = samples.to_eight_bits(stored, 2**layout.bits - 1) if layout.bits < 8 else stored
    if layout.transparent is None:
        return pixels
    opaque = (stored != layout.transparent).any(axis=2)
    return np.dstack([pixels, opaque * pixels.dtype.type(np.iinfo(pixels.dtype).max)])


def _chunks(reader: Reader) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and size of each chunk that matters here."""
    at = len(_SIGNATURE)
    while True:
        size, kind = struct.unpack(">I4s", reader.read(at, 8))
        if kind == b"IEND":
            reader.read(at + 8, 4)
            return
        if kind == b"IDAT" or kind in _USED_CHUNKS:
            yield kind, at + 8, size
        elif not (kind.isalpha() and kind[:1].islower()):
            raise damaged(f"it has the unknown chunk {kind!r}")
        elif size < 1024:
            # This may be one that matters, with a damaged name.
            _body(reader, kind, at + 8, size)
        at += size + 12


def _body(reader: Reader, kind: bytes, start: int, size: int) -> bytes:
    body = reader.read(start, size)
    if _checksum(kind, body) != reader.read(start + size, 4):
        raise damaged(f"the checksum of its {kind.decode()} chunk is wrong")
    return body


def _checksum(kind: bytes, body: bytes) -> bytes:
    return struct.pack(
        ">I", imagecodecs.deflate_crc32(body, zlib.crc32(kind)) if body else zlib.crc32(kind)
    )


def _layout(chunks: dict[bytes, bytes]) -> _Layout:
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise damaged("it has no header")
    width, height, bits, color, method, interlace = struct.unpack(">IIBBHB", chunks[b"IHDR"])
    if color not in _SAMPLES or bits not in _BITS.get(color, (8, 16)) or method or interlace > 1:
        raise damaged("its header is impossible")
    require_within_limit((height, width), 1)
    palette = transparent = None
    opacity = chunks.get(b"tRNS", b"")
    if color == _PALETTE:
        if not chunks.get(b"PLTE"):
            raise damaged("it has no palette")
        palette = samples.simplest_palette(np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3))
        if opacity:
            alpha = np.frombuffer(opacity.ljust(len(palette), b"\xff"), np.uint8, len(palette))
            palette = np.column_stack([palette, alpha])
    elif color in (_GREY, _RGB) and len(opacity) == 2 * _SAMPLES[color]:
        transparent = np.frombuffer(opacity, ">u2") & (2**bits - 1)
    return _Layout((height, width), bits, color, interlace == 1, palette, transparent)


def _stored_samples(stream: bytes, layout: _Layout) -> Array:
    (height, width), count, bits = layout.shape, _SAMPLES[layout.color], layout.bits
    passes = []
    for top, left, down, across in _ADAM7 if layout.interlaced else [(0, 0, 1, 1)]:
        rows, columns = len(range(top, height, down)), len(range(left, width, across))
        if rows and columns:
            row_bytes = (columns * count * bits + 7) // 8
            passes.append((np.s_[top::down, left::across], rows, columns, row_bytes))
    filtered = _inflate(stream, sum(rows * (row_bytes + 1) for _, rows, _, row_bytes in passes))
    image = np.empty((height, width, count), np.uint16 if bits == 16 else np.uint8)
    for where, rows, columns, row_bytes in passes:
        part, filtered = np.split(filtered, [rows * (row_bytes + 1)])
        plain = np.empty((rows, row_bytes), np.uint8)
        kernels.unfilter(part.reshape(rows, -1), max(1, count * bits // 8), plain)
        if bits == 8 and not layout.interlaced:
            return plain.reshape(image.shape)
        plain = (
            plain.view(">u2") if bits == 16 else samples.unpack_bits(plain, bits, columns * count)
        )
        image[where] = plain.reshape(rows, columns, count)
    return image


def _inflate(stream: bytes, size: int) -> Array:
    out = np.empty(size, np.uint8)
    try:
        complete = len(imagecodecs.deflate_decode(stream, out=out.data)) == size
    except imagecodecs.DeflateError as error:
        raise damaged("its pixels cannot be decompressed") from error
    if not complete:
        raise damaged("it has fewer pixels than its header says")
    return out


def _metadata(chunks: dict[bytes, bytes]) -> Metadata:
    found = of_exif_block(chunks.get(b"eXIf", b""))
    icc, resolution = b"", None
    with suppress(zlib.error):
        packed = chunks.get(b"iCCP", b"").partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if len(chunks.get(b"pHYs", b"")) == 9:
        x, y, metric = struct.unpack(">IIB", chunks[b"pHYs"])
        resolution = Resolution.of_metre(x, y) if metric else Resolution.of(x, y, 1)
    color = tuple((kind, chunks[kind]) for kind in _COLOR_CHUNKS if kind in chunks)
    return replace(found, icc=icc, resolution=resolution or found.resolution, png_color=color)


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    height, width, count = pixels.shape
    color = (_GREY, _GREY_ALPHA, _RGB, _RGBA)[count - 1]
    chunks = [(b"IHDR", struct.pack(">IIBBHB", width, height, 8 * pixels.itemsize, color, 0, 0))]
    icc = metadata.icc_for(3 if count > 2 else 1)
    if icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(icc)))
    chunks += [chunk for chunk in metadata.png_color if not (icc and chunk[0] == b"sRGB")]
    if metadata.resolution and (density := metadata.resolution.whole_per(1, 2**31 - 1)):
        chunks.append((b"pHYs", struct.pack(">IIB", *density, 1)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif_block((height, width))))
    stream = bytes(imagecodecs.deflate_encode(_filtered(pixels).data, 1))  # type: ignore[arg-type]
    chunks += [(b"IDAT", stream[i : i + _CHUNK_BYTES]) for i in range(0, len(stream), _CHUNK_BYTES)]
    yield _SIGNATURE
    for kind, body in [*chunks, (b"IEND", b"")]:
        yield from (struct.pack(">I4s", len(body), kind), body, _checksum(kind, body))


def _filtered(pixels: Array) -> Array:
    """Each row less the one above: nearly as small as the best filter, at the cost of a copy."""
    stored = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = stored.reshape(len(pixels), -1).view(np.uint8)
    out = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    out[:, 0], out[0, 1:] = _UP_FILTER, rows[0]
    np.subtract(rows[1:], rows[:-1], out=out[1:, 1:])
    return out.ravel()
