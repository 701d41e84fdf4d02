"""The records that FLIR cameras put into a JPEG: counts, calibration, a photo and its placement.

The APP1 segments that begin with `LABEL` join into one block, in which a directory lists records.
"""

import io
import math
import struct
from collections.abc import Sequence
from typing import Any

import cv2
import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.radiometry import Calibration, Placement
from pixmeld.io.formats import JPEG, PNG, jpeg, of_content, png
from pixmeld.io.formats.jpeg_structure import FRAME_MARKERS, FrameHeader, segments, verify
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit

MARKER, LABEL = 0xE1, b"FLIR\0"

_COUNTS, _PHOTO, _CAMERA, _PLACEMENT = 1, 14, 32, 42
_SEGMENT_HEADER, _ENTRY, _PICTURE_HEADER = 8, 32, 32
"""In bytes."""
_VERSIONS = range(100, 200)
_VIEW_RATIOS = (0.5, 10.0)
"""How many times as wide as the thermal frame a photo's view can be. Cameras reach 3.5."""


class FlirRecords:
    """The records of one file. Each is parsed when it is asked for; damage is `Unreadable`."""

    def __init__(self, bodies: Sequence[bytes]) -> None:
        block = _joined(bodies)
        order = next((o for o in "><" if _numbers(o + "I", block, 20)[0] in _VERSIONS), None)
        if order is None:
            raise Unreadable("holds FLIR data of an unknown version, or is damaged")
        start, count = _numbers(order + "II", block, 24)
        directory = _part(block, start, count * _ENTRY)
        self._records: dict[int, bytes] = {}
        for kind, offset, length in struct.iter_unpack(order + "H10xII12x", directory):
            if kind in (_COUNTS, _PHOTO, _CAMERA, _PLACEMENT) and kind not in self._records:
                self._records[kind] = _part(block, offset, length)

    @property
    def has_counts(self) -> bool:
        """Whether the file holds measurements. A camera can be set to save the preview alone."""
        return _COUNTS in self._records

    @property
    def has_photo(self) -> bool:
        """Whether the file holds the picture of the camera's ordinary lens."""
        return _PHOTO in self._records

    def counts(self) -> Array:
        """The sensor's 16-bit counts, height × width."""
        order, shape, data = self._picture(_COUNTS)
        if of_content(data[:8]) is PNG:
            pixels = _decoded(data, shape, "thermal frame")
            if pixels.dtype != np.uint16 or pixels.shape[2] != 1:
                raise damaged("its thermal frame is not of 16-bit counts")
            # The cameras write their own byte order into a format that has the other.
            return pixels[..., 0].byteswap()
        plain = _part(data, 0, 2 * math.prod(shape))
        return np.frombuffer(plain, order + "u2").reshape(shape).astype(np.uint16)

    def photo_shape(self) -> Shape:
        """The height and width of the photo, without decoding it."""
        return self._picture(_PHOTO)[1]

    def photo(self) -> Array:
        """The photo as 8-bit RGB."""
        _, shape, data = self._picture(_PHOTO)
        pixels = _decoded(data, shape, "photo")
        if pixels.dtype != np.uint8 or pixels.shape[2] not in (1, 3):
            raise damaged("its photo is not an 8-bit picture")
        if pixels.shape[2] == 1:
            return np.repeat(pixels, 3, axis=2)
        if of_content(data[:8]) is PNG:
            # Its channels are Y, Cb and Cr.
            return cv2.cvtColor(pixels[..., [0, 2, 1]], cv2.COLOR_YCrCb2RGB)
        return pixels

    def calibration(self) -> Calibration | None:
        """The camera's curve and settings; `None` if they are missing or impossible."""
        record = self._records.get(_CAMERA, b"")
        if len(record) < 0x310:
            return None
        order = _byte_order(record)
        emissivity, reflected = _numbers(order + "f4xf", record, 0x20)
        r1, b, f = _numbers(order + "3f", record, 0x58)
        o, r2 = _numbers(order + "if", record, 0x308)
        found = Calibration(r1, r2, b, f, o, emissivity, reflected)
        positive = min(r1, r2, b, emissivity, reflected) > 0
        return found if all(map(math.isfinite, found)) and positive and emissivity <= 1 else None

    def placement(self) -> Placement | None:
        """Where the counts lie in the photo; `None` if that is missing or impossible."""
        record = self._records.get(_PLACEMENT, b"")
        if len(record) < 8 or not self.has_photo:
            return None
        ratio, right, down = _numbers("<fhh", record, 0)
        height, width = self.photo_shape()
        inside = abs(right) < width / 2 and abs(down) < height / 2
        if not (inside and _VIEW_RATIOS[0] <= ratio <= _VIEW_RATIOS[1]):
            return None
        return Placement(width / ratio / self._picture(_COUNTS)[1][1], right, down)

    def _picture(self, kind: int) -> tuple[str, Shape, bytes]:
        """The byte order, shape and data of a record that holds a picture."""
        record = self._records[kind]
        order = _byte_order(record)
        width, height = _numbers(order + "HH", record, 2)
        if not (width and height):
            raise damaged("its FLIR data gives a picture no pixels")
        require_within_limit((height, width), 1)
        return order, (height, width), record[_PICTURE_HEADER:]


def _joined(bodies: Sequence[bytes]) -> bytes:
    """One block. Each segment's header ends with its own number and that of the last, from 0."""
    last = len(bodies) - 1
    if any(s[6:8] != bytes([i % 256, last % 256]) for i, s in enumerate(bodies)):
        raise damaged("part of its FLIR data is missing")
    return b"".join(body[_SEGMENT_HEADER:] for body in bodies)


def _part(data: bytes, start: int, length: int) -> bytes:
    if start + length > len(data):
        raise damaged("its FLIR data ends too soon")
    return data[start : start + length]


def _numbers(layout: str, data: bytes, start: int) -> tuple[Any, ...]:
    return struct.unpack(layout, _part(data, start, struct.calcsize(layout)))


def _byte_order(record: bytes) -> str:
    """A record's own order: that in which its first 16 bits are a small number."""
    return "<" if _numbers("<H", record, 0)[0] < 256 else ">"


def _decoded(data: bytes, shape: Shape, part: str) -> Array:
    """The pixels of an embedded PNG or JPEG, which must be of `shape`."""
    kind = of_content(data[:8])
    if kind not in (PNG, JPEG):
        raise Unreadable(f"holds its {part} in an unknown format, or is damaged")
    try:
        # The sizes are compared first, so that a false one allocates nothing.
        if _stored_shape(data, kind is PNG) == shape:
            if kind is PNG:
                return png.decode_bytes(data)
            verify(data)
            return jpeg.decode_bytes(data)
    except (Unreadable, imagecodecs.Jpeg8Error) as error:
        raise damaged(f"its {part} cannot be decoded") from error
    raise damaged(f"its {part} is not of the size that it states")


def _stored_shape(data: bytes, is_png: bool) -> Shape:
    if is_png:
        width, height = _numbers(">II", data, 16)
        return height, width
    found = (s for s in segments(ByteReader(io.BytesIO(data))) if s[0] in FRAME_MARKERS)
    return next((FrameHeader.of(marker, body).shape for marker, body, _ in found), (0, 0))
