"""Windows bitmaps: palettes, run lengths, bit fields, alpha and embedded profiles."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pixmeld.core.arrays import Array, Shape, round_up
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit, truncated
from pixmeld.io.metadata import Metadata, Resolution

_FILE_HEADER, _OS2_HEADER, _PLAIN_HEADER, _FULL_HEADER = 14, 12, 40, 124
_PLAIN, _RUNS_OF_8, _RUNS_OF_4, _FIELDS, _ALPHA_FIELDS = 0, 1, 2, 3, 6
_DEPTHS = {_PLAIN: (1, 2, 4, 8, 16, 24, 32), _RUNS_OF_8: (8,), _RUNS_OF_4: (4,)}
_DEPTHS |= {_FIELDS: (16, 32), _ALPHA_FIELDS: (16, 32)}
_BGRA = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"


@dataclass(frozen=True)
class _BmpHeader:
    shape: Shape
    top_down: bool
    bits: int
    coding: int
    start: int
    masks: tuple[int, ...]
    palette: Array | None
    metadata: Metadata


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    header = _header(request.reader)
    count = len(header.masks) if header.palette is None else header.palette.shape[1]
    stored = StoredHeader(header.shape, count, np.dtype(np.uint8), count == 4, header.metadata)
    return [WholeFileSource(request, stored, partial(_decode, header))]


def _header(reader: ByteReader) -> _BmpHeader:
    start, size = struct.unpack("<II", reader.read(10, 8))
    head = reader.read(_FILE_HEADER, size)
    if size == _OS2_HEADER:
        width, height, bits, coding, x, y, colors = *struct.unpack("<4xHH2xH", head), 0, 0, 0, 0
    else:
        width, height, bits, coding, x, y, colors = struct.unpack_from("<4xii2xHI4xiiI", head)
    if bits not in _DEPTHS.get(coding, ()):
        raise Unreadable(f"is a BMP of an unsupported kind ({bits} bits, compression {coding})")
    require_within_limit((abs(height), width), 1)
    masks: tuple[int, ...] = (0x7C00, 0x3E0, 0x1F) if bits == 16 else _BGRA[:3]
    if coding in (_FIELDS, _ALPHA_FIELDS):
        count = 4 if size >= 56 or coding == _ALPHA_FIELDS else 3
        masks = struct.unpack(f"<{count}I", reader.read(_FILE_HEADER + _PLAIN_HEADER, 4 * count))
        masks = masks if masks[-1] else masks[:3]
        if not all(0 < mask < (mask & -mask) << 16 for mask in masks):
            raise damaged("its colour masks are impossible")
    palette = None
    if bits <= 8:
        entry = 3 if size == _OS2_HEADER else 4
        colors = min(colors or 256, 2**bits, (start - _FILE_HEADER - size) // entry)
        table = np.frombuffer(reader.read(_FILE_HEADER + size, colors * entry), np.uint8)
        palette = samples.simplest_palette(table.reshape(-1, entry)[:, 2::-1])
    icc = b""
    if size == _FULL_HEADER and head[56:60] == _EMBEDDED:
        offset, length = struct.unpack_from("<II", head, 112)
        icc = reader.read(_FILE_HEADER + offset, length)
    metadata = Metadata(icc=icc, resolution=Resolution.of_metre(x, y))
    return _BmpHeader(
        (abs(height), width), height < 0, bits, coding, start, masks, palette, metadata
    )


def _decode(header: _BmpHeader, data: bytes) -> Array:
    reader = ByteReader(io.BytesIO(data))
    (height, width), bits = header.shape, header.bits
    if header.coding in (_RUNS_OF_8, _RUNS_OF_4):
        rows, bits = _expand_runs(data, header), 8
    else:
        row_bytes = round_up(width * bits, 32) // 8
        rows = np.frombuffer(reader.read(header.start, height * row_bytes), np.uint8)
        rows = rows.reshape(height, row_bytes)
    rows = rows if header.top_down else rows[::-1]
    if header.palette is not None:
        return samples.look_up(header.palette, samples.unpack_bits(rows, bits, width))
    rows = rows[:, : width * bits // 8]
    if bits == 24:
        return np.dstack([rows[:, offset::3] for offset in (2, 1, 0)])
    words = rows.view(f"<u{bits // 8}").astype(np.uint32)
    fields = [(mask, mask & -mask) for mask in header.masks]
    return np.dstack([samples.to_eight_bits((words & m) // low, m // low) for m, low in fields])


def _expand_runs(data: bytes, header: _BmpHeader) -> Array:
    """The palette indices of a run-length coded bitmap, in stored row order."""
    (height, width), bits = header.shape, header.bits
    indices = np.zeros(header.shape, np.uint8)
    at, y, x = header.start, 0, 0
    while y < height:
        if at + 2 > len(data):
            raise truncated()
        count, code = data[at : at + 2]
        at += 2
        if count:
            packed = bytes([code]) * count
        elif code == 0:
            y, x = y + 1, 0
            continue
        elif code == 1:
            break
        elif code == 2:
            at, y, x = at + 2, y + data[at + 1], x + data[at]
            continue
        else:
            count, size = code, round_up(code * bits, 16) // 8
            packed, at = data[at : at + size].ljust(size), at + size
        if x + count > round_up(width * bits, 32) // bits:
            raise damaged("a run of pixels leaves the picture")
        run = samples.unpack_bits(np.frombuffer(packed, np.uint8)[None], bits, count)[0]
        indices[y, x : x + count] = run[: max(width - x, 0)]
        x += count
    return indices


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of an uncompressed BMP file. `quality` has no effect."""
    height, width, count = pixels.shape
    order = ([0], [0, 0, 0, 1], [2, 1, 0], [2, 1, 0, 3])[count - 1]
    rows = np.zeros((height, round_up(width * len(order), 4)), np.uint8)
    for offset, channel in enumerate(order):
        rows[::-1, offset : width * len(order) : len(order)] = pixels[..., channel]
    palette = b"".join(bytes([v, v, v, 0]) for v in range(256)) if count == 1 else b""
    icc, has_alpha = metadata.icc_for(3), len(order) == 4
    size = _FULL_HEADER if icc or has_alpha else _PLAIN_HEADER
    start = _FILE_HEADER + size + len(palette)
    density = (metadata.resolution and metadata.resolution.whole_per(1, 2**31 - 1)) or (0, 0)
    coding = _FIELDS if has_alpha else _PLAIN
    yield struct.pack("<2sI4xI", b"BM", start + rows.size + len(icc), start)
    yield struct.pack("<IiiHHI", size, width, height, 1, 8 * len(order), coding)
    yield struct.pack("<IiiI4x", rows.size, *density, len(palette) // 4)
    if size == _FULL_HEADER:
        perceptual, icc_at = 4, start - _FILE_HEADER + rows.size if icc else 0
        yield struct.pack("<4I", *_BGRA) if has_alpha else bytes(16)
        yield struct.pack("<4s48x3I4x", _EMBEDDED if icc else _SRGB, perceptual, icc_at, len(icc))
    yield from (palette, rows.tobytes(), icc)
