"""A JPEG's segments, and the check that its scans hold exactly the blocks that it announces.

libjpeg paints what is missing grey and carries on, and its wrappers hide that or only print it.
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pixmeld._native import codecs as kernels
from pixmeld.core.arrays import Array, Shape
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit, truncated

FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
SCAN, END = 0xDA, 0xD9
_HUFFMAN_TABLES, _RESTART_INTERVAL, _PROGRESSIVE = 0xC4, 0xDD, 0xC2
_HUFFMAN_FRAMES = (0xC0, 0xC1, _PROGRESSIVE)
_WITHOUT_BODY = (0x00, 0x01, *range(0xD0, 0xD9))
_NEXT_SEGMENT = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_MOST_SCANS, _MOST_PADDING = 500, 1 << 16
# Some cameras leave a few bytes after a sound scan.
_MOST_STRAY_BYTES = 16


@dataclass(frozen=True)
class FrameHeader:
    """A JPEG's start-of-frame segment: its coding process, depth, size and components."""

    marker: int
    bits: int
    shape: Shape
    components: tuple[tuple[int, int, int], ...]
    """The name of each, and its blocks down and across in one unit."""

    @classmethod
    def of(cls, marker: int, body: bytes) -> Self:
        """Parse a segment, refusing impossible values and sizes over the pixel limit."""
        if len(body) < 9 or len(body) != 6 + 3 * body[5]:
            raise damaged("its frame header is impossible")
        bits, height, width = struct.unpack_from(">BHH", body)
        parts = tuple(
            (body[i], body[i + 1] % 16, body[i + 1] // 16) for i in range(6, len(body), 3)
        )
        if not all(1 <= blocks <= 4 for part in parts for blocks in part[1:]):
            raise damaged("its frame header is impossible")
        require_within_limit((height, width), 1)
        return cls(marker, bits, (height, width), parts)

    def units(self, down: int = 1, across: int = 1) -> int:
        """The number of minimum coded units, or of blocks in a component with that sampling."""
        tallest, widest = (max(part[axis] for part in self.components) for axis in (1, 2))
        rows = -(-self.shape[0] * down // (8 * tallest))
        return rows * -(-self.shape[1] * across // (8 * widest))


@dataclass(frozen=True)
class Verdict:
    """What the check found in a JPEG that is complete."""

    stray_bytes: int
    """How many bytes of its scans, other than zeros, belong to no block."""
    regular: bool
    """Whether it is free of all the harmless oddities about which libjpeg would print a warning."""
    counted: bool = True
    """Whether its coding allowed the blocks of every scan to be counted."""


def segments(reader: ByteReader, at: int = 2) -> Iterator[tuple[int, bytes, int]]:
    """The marker, body and end of each segment, up to and including the next scan's header."""
    skipped = 0
    while True:
        lead, marker = reader.read(at, 2)
        if lead != 0xFF or marker == 0xFF or marker in _WITHOUT_BODY:
            at, skipped = at + 1, skipped + 1
            if skipped > _MOST_PADDING:
                raise damaged("its segments are lost among other data")
            continue
        if marker == END:
            yield marker, b"", at + 2
            return
        (size,) = struct.unpack(">H", reader.read(at + 2, 2))
        if size < 2:
            raise damaged("a segment has an impossible length")
        body, at = reader.read(at + 4, size - 2), at + 2 + size
        yield marker, body, at
        if marker == SCAN:
            return


def verify(data: bytes) -> Verdict:
    """Raise `Unreadable` unless the JPEG in `data` is complete. It may lack its end marker."""
    try:
        return _verify(data)
    except Unreadable:
        # The marker proves nothing where the blocks have been counted. Where they cannot be, it
        # is the only sign that the picture is whole.
        with suppress(Unreadable):
            ended = data.removesuffix(b"\xff") + b"\xff\xd9"
            # Zeros at the end are a copy that was never finished, and pass for blocks.
            if (verdict := _verify(ended)).counted and not ended.endswith(bytes(8), 0, -2):
                return replace(verdict, regular=False)
        raise


def _verify(data: bytes) -> Verdict:
    reader, checker = ByteReader(io.BytesIO(data)), _ScanChecker(data)
    at = 2
    for _ in range(_MOST_SCANS):
        for marker, body, end in segments(reader, at):
            # Only 0xFF may fill the gap between two segments.
            start = end - (2 if marker == END else 4 + len(body))
            checker.regular &= not data[at:start].strip(b"\xff")
            at = end
            if marker == END:
                return checker.finish()
            if marker == SCAN:
                at = checker.scan(body, end)
            else:
                checker.note(marker, body)
    raise damaged("it has impossibly many scans")


class _ScanChecker:
    """Follows a JPEG's segments in order, and steps through the Huffman codes of each scan."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._frame: FrameHeader | None = None
        self._tables: dict[int, bytes] = {}
        self._interval = self._unused = 0
        self._known: dict[int, Array] = {}
        self._lowest_bit: dict[int, list[int]] = {}
        """By component and coefficient, the lowest bit that has come so far, or -1."""
        self.regular = self._counted = True

    def note(self, marker: int, body: bytes) -> None:
        """Take in a segment other than a scan."""
        if marker in FRAME_MARKERS:
            if self._frame:
                raise damaged("it has two frame headers")
            self._frame = FrameHeader.of(marker, body)
            self._lowest_bit = {part[0]: [-1] * 64 for part in self._frame.components}
        elif marker == 0xE0 and body.startswith(b"JFIF\0"):
            self.regular &= body[5:6] == b"\1"  # The major version.
        elif marker == 0xEE and body.startswith(b"Adobe"):
            self.regular &= body[11:12] in (b"\0", b"\1")  # RGB or YCbCr.
        elif marker == _RESTART_INTERVAL:
            self._interval = int.from_bytes(body[:2])
        while marker == _HUFFMAN_TABLES and body:
            size = 17 + sum(body[1:17])
            self._tables[body[0]], body = body[1:size].ljust(272, b"\0")[:272], body[size:]

    def scan(self, header: bytes, start: int) -> int:
        """Check the scan that begins at `start`, and return where the next segment does."""
        frame = self._frame
        if not frame or len(header) < 6 or len(header) != 4 + 2 * header[0]:
            raise damaged("a scan's header is impossible")
        names, selectors = header[1:-3:2], header[2:-3:2]
        if not set(names) <= set(self._lowest_bit):
            raise damaged("a scan belongs to no channel")
        progressive = frame.marker % 4 == _PROGRESSIVE % 4
        first, last, bits = header[-3:] if progressive else (0, 63, 0)
        self.regular &= header[-3:] == bytes([first, last, bits])
        for lowest in (self._lowest_bit[name] for name in names):
            band = lowest[first : last + 1]
            self.regular &= all(max(bit, 0) == bits // 16 for bit in band)
            lowest[first : last + 1] = [bit and bits % 16 for bit in band]
            self.regular &= lowest[0] >= 0
        # Arithmetic and lossless coding are rare, and frames cut from a video have no tables.
        if frame.marker in _HUFFMAN_FRAMES and self._tables:
            start = self._walk(frame, names, selectors, (first, last, bits >= 16), start)
        else:
            self.regular = self._counted = False
        following = _NEXT_SEGMENT.search(self._data, start)
        if not following:
            raise truncated()
        self.regular &= not self._data[start : following.start()].strip(b"\xff")
        return following.start()

    def _walk(
        self,
        frame: FrameHeader,
        names: bytes,
        selectors: bytes,
        band: tuple[int, int, bool],
        start: int,
    ) -> int:
        # In order, since some writers give all components one name.
        parts = [part for part in frame.components if part[0] in names][: len(names)]
        units = frame.units(*parts[0][1:]) if len(parts) == 1 else frame.units()
        keys = sorted({key for s in selectors for key in (s // 16, 16 + s % 16)})
        tables = b"".join(self._tables.get(key, bytes(272)) for key in keys)
        self.regular &= len({part[0] for part in frame.components}) == len(frame.components)
        blocks = [
            (keys.index(selector // 16), keys.index(16 + selector % 16))
            for (_, down, across), selector in zip(parts, selectors, strict=True)
            for _ in range(down * across if len(parts) > 1 else 1)
        ]
        known = None
        if frame.marker == _PROGRESSIVE:
            count = frame.units(*parts[0][1:])
            known = self._known.setdefault(names[0], np.zeros(count, np.uint64))
        end, unused, padded = kernels.walk_scan(
            np.frombuffer(self._data, np.uint8),
            start,
            np.frombuffer(tables, np.uint8).reshape(-1, 272),
            np.array(blocks, np.uint8),
            units,
            self._interval or max(units, 1),
            *band,
            known,
        )
        self._unused += unused
        self.regular &= not padded
        if end < 0 and not _NEXT_SEGMENT.search(self._data, start):
            raise truncated()
        if end < 0 or self._unused > _MOST_STRAY_BYTES:
            raise damaged("part of its picture data is missing or corrupt")
        return end

    def finish(self) -> Verdict:
        """The verdict at the end marker. Raises if any coefficient still lacks its last bit."""
        if not self._frame or any(map(any, self._lowest_bit.values())):
            raise truncated()
        return Verdict(self._unused, self.regular, self._counted)
