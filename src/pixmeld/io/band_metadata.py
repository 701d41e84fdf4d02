"""The metadata of sharpened bands: the pan's place on the map, and all else from the bands."""

import html
import re
from collections.abc import Sequence
from dataclasses import replace

from pixmeld.core.source import Raster, Source
from pixmeld.core.stack import Stack
from pixmeld.io import tags
from pixmeld.io.file_source import FileSource
from pixmeld.io.formats.tiff import codes
from pixmeld.io.metadata import Metadata

# Items are moved as they are written, so their text needs no parsing.
_ITEM = re.compile(r"<Item\s[^<>]*>[^<]*</Item>")
_SAMPLE = re.compile(r'(?<=\ssample=")\d{1,9}(?=")')
_NOT_A_COLOR = re.compile(r'role="colorinterp">(Alpha|Gray)<')


class Described(Source):
    """A stand-in for a result's sources, which states the metadata that the result is to have.

    It has no pixels, and of the pan it keeps only the file, so that no array is kept alive.
    """

    def __init__(self, pan: Source, metadata: Metadata) -> None:
        self.name, self.path, self.metadata = pan.name, pan.path, metadata
        self.header = replace(pan.header, partial=False)
        self._file = pan if isinstance(pan, FileSource) else None

    @property
    def original(self) -> Source:
        return self._file or self

    def load(self) -> Raster:
        raise TypeError("a description has no pixels")


def declared_no_data(source: Source) -> float | None:
    """The no-data value of a source's file, if it has one."""
    return _metadata(source).no_data


def sharpened_like(stack: Stack) -> list[Source]:
    """What to give a writer as `like` for the result of a pan and its bands."""
    pan, *bands = (source.original for source in stack.sources)
    own, first = _metadata(pan), _metadata(bands[0])
    geo = {tag: value for tag, value in own.geo.items() if tag != codes.GDAL_METADATA}
    if items := _band_items(stack.sources[1:]):
        text = "\n  ".join(["<GDALMetadata>", *items]) + "\n</GDALMetadata>\n"
        geo[codes.GDAL_METADATA] = tags.TagValue.of_text(text)
    colors = first if len(bands) == 1 else Metadata()
    metadata = replace(
        own, icc=colors.icc, png_color=colors.png_color, geo=geo, no_data=stack.no_data
    )
    return [Described(pan, metadata)]


def _metadata(source: Source) -> Metadata:
    file = source.original
    return file.metadata if isinstance(file, FileSource) else Metadata()


def _band_items(sources: Sequence[Source]) -> list[str]:
    """GDAL's items: those that all the files share, then each band's under its new number.

    They hold names, units, scales and offsets. A file of one unnamed band lends it its own name.
    """
    found = [_ITEM.findall(tags.text(_metadata(s).geo, codes.GDAL_METADATA)) for s in sources]
    items = [i for i in found[0] if not _SAMPLE.search(i) and all(i in own for own in found)]
    first = 0
    for source, own in zip(sources, found, strict=True):
        count = source.header.channels
        for item in own:
            sample = _SAMPLE.search(item)
            if sample and int(sample[0]) < count and not _NOT_A_COLOR.search(item):
                items.append(_SAMPLE.sub(str(first + int(sample[0])), item, count=1))
        is_named = any('role="description"' in item for item in own)
        if count == 1 and not is_named and source.path and source.path.stem.isprintable():
            # GDAL unescapes a value twice.
            name = html.escape(html.escape(source.path.stem, quote=False), quote=False)
            items.append(
                f'<Item name="DESCRIPTION" sample="{first}" role="description">{name}</Item>'
            )
        first += count
    return items
