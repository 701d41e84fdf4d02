"""The nested boxes of which AVIF, HEIC, JPEG 2000 and JPEG XL files are made."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from pixmeld.io.guards import ByteReader, damaged, truncated


class Box(NamedTuple):
    """A box's name, and the offset and size in bytes of its unread body."""

    kind: bytes
    start: int
    size: int

    def read(self, reader: ByteReader) -> bytes:
        """The body."""
        return reader.read(self.start, self.size)


def walk(reader: ByteReader, parent: Box | None = None, skip: int = 0) -> Iterator[Box]:
    """The boxes of a file, or those that begin `skip` bytes into the body of `parent`."""
    at, end = (parent.start + skip, parent.start + parent.size) if parent else (0, reader.size)
    while at + 8 <= end:
        size, kind = struct.unpack(">I4s", reader.read(at, 8))
        head = 16 if size == 1 else 8
        size = int.from_bytes(reader.read(at + 8, 8)) if size == 1 else size or end - at
        if not parent and not kind.replace(b" ", b"").isalnum():
            # Phones append data of their own.
            return
        if at + size > reader.size:
            raise truncated()
        if size < head or at + size > end:
            raise damaged("one of its boxes has an impossible length")
        yield Box(kind, at + head, size - head)
        at += size


def by_kind(reader: ByteReader, parent: Box | None = None, skip: int = 0) -> dict[bytes, Box]:
    """Of the boxes that `walk` finds, the first of each name."""
    return {box.kind: box for box in reversed(list(walk(reader, parent, skip)))}


def pack(kind: bytes, *parts: bytes) -> bytes:
    """A box whose body is `parts`."""
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def exif_of(body: bytes) -> bytes:
    """The EXIF block in a box or item, which begins with the offset at which that lies."""
    return body[4 + int.from_bytes(body[:4]) :]
