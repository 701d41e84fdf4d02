"""PNG: decoded by libpng, and encoded over libdeflate, which is about twice as fast."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit
from pixmeld.io.library_logs import captured_logs
from pixmeld.io.metadata import Metadata, Resolution, of_exif_block

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_BITS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
_COLOR_CHUNKS = (b"cHRM", b"gAMA", b"sRGB", b"cICP")
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_USED_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"iCCP", b"eXIf", b"pHYs", *_COLOR_CHUNKS)
# libpng only logs some faults. These remarks of its own leave the picture whole.
_HARMLESS = re.compile("Interlace handling|Extra compressed data")
_LIBPNG_LONGEST_SIDE = 1_000_000
_UP_FILTER = 2
_LARGEST_PROFILE = 1 << 24
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class _PngHeader:
    shape: Shape
    bits: int
    color: int
    palette: Array | None
    """With alpha, if there is any."""
    transparent: Array | None
    """The stored samples of the one transparent colour."""


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    reader = request.reader
    chunks = {kind: _body(reader, kind, *at) for kind, *at in _chunks(reader) if kind != b"IDAT"}
    header = _header(chunks)
    count = _SAMPLES[header.color] if header.palette is None else header.palette.shape[1]
    count += header.transparent is not None
    dtype = np.dtype(np.uint16 if header.bits == 16 else np.uint8)
    stored = StoredHeader(header.shape, count, dtype, count in (2, 4), _metadata(chunks))
    return [WholeFileSource(request, stored, decode_bytes)]


def decode_bytes(data: bytes) -> Array:
    """The pixels of a whole PNG file, once its checksums are found right."""
    reader = ByteReader(io.BytesIO(data))
    bodies = [(kind, _body(reader, kind, *at)) for kind, *at in _chunks(reader)]
    chunks = dict(bodies)
    header = _header(chunks)
    # libpng is shown only samples, and palette indices as grey: it would paint a bad index black.
    color = _GREY if header.color == _PALETTE else header.color
    ihdr = chunks[b"IHDR"][:9] + bytes([color]) + chunks[b"IHDR"][10:]
    bare = b"".join(_file([(b"IHDR", ihdr), *(chunk for chunk in bodies if chunk[0] == b"IDAT")]))
    del bodies, chunks
    try:
        with captured_logs() as complaints:
            pixels = np.atleast_3d(imagecodecs.png_decode(bare))
    # The text of some of libpng's errors reaches imagecodecs garbled.
    except (imagecodecs.PngError, UnicodeDecodeError) as error:
        raise damaged("its pixels cannot be decompressed") from error
    if not all(map(_HARMLESS.search, complaints)):
        raise damaged("its pixels cannot be decompressed")
    # Samples of fewer than 8 bits come stretched to 0..255.
    stretch = max(1, 255 // (2**header.bits - 1))
    if header.palette is not None:
        return samples.look_up(header.palette, pixels[..., 0] // stretch)
    if header.transparent is None:
        return pixels
    opaque = (pixels != header.transparent * stretch).any(axis=2)
    return np.dstack([pixels, opaque * pixels.dtype.type(np.iinfo(pixels.dtype).max)])


def _chunks(reader: ByteReader) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and size of each chunk that matters here."""
    at = len(_SIGNATURE)
    while True:
        size, kind = struct.unpack(">I4s", reader.read(at, 8))
        if kind == b"IEND":
            reader.read(at + 8, 4)
            return
        start = reader.read(at + 8, min(size, len(_XMP_KEYWORD))) if kind == b"iTXt" else b""
        if kind == b"IDAT" or kind in _USED_CHUNKS or start == _XMP_KEYWORD:
            yield kind, at + 8, size
        elif not (kind.isalpha() and kind[:1].islower()):
            raise damaged(f"it has the unknown chunk {kind!r}")
        elif size < 1024:
            # This may be one that matters, with a damaged name.
            _body(reader, kind, at + 8, size)
        at += size + 12


