"""TIFF's directories of tags, which are also the form of EXIF."""

import struct
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.io.guards import ByteReader, damaged


class FieldType(IntEnum):
    """TIFF's codes for the types of value that are written here."""

    BYTE = 1
    TEXT = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    DOUBLE = 12
    LONG8 = 16


_TYPES = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4"}
_TYPES |= {10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8"}
_FRACTIONS = (5, 10)
_MOST_ENTRIES = 4096


@dataclass(frozen=True)
class TagValue:
    """The value of a tag: its `FieldType` code and its bytes."""

    kind: int
    data: bytes
    """Little-endian."""
    pinned_at: int | None = None
    """Where it must stand in the file, because it holds offsets of its own."""

    @classmethod
    def of(cls, kind: FieldType, *numbers: float) -> Self:
        """A value that holds `numbers`; a fraction takes two."""
        return cls(kind, np.array(numbers, "<" + _TYPES[kind]).tobytes())

    @classmethod
    def of_text(cls, text: str) -> Self:
        """A value that holds `text` in UTF-8."""
        return cls(FieldType.TEXT, text.encode() + b"\0")

    @classmethod
    def of_fraction(cls, number: float) -> Self:
        """The nearest fraction to a positive `number` that fits 32 bits above and below."""
        from fractions import Fraction

        most = 2**32 - 1
        near = Fraction(min(number, most)).limit_denominator(max(1, int(most / (number + 1))))
        return cls.of(FieldType.RATIONAL, near.numerator, near.denominator)

    @property
    def array(self) -> Array:
        """The stored numbers, with numerators and denominators in turn for fractions."""
        return np.frombuffer(self.data, "<" + _TYPES[self.kind])

    @property
    def numbers(self) -> list[float]:
        """The numbers, with fractions divided out. A zero denominator gives 0."""
        values: list[float] = self.array.tolist()
        if self.kind in _FRACTIONS:
            return [a / b if b else 0 for a, b in zip(values[::2], values[1::2], strict=True)]
        return values

    @property
    def text(self) -> str:
        """The text up to its first null byte."""
        return self.data.partition(b"\0")[0].decode(errors="replace")


Tags = dict[int, "TagValue | Tags"]


def number(tags: Tags, tag: int, default: float = 0) -> float:
    """The first number of `tag`, or `default` if it is missing or empty."""
    value = tags.get(tag)
    return value.numbers[0] if isinstance(value, TagValue) and value.data else default


def text(tags: Tags, tag: int) -> str:
    """The text of `tag`, or "" if it is missing."""
    value = tags.get(tag)
    return value.text if isinstance(value, TagValue) else ""


class TagEntry(NamedTuple):
    """A tag in a directory: its type, and the offset and size in bytes of its unread value."""

    tag: int
    kind: int
    start: int
    size: int


class Dialect(NamedTuple):
    """Reads and packs directories in one byte order, with 32-bit or BigTIFF's 64-bit offsets."""

    order: str = "<"
    big: bool = False

    @classmethod
    def of(cls, reader: ByteReader) -> Self:
        """The dialect that a file's first four bytes declare."""
        start = reader.read(0, 4)
        if start[:2] not in (b"II", b"MM"):
            raise damaged("its tags have no byte order")
        return cls("<" if start[:2] == b"II" else ">", b"+" in start[2:])

    @property
    def offset(self) -> struct.Struct:
        """The binary form of an offset."""
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQQ" if self.big else "HHII"))

    def header(self, first: int) -> bytes:
        """The start of a file whose first directory is at offset `first`."""
        version = (43, 8, 0) if self.big else (42,)
        mark = b"II" if self.order == "<" else b"MM"
        return (
            mark + struct.pack(f"{self.order}{len(version)}H", *version) + self.offset.pack(first)
        )

    def first(self, reader: ByteReader) -> int:
        """The offset of the first directory."""
        return int(self.offset.unpack(reader.read(self.offset.size, self.offset.size))[0])

    def chain(self, reader: ByteReader) -> Iterator[int]:
        """The offset of each page's directory, in order."""
        seen, at = set(), self.first(reader)
        while at:
            if at in seen:
                raise damaged("its pages form a loop")
            seen.add(at)
            yield at
            link = at + self._count.size + self._length(reader, at) * self._entry.size
            (at,) = self.offset.unpack(reader.read(link, self.offset.size))

    def entries(self, reader: ByteReader, at: int) -> list[TagEntry]:
        """The entries of the directory at offset `at`, except any of an unknown type."""
        record, inline, found = self._entry, self.offset.size, []
        end = at + self._count.size
        table = reader.read(end, self._length(reader, at) * record.size)
        for tag, kind, count, start in record.iter_unpack(table):
            end += record.size
            if kind in _TYPES:
                size = count * int(_TYPES[kind][1]) * (2 if kind in _FRACTIONS else 1)
                found.append(TagEntry(tag, kind, start if size > inline else end - inline, size))
        return found

    def value(self, reader: ByteReader, entry: TagEntry) -> TagValue:
        """Read the value of one entry."""
        code = _TYPES[entry.kind]
        stored = np.frombuffer(reader.read(entry.start, entry.size), self.order + code)
        return TagValue(entry.kind, stored.astype("<" + code).tobytes())

    def values(
        self, reader: ByteReader, entries: Iterable[TagEntry], wanted: Container[int]
    ) -> Tags:
        """Read the values of those `entries` whose tags are `wanted`."""
        chosen = {entry.tag: entry for entry in entries if entry.tag in wanted}
        return {tag: self.value(reader, entry) for tag, entry in chosen.items()}

    def _length(self, reader: ByteReader, at: int) -> int:
        (count,) = self._count.unpack(reader.read(at, self._count.size))
        if count > _MOST_ENTRIES:
            raise damaged("a directory of tags is impossibly long")
        return int(count)

    def link_position(self, tags: Tags) -> int:
        """Where, within the packed `tags`, the offset of the next directory stands."""
        return self._count.size + len(tags) * self._entry.size

    def pack(self, tags: Tags, at: int) -> bytes:
        """A directory and its values, to stand at the even offset `at`. See also `preamble`."""
        inline, table, heap = self.offset.size, bytearray(self._count.pack(len(tags))), bytearray()
        heap_at = at + self.link_position(tags) + inline
        for tag, value in sorted(tags.items()):
            if isinstance(value, dict):
                position = heap_at + len(heap)
                heap += self.pack(value, position)
                value = TagValue.of(FieldType.LONG8 if self.big else FieldType.LONG, position)
            field = value.array.astype(self.order + _TYPES[value.kind]).tobytes()
            if value.pinned_at is not None:
                field = self.offset.pack(value.pinned_at)
            elif len(field) > inline:
                position = heap_at + len(heap)
                heap += field + bytes(len(field) % 2)
                field = self.offset.pack(position)
            count = value.array.size // (2 if value.kind in _FRACTIONS else 1)
            table += self._entry.pack(tag, value.kind, count, 0)[:-inline]
            table += field.ljust(inline, b"\0")
        return bytes(table + bytes(inline) + heap)

    def preamble(self, tags: Tags) -> bytes:
        """The start of a file: the header, any pinned value, and a link to what follows them."""
        body = b""
        header_size = 2 * self.offset.size
        for value in leaves(tags):
            if value.pinned_at is not None:
                body = bytes(value.pinned_at - header_size) + value.data
        body += bytes(len(body) % 2)
        return self.header(header_size + len(body)) + body


def leaves(tags: Tags) -> Iterator[TagValue]:
    """Every value in `tags` and in their subdirectories."""
    for value in tags.values():
        yield from leaves(value) if isinstance(value, dict) else [value]
