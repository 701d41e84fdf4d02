"""The items of a HEIF container, which AVIF uses: pictures, their properties, and metadata."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from pixmeld.io.formats import boxes
from pixmeld.io.formats.boxes import Box
from pixmeld.io.guards import ByteReader, damaged, truncated

_VERSION_0 = bytes(4)


@dataclass
class Item:
    """A picture or a block of metadata."""

    kind: bytes
    label: bytes = b"\0"
    """Its name and any MIME type, each ending in a null byte."""
    extents: list[tuple[int, int]] = field(default_factory=list)
    """The offset and size of each part of its data."""
    properties: list[tuple[bytes, bytes, bool]] = field(default_factory=list)
    """The name and body of each, and whether a reader must understand it."""
    references: dict[bytes, list[int]] = field(default_factory=dict)
    """By the kind of reference, the numbers of the items that it refers to."""

    def read(self, reader: ByteReader) -> bytes:
        """Its data."""
        if sum(size for _, size in self.extents) > reader.size:
            raise damaged("an item is larger than the file")
        return b"".join(reader.read(*extent) for extent in self.extents)

    def find(self, kind: bytes, start: bytes | tuple[bytes, ...] = b"") -> bytes:
        """The body of its first property of that `kind` and `start`, or no bytes."""
        return next((b for k, b, _ in self.properties if k == kind and b.startswith(start)), b"")


class _Fields:
    """Reads the big-endian numbers of a box that begins with a version and flags."""

    def __init__(self, body: bytes) -> None:
        self._stream = io.BytesIO(body)
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int) -> int:
        data = self._stream.read(size)
        if len(data) < size:
            raise damaged("its list of items is incomplete")
        return int.from_bytes(data)

    def rest(self) -> bytes:
        return self._stream.read()


def parse(reader: ByteReader) -> tuple[dict[int, Item], int]:
    """A file's items by their numbers, and the number of its main picture."""
    if not (meta := boxes.by_kind(reader).get(b"meta")):
        raise damaged("it holds no still picture")
    found = boxes.by_kind(reader, meta, 4)
    if not {b"pitm", b"iinf", b"iloc", b"iprp"} <= set(found):
        raise damaged("its list of items is incomplete")
    items = {}
    for box in boxes.walk(reader, found[b"iinf"], 8 if found[b"iinf"].read(reader)[0] else 6):
        fields = _Fields(box.read(reader))
        number, rest = fields.take(4 if fields.version > 2 else 2), fields.rest()
        items[number] = Item(rest[2:6], rest[6:])
    primary = int.from_bytes(found[b"pitm"].read(reader)[4:])
    try:
        _locate(items, _Fields(found[b"iloc"].read(reader)), found.get(b"idat"))
        _describe(items, reader, found[b"iprp"])
        if b"iref" in found:
            _connect(items, reader, found[b"iref"])
        items[primary]
    except LookupError as error:
        raise damaged("it refers to an item or property that it lacks") from error
    if any(start + size > reader.size for item in items.values() for start, size in item.extents):
        raise truncated()
    return items, primary


def _locate(items: dict[int, Item], fields: _Fields, inline: Box | None) -> None:
    (offset_size, length_size), (base_size, index_size) = (divmod(fields.take(1), 16) for _ in "12")
    number_size = 4 if fields.version > 1 else 2
    if not length_size:
        raise damaged("its items have no lengths")
    for _ in range(fields.take(number_size)):
        item = items[fields.take(number_size)]
        is_inline = fields.version and fields.take(2) % 16
        fields.take(2)
        base = fields.take(base_size) + (inline.start if is_inline and inline else 0)
        for _ in range(fields.take(2)):
            fields.take(index_size if fields.version else 0)
            item.extents.append((base + fields.take(offset_size), fields.take(length_size)))


def _describe(items: dict[int, Item], reader: ByteReader, parent: Box) -> None:
    listed = boxes.walk(reader, boxes.by_kind(reader, parent)[b"ipco"])
    properties = [(box.kind, box.read(reader)) for box in listed]
    for box in (box for box in boxes.walk(reader, parent) if box.kind == b"ipma"):
        fields = _Fields(box.read(reader))
        size = 1 + fields.flags % 2
        for _ in range(fields.take(4)):
            item = items[fields.take(4 if fields.version else 2)]
            for _ in range(fields.take(1)):
                essential, index = divmod(fields.take(size), 2 ** (8 * size - 1))
                if index:
                    kind, body = properties[index - 1]
                    item.properties.append((kind, body, bool(essential)))


def _connect(items: dict[int, Item], reader: ByteReader, parent: Box) -> None:
    version = reader.read(parent.start, 4)
    for box in boxes.walk(reader, parent, 4):
        fields = _Fields(version + box.read(reader))
        size = 4 if fields.version else 2
        item = items[fields.take(size)]
        item.references[box.kind] = [fields.take(size) for _ in range(fields.take(2))]


def file_of(brands: bytes, items: dict[int, tuple[Item, bytes]], primary: int) -> Iterator[bytes]:
    """The parts of a file with a few items, each given with its data. `brands` fills `ftyp`."""
    entries, references, properties, associations = [], [], list[bytes](), []
    for number, (item, _) in items.items():
        entries.append(
            boxes.pack(b"infe", struct.pack(">B3xH2x", 2, number), item.kind, item.label)
        )
        for kind, others in item.references.items():
            numbers = number, len(others), *others
            references.append(boxes.pack(kind, struct.pack(f">{len(numbers)}H", *numbers)))
        indices = []
        for kind, body, essential in item.properties:
            properties.append(boxes.pack(kind, body))
            indices.append(len(properties) + 128 * essential)
        if indices:
            associations.append(struct.pack(">HB", number, len(indices)) + bytes(indices))
    count, sizes = len(items).to_bytes(2), [len(data) for _, data in items.values()]

    def head(start: int) -> bytes:
        places = zip(items, accumulate(sizes, initial=start), sizes, strict=False)
        locations = (struct.pack(">H2xHII", number, 1, *place) for number, *place in places)
        links = boxes.pack(b"ipma", _VERSION_0, len(associations).to_bytes(4), *associations)
        meta = [
            boxes.pack(b"hdlr", bytes(8), b"pict", bytes(13)),
            boxes.pack(b"pitm", _VERSION_0, primary.to_bytes(2)),
            boxes.pack(b"iloc", _VERSION_0, b"\x44\0", count, *locations),
            boxes.pack(b"iinf", _VERSION_0, count, *entries),
            boxes.pack(b"iref", _VERSION_0, *references) if references else b"",
            boxes.pack(b"iprp", boxes.pack(b"ipco", *properties), links),
        ]
        data_header = struct.pack(">I4s", 8 + sum(sizes), b"mdat")
        return boxes.pack(b"ftyp", brands) + boxes.pack(b"meta", _VERSION_0, *meta) + data_header

    yield head(len(head(0)))
    yield from (data for _, data in items.values())
