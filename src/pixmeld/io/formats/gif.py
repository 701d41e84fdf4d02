"""GIF through giflib. Of an animation, the first frame."""

import struct
from functools import partial

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window, window_shape
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.guards import ByteReader, damaged, require_within_limit
from pixmeld.io.metadata import Metadata

_EXTENSION, _FRAME, _END, _GRAPHIC_CONTROL = b"!", b",", b";", b"\xf9"
_PROFILE = b"\xff\x0bICCRGBG1012"
_HAS_PALETTE, _INTERLACED = 0x80, 0x40


def open_images(request: Request) -> list[FileSource]:
    """The file's first frame, as a source."""
    reader = request.reader
    width, height, flags = struct.unpack("<HHB", reader.read(6, 5))
    colors = _palette(reader, 13, flags)
    at, transparent, icc = 13 + len(colors), None, b""
    while (kind := reader.read(at, 1)) == _EXTENSION:
        blocks, end = _blocks(reader, at + 2)
        if reader.read(at + 1, 1) == _GRAPHIC_CONTROL and blocks and len(blocks[0]) == 4:
            transparent = blocks[0][3] if blocks[0][0] % 2 else None
        elif reader.read(at + 1, len(_PROFILE)) == _PROFILE:
            icc = b"".join(blocks[1:])
        at = end
    if kind != _FRAME:
        raise damaged("it holds no picture")
    left, top, columns, rows, flags = struct.unpack("<4HB", reader.read(at + 1, 9))
    shape = max(height, top + rows), max(width, left + columns)
    require_within_limit(shape, 1)
    own = _palette(reader, at + 10, flags)
    if not (own or colors):
        raise damaged("it has no palette")
    palette = samples.simplest_palette(np.frombuffer(own or colors, np.uint8).reshape(-1, 3))
    has_alpha = transparent is not None or (rows, columns) != shape
    if has_alpha:
        opaque = np.arange(len(palette)) != transparent
        palette = np.column_stack([palette, opaque * np.uint8(255)])
    start = at + 10 + len(own)
    coded = slice(start, _blocks(reader, start + 1)[1])
    window = slice(top, top + rows), slice(left, left + columns)
    stored = StoredHeader(shape, palette.shape[1], palette.dtype, has_alpha, Metadata(icc))
    decode = partial(_decode, shape, window, palette, flags & _INTERLACED, coded)
    return [WholeFileSource(request, stored, decode)]


def _palette(reader: ByteReader, at: int, flags: int) -> bytes:
    return reader.read(at, 6 << flags % 8) if flags & _HAS_PALETTE else b""


def _blocks(reader: ByteReader, at: int) -> tuple[list[bytes], int]:
    """The blocks that begin at offset `at`, each after its length, and where they end."""
    blocks = []
    while size := reader.read(at, 1)[0]:
        blocks.append(reader.read(at + 1, size))
        at += 1 + size
    return blocks, at + 1


def _decode(
    shape: Shape, window: Window, palette: Array, interlaced: int, coded: slice, data: bytes
) -> Array:
    # giflib is shown this frame alone: it would decode them all, and it ignores transparency.
    size = struct.pack("<HH", *window_shape(window)[::-1])
    screen = b"GIF89a" + size + b"\xf7\0\0" + bytes(3 * 256)
    frame = _FRAME + bytes(4) + size + bytes([interlaced]) + data[coded]
    try:
        indices = imagecodecs.gif_decode(screen + frame + _END, 0, asrgb=False)
    except imagecodecs.GifError as error:
        raise damaged("its pixels cannot be decompressed") from error
    pixels = np.zeros((*shape, palette.shape[1]), np.uint8)
    pixels[window] = samples.look_up(palette, indices)
    return pixels
