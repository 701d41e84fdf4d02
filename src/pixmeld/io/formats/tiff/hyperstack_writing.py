"""Writes channels and time points as ImageJ and OME store them, window by window.

ImageJ reads neither tiles nor BigTIFF, and takes the planes to follow each other uncompressed. So
every plane has its place from the start, and the directories come before and after them.
"""

import hashlib
import uuid
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from pixmeld.core.arrays import Array, Window
from pixmeld.core.source import Header
from pixmeld.io.formats.tiff import codes
from pixmeld.io.formats.tiff.writing import CLASSIC_BYTES, PageEncoder
from pixmeld.io.hyperstack import Channel, Hyperstack
from pixmeld.io.metadata import CENTIMETRE, DESCRIPTION, ORIENTATION, Metadata, Resolution
from pixmeld.io.tags import Dialect, FieldType, Tags, TagValue

_MICRONS_PER_CENTIMETRE = 1e4
# Stands in for a quotation mark, which older versions of tifffile do not escape.
_QUOTE = "\ue000"


class HyperstackWriter:
    """Writes all the directories at once, and then takes the pixels in any order."""

    def __init__(self, file: BinaryIO, header: Header, metadata: Metadata, times: int = 1) -> None:
        """`header` is that of one time point, and `metadata` must have a hyperstack for it."""
        part = metadata.hyperstack
        assert part
        self._file, self._planes = file, part.planes(header)
        self._plane = plane = replace(header, channels=header.channels // self._planes)
        count, is_huge = times * self._planes, times * header.nbytes > CLASSIC_BYTES
        dialect = Dialect(big=is_huge and (part.is_ome or plane.nbytes > CLASSIC_BYTES))
        own: Tags = {}
        if part.is_ome:
            own = _ome_tags(part, plane, (times, self._planes), metadata.resolution)
        elif count > 1:
            own, resolution = _imagej_tags(part, plane, (times, self._planes), metadata.resolution)
            metadata = replace(metadata, resolution=resolution)
        encoder = PageEncoder(plane, plane.shape, tiled=False, compressed=False)
        first, others = (
            encoder.tags(metadata) | own,
            encoder.tags(Metadata(resolution=metadata.resolution)),
        )
        # With this tag, ImageJ would count the directories rather than believe the description.
        first.pop(ORIENTATION, None)
        kind = FieldType.LONG8 if dialect.big else FieldType.LONG

        def directory(index: int, start: int) -> Tags:
            return (others if index else first) | {
                codes.STRIP_OFFSETS: TagValue.of(kind, start + index * plane.nbytes),
                codes.STRIP_SIZES: TagValue.of(kind, plane.nbytes),
            }

        at = file.write(dialect.preamble(metadata.exif))
        self._start = at + len(dialect.pack(directory(0, 0), at))
        end = self._start + count * plane.nbytes
        file.truncate(end)
        # Beyond 4 GB, ImageJ has the first directory alone.
        listed = 1 if is_huge and not dialect.big else count
        for index in range(listed):
            tags = directory(index, self._start)
            file.seek(at)
            size = file.write(dialect.pack(tags, at))
            following = at + size if index else end + end % 2
            file.seek(at + dialect.link_position(tags))
            file.write(dialect.offset.pack(following if index + 1 < listed else 0))
            at = following

    def add(self, window: Window, pixels: Array, time: int = 0) -> None:
        """Store height × width × samples, which fill `window` of one time point."""
        height, width = self._plane.shape
        pixel_bytes = self._plane.nbytes // (height * width)
        corner = self._start + (window[0].start * width + window[1].start) * pixel_bytes
        for index, part in enumerate(np.split(pixels, self._planes, axis=2), time * self._planes):
            stored = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
            # Whole rows lie together in the file.
            for y, run in enumerate([stored] if stored.shape[1] == width else stored):
                self._file.seek(corner + index * self._plane.nbytes + y * width * pixel_bytes)
                self._file.write(run.data)


def _imagej_tags(
    part: Hyperstack, plane: Header, counts: tuple[int, int], resolution: Resolution | None
) -> tuple[Tags, Resolution | None]:
    """ImageJ's own tags, and the resolution in the unit that they name."""
    settings: dict[str, Any] = {"mode": "composite"} if counts[1] > 1 else {}
    settings |= dict(part.imagej)
    if resolution and resolution.unit == CENTIMETRE:
        x, y = (count / _MICRONS_PER_CENTIMETRE for count in (resolution.x, resolution.y))
        settings["unit"], resolution = "micron", Resolution(x, y, 1)
    if part.seconds_apart and counts[0] > 1:
        settings["finterval"] = part.seconds_apart
    description = tifffile.imagej_description((*counts, *plane.shape), "TCYX", **settings)
    channels, lists = part.channels, dict[str, Any]()
    if any(channel.name for channel in channels):
        lists["Labels"] = [channel.name for channel in channels] * counts[0]
    if channels and all(tables := [_table(channel) for channel in channels]):
        lists["LUTs"] = [np.frombuffer(table, np.uint8) for table in tables]
    if channels and all(len(channel.display_range) == 2 for channel in channels):
        lists["Ranges"] = [end for channel in channels for end in channel.display_range]
    tags: Tags = {DESCRIPTION: TagValue.of_text(description)}
    for tag, kind, _, data, _ in tifffile.imagej_metadata_tag(lists, "<"):
        tags[tag] = TagValue(kind, data)
    return tags, resolution


def _table(channel: Channel) -> bytes:
    """A channel's look-up table: its own, or a ramp to its colour in OME; or else no bytes."""
    color = dict(channel.ome).get("Color", "")
    if len(channel.table) == 768 or not color.removeprefix("-").isdecimal():
        return channel.table if len(channel.table) == 768 else b""
    red_green_blue = list((int(color) % 2**32).to_bytes(4)[:3])
    return (np.outer(red_green_blue, range(256)) // 255).astype(np.uint8).tobytes()


def _ome_tags(
    part: Hyperstack, plane: Header, counts: tuple[int, int], resolution: Resolution | None
) -> Tags:
    image: dict[str, Any] = {"Name": part.name.replace('"', _QUOTE)} if part.name else {}
    if part.channels:
        image["Channel"] = [
            dict(c.ome, Name=c.name.replace('"', _QUOTE) or None) for c in part.channels
        ]
    if resolution and resolution.unit == CENTIMETRE:
        for axis, count in (("X", resolution.x), ("Y", resolution.y)):
            image[f"PhysicalSize{axis}"] = float(f"{_MICRONS_PER_CENTIMETRE / count:.12g}")
    if part.seconds_apart and counts[0] > 1:
        image["TimeIncrement"] = part.seconds_apart
    samples = plane.channels + plane.has_alpha
    # Not from the clock, so that the same work gives the same file.
    digest = hashlib.sha256(repr((part, plane, counts)).encode()).digest()
    xml = tifffile.OmeXml(UUID=str(uuid.UUID(bytes=digest[:16], version=4)), Creator="pixmeld")
    shape = (counts[0], 1, counts[1], *plane.shape, samples)
    stored = (counts[0] * counts[1], 1, 1, *plane.shape, samples)
    axes = "TZCYXS" if samples > 1 else "TZCYX"
    xml.addimage(plane.dtype, shape[: len(axes)], stored, axes=axes, **image)
    return {DESCRIPTION: TagValue.of_text(xml.tostring(declaration=True).replace(_QUOTE, "&quot;"))}