def _body(reader: ByteReader, kind: bytes, start: int, size: int) -> bytes:
    """A chunk's body, once its checksum is found right."""
    body = reader.read(start, size)
    if _checksum(kind, body) != reader.read(start + size, 4):
        raise damaged(f"the checksum of its {kind.decode()} chunk is wrong")
    return body


def _checksum(kind: bytes, body: bytes) -> bytes:
    return struct.pack(
        ">I", imagecodecs.deflate_crc32(body, zlib.crc32(kind)) if body else zlib.crc32(kind)
    )


def _header(chunks: dict[bytes, bytes]) -> _PngHeader:
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise damaged("it has no header")
    width, height, bits, color, method, interlace = struct.unpack(">IIBBHB", chunks[b"IHDR"])
    if color not in _SAMPLES or bits not in _BITS.get(color, (8, 16)) or method or interlace > 1:
        raise damaged("its header is impossible")
    require_within_limit((height, width), 1)
    if max(height, width) > _LIBPNG_LONGEST_SIDE:
        raise Unreadable(f"has a side of over {_LIBPNG_LONGEST_SIDE:,} pixels; convert it to TIFF")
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
    return _PngHeader((height, width), bits, color, palette, transparent)


def _metadata(chunks: dict[bytes, bytes]) -> Metadata:
    found = of_exif_block(chunks.get(b"eXIf", b""))
    icc, xmp, resolution = b"", found.xmp, None
    with suppress(zlib.error):
        packed = chunks.get(b"iCCP", b"").partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if text := chunks.get(b"iTXt", b"")[len(_XMP_KEYWORD) :]:
        # Whether and how it is compressed, a language, a translated keyword, and the packet.
        xmp = text[2:].split(b"\0", 2)[-1]
        with suppress(zlib.error):
            xmp = zlib.decompressobj().decompress(xmp, _LARGEST_PROFILE) if text[0] else xmp
    if len(chunks.get(b"pHYs", b"")) == 9:
        x, y, metric = struct.unpack(">IIB", chunks[b"pHYs"])
        resolution = Resolution.of_metre(x, y) if metric else Resolution.of(x, y, 1)
    color = tuple((kind, chunks[kind]) for kind in _COLOR_CHUNKS if kind in chunks)
    found = replace(
        found, icc=icc, xmp=xmp, resolution=resolution or found.resolution, png_color=color
    )
    code_points = chunks.get(b"cICP", b"")
    return found.with_code_points(*code_points[:2]) if len(code_points) == 4 else found


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of a PNG file of 8 or 16 bits. `quality` has no effect."""
    height, width, count = pixels.shape
    color = (_GREY, _GREY_ALPHA, _RGB, _RGBA)[count - 1]
    chunks = [(b"IHDR", struct.pack(">IIBBHB", width, height, 8 * pixels.itemsize, color, 0, 0))]
    icc = metadata.icc_for(3 if count > 2 else 1)
    if icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(icc)))
    chunks += [chunk for chunk in metadata.png_color if not (icc and chunk[0] == b"sRGB")]
    if metadata.hdr and b"cICP" not in dict(chunks):
        chunks.append((b"cICP", bytes([metadata.hdr[0] % 256, metadata.hdr[1], 0, 1])))
    if metadata.xmp:
        chunks.append((b"iTXt", _XMP_KEYWORD + bytes(4) + metadata.xmp))
    if metadata.resolution and (density := metadata.resolution.whole_per(1, 2**31 - 1)):
        chunks.append((b"pHYs", struct.pack(">IIB", *density, 1)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif_block((height, width))))
    stream = bytes(imagecodecs.deflate_encode(_filtered(pixels).data, 1))  # type: ignore[arg-type]
    chunks += [(b"IDAT", stream[i : i + _CHUNK_BYTES]) for i in range(0, len(stream), _CHUNK_BYTES)]
    return _file(chunks)


def _file(chunks: list[tuple[bytes, bytes]]) -> Iterator[bytes]:
    """The parts of a PNG file with these chunks, each given as its name and body."""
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
