"""PBM, PGM and PPM, as text or binary."""

import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.guards import ByteReader, damaged, require_within_limit, truncated
from pixmeld.io.metadata import Metadata

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_HEADER = re.compile(rb"P(?:[14]%b%b|[2356]%b%b%b)(?:#[^\r\n]*+)?\s" % ((_NUMBER,) * 5))
_LONGEST_HEADER = 1 << 16


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    match = _HEADER.match(request.reader.head(_LONGEST_HEADER))
    if not match:
        raise damaged("its header is incomplete")
    width, height, white = [*(int(number) for number in match.groups() if number), 1][:3]
    if not 0 < white < 65536:
        raise damaged(f"its greatest value is {white}")
    require_within_limit((height, width), 1)
    dtype = np.dtype(np.uint8 if white < 256 else np.uint16)
    count = 3 if match[0][1] in b"36" else 1
    stored = StoredHeader((height, width), count, dtype, False, Metadata())
    return [WholeFileSource(request, stored, partial(_decode, stored, white, match.end()))]


def _decode(stored: StoredHeader, white: int, start: int, data: bytes) -> Array:
    """The pixels that begin at offset `start`, scaled to 8 bits if `white` is below 255."""
    reader = ByteReader(io.BytesIO(data))
    (height, width), kind = stored.shape, data[1:2]
    count = height * width * stored.samples
    if kind == b"4":
        rows = np.frombuffer(reader.read(start, height * ((width + 7) // 8)), np.uint8)
        values = samples.unpack_bits(rows.reshape(height, -1), 1, width)
    elif kind in b"56":
        body = reader.read(start, count * stored.dtype.itemsize)
        values = np.frombuffer(body, stored.dtype.newbyteorder(">"))
    else:
        values = _numbers(data[start:], count, single_digits=kind == b"1")
    if values.max() > white:
        raise damaged(f"a pixel exceeds its greatest value, {white}")
    values = (1 - values if kind in b"14" else values).reshape(height, width, stored.samples)
    return samples.to_eight_bits(values, white) if white < 255 else values.astype(stored.dtype)


def _numbers(text: bytes, count: int, *, single_digits: bool) -> Array:
    text = re.sub(rb"#[^\r\n]*", b"", text)
    if text.translate(None, b"0123456789 \t\r\n\v\f"):
        raise damaged("its pixels are not numbers")
    if single_digits:
        values = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        values = np.array(text.split()[:count], np.uint64)
    if len(values) < count:
        raise truncated()
    return values[:count]


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of a binary PGM or PPM file, which holds no metadata. `quality` has no effect."""
    height, width, channels = pixels.shape
    yield b"P%d\n%d %d\n%d\n" % (5 + (channels > 1), width, height, np.iinfo(pixels.dtype).max)
    yield pixels.astype(pixels.dtype.newbyteorder(">"), copy=False).tobytes()
