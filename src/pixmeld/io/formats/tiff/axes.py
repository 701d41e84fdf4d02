"""Which pages of an ImageJ or OME file are slices, channels, time points and stage positions."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from pixmeld.core.messages import reporter
from pixmeld.io.file_source import Request
from pixmeld.io.guards import damaged, truncated
from pixmeld.io.hyperstack import Channel, Hyperstack
from pixmeld.io.metadata import CENTIMETRE, Resolution

# By tifffile's letters. Pages of no named kind are slices; wavelengths, lifetimes and phases are
# channels; and all else, such as tiles and angles, is kept apart as positions are.
_TIME, _DEPTH, _CHANNEL = "T", "ZIQ", "CEHP"
_PER_CENTIMETRE = {"Å": 1e8, "nm": 1e7, "mm": 10, "cm": 1, "m": 0.01}
_PER_CENTIMETRE |= dict.fromkeys(("micron", "microns", "um", "\\u00B5m", "µm", "μm"), 1e4)
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hour": 3600}
_KEPT_SETTINGS = re.compile(r"mode|unit|[xy]origin|fps|cf|c\d|vunit")
# How Bio-Formats numbers a plane in its label.
_SLICE_AND_TIME = re.compile(r"\b[zt]:\d+(/\d+)? ?")
# tifffile makes a list as long as the description claims.
_MOST_PLANES = 10_000_000


class Plane(NamedTuple):
    """The offset of a page's directory, and how far the pixels lie beyond that page's own."""

    offset: int
    shift: int = 0


class Image(NamedTuple):
    """The planes that make up one source, and what the file's description says of it."""

    planes: list[Plane]
    part: Hyperstack | None = None
    resolution: Resolution | None = None


class _Series(NamedTuple):
    """The axes along which planes follow each other, and the file and place of each plane."""

    axes: str
    shape: tuple[int, ...]
    planes: Sequence[tuple[str, Plane] | None]
    part: Hyperstack
    resolution: Resolution | None


_last_data_set: dict[tuple[str, str], list[_Series]] = {}
"""Each file of an OME data set describes them all, and finding their planes opens them all."""


def images_of(
    request: Request, tiff: tifffile.TiffFile, pages: Sequence[tifffile.TiffPage]
) -> list[Image]:
    """The images of a file with these full-size `pages`, by position, then time, then depth."""
    first, found = pages[0], []
    if first.is_ome:
        found = _ome_series(request, tiff)
    if not found and (first.is_imagej or (first.is_shaped and '"axes"' in first.description)):
        found = _plain_series(tiff, pages)
    images: list[Image] = []
    for number, series in enumerate(found, 1):
        position = f"p{number}" if len(found) > 1 else ""
        images += _images(series, position, tiff.filename, request.joins_channels)
    own = [series for series in found if any(p and p[0] == tiff.filename for p in series.planes)]
    if missing := sum(plane is None for series in own for plane in series.planes):
        reporter()(f"{request.name} lacks {missing} of the planes that its description lists")
    return images or [Image([Plane(page.offset)]) for page in pages]


def _images(series: _Series, position: str, file: str, joins_channels: bool) -> Iterator[Image]:
    groups = [
        [i for i, a in enumerate(series.axes) if a in kind] for kind in (_TIME, _DEPTH, _CHANNEL)
    ]
    groups.insert(0, [i for i in range(len(series.axes)) if not any(i in g for g in groups)])
    shape = [math.prod(series.shape[i] for i in group) for group in groups]
    order = [i for group in groups for i in group]
    indices = np.arange(len(series.planes)).reshape(series.shape).transpose(order).reshape(shape)
    places, times, depth, count = shape
    channels = series.part.channels if len(series.part.channels) == count else (Channel(),) * count
    is_slice = "Z" in series.axes and depth > 1 and (series.part.is_ome or times * count > 1)
    for place, time, z in np.ndindex(places, times, depth):
        listed = [series.planes[index] for index in indices[place, time, z]]
        own = {c: entry[1] for c, entry in enumerate(listed) if entry and entry[0] == file}
        names = [position, f"r{place + 1}" * (places > 1)]
        part = replace(
            series.part, position="-".join(filter(None, names)), time=time, is_slice=is_slice
        )
        if times * depth == 1 < count and not joins_channels:
            # The channels of a stack are bands. Those of a single view are what there is to fuse.
            part = replace(part, channels=(), is_channel=True)
            yield from (Image([plane], part, series.resolution) for plane in own.values())
        elif own and all(listed):
            # A data set may keep each channel in a file of its own.
            names.append(f"c{min(own) + 1}" * (len(own) < count))
            part = replace(
                part,
                position="-".join(filter(None, names)),
                channels=tuple(channels[c] for c in own),
            )
            yield Image(list(own.values()), part, series.resolution)


def _leading(series: tifffile.TiffPageSeries) -> tuple[str, tuple[int, ...]]:
    """The axes and their sizes, less those that lie within a page."""
    count = len(series.shape)
    while count and math.prod(series.shape[count:]) < series.keyframe.size:
        count -= 1
    return series.axes[:count], tuple(series.shape[:count])


def _plain_series(tiff: tifffile.TiffFile, pages: Sequence[tifffile.TiffPage]) -> list[_Series]:
    """ImageJ's series, or one that tifffile wrote with named axes. The planes are in order."""
    first, settings = pages[0], tiff.imagej_metadata or {}
    planes = [Plane(page.offset) for page in pages]
    if (count := settings.get("images", 1)) > len(pages):
        # Beyond 4 GB, ImageJ writes the first directory alone.
        if not first.is_contiguous or count * first.nbytes > tiff.filehandle.size:
            raise truncated()
        planes = [Plane(first.offset, index * first.nbytes) for index in range(count)]
    axes, shape = _leading(tiff.series[0])
    if not first.is_imagej and not ("T" in axes or {"Z", "C"} <= set(axes)):
        return []
    if math.prod(shape) != len(planes):
        axes, shape = "Z", (len(planes),)
    labels = settings.get("Labels", [])
    part = Hyperstack(
        channels=_imagej_channels(settings, _names(labels, axes, shape)),
        seconds_apart=_product(settings.get("finterval"), _SECONDS.get(settings.get("tunit", "s"))),
        imagej=tuple((k, str(v)) for k, v in settings.items() if _KEPT_SETTINGS.fullmatch(k)),
    )
    scale = _PER_CENTIMETRE.get(settings.get("unit", ""))
    x, y = first.resolution
    resolution = Resolution.of(x * scale, y * scale, CENTIMETRE) if scale else None
    return [_Series(axes, shape, [(tiff.filename, plane) for plane in planes], part, resolution)]


def _names(labels: str | list[str], axes: str, shape: tuple[int, ...]) -> list[str]:
    """Of each channel, the label that all its planes share."""
    count = shape[axes.index("C")] if "C" in axes else 1
    labels = [labels] if isinstance(labels, str) else labels
    names = [_SLICE_AND_TIME.sub("", label.partition("\n")[0]).strip() for label in labels]
    if len(names) != math.prod(shape) or count == 1:
        by_channel = [names[c::count] for c in range(count)]
    else:
        by_channel = (
            np.moveaxis(np.reshape(names, shape), axes.index("C"), 0).reshape(count, -1).tolist()
        )
    shared = [set(filter(None, found)) for found in by_channel]
    return [found.pop() if len(found) == 1 else "" for found in shared]


def _imagej_channels(settings: dict[str, Any], names: list[str]) -> tuple[Channel, ...]:
    tables = np.asarray(settings.get("LUTs", ()), np.uint8).tobytes()
    ranges = tuple(settings.get("Ranges", ()))
    return tuple(
        Channel(name, tables[768 * c : 768 * (c + 1)], ranges[2 * c : 2 * c + 2])
        for c, name in enumerate(names)
    )


def _ome_series(request: Request, tiff: tifffile.TiffFile) -> list[_Series]:
    xml = tiff.pages.first.description
    key = str(request.path.absolute().parent), xml[xml.find("<Image") :]
    if known := _last_data_set.get(key):
        return known
    images: list[ElementTree.Element] = []
    with suppress(ElementTree.ParseError):
        images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels/..")
    for element in (element for image in images for element in image.iter()):
        counts = (
            element.get(name, "1")
            for name in ("SizeZ", "SizeC", "SizeT", "PlaneCount", "NumPlanes")
        )
        if math.prod(max(1, int(count)) for count in counts) > _MOST_PLANES:
            raise damaged("its description gives it impossibly many planes")
    found = []
    for series in (s for s in (tiff.series if images else ()) if s.kind == "ome"):
        # tifffile leaves out the images of which it finds no plane.
        image = next((i for i in images if i.get("Name") == series.name), images[0])
        images = [other for other in images if other is not image] or images
        planes = [None if p is None else (p.parent.filename, Plane(p.offset)) for p in series]
        found.append(_Series(*_leading(series), planes, *_ome_image(image)))
    if not found and len(tiff.pages) > 1 and not tiff.is_imagej:
        reporter()(
            f"{request.name} has no usable OME description, so each page is taken as a slice"
        )
    if len({plane[0] for series in found for plane in series.planes if plane}) > 1:
        _last_data_set.clear()
        _last_data_set[key] = found
    return found


def _ome_image(image: ElementTree.Element) -> tuple[Hyperstack, Resolution | None]:
    [pixels, *_] = image.findall("{*}Pixels")
    channels = tuple(
        Channel(c.get("Name", ""), ome=tuple(p for p in c.items() if p[0] not in ("ID", "Name")))
        for c in pixels.findall("{*}Channel")
    )
    unit = _SECONDS.get(pixels.get("TimeIncrementUnit", "s"))
    part = Hyperstack(
        channels=channels,
        is_ome=True,
        name=image.get("Name", ""),
        seconds_apart=_product(pixels.get("TimeIncrement"), unit),
    )
    with suppress(KeyError, ValueError, ZeroDivisionError):
        x, y = (
            _PER_CENTIMETRE[pixels.get(f"PhysicalSize{axis}Unit", "µm")]
            / float(pixels.attrib[f"PhysicalSize{axis}"])
            for axis in "XY"
        )
        return part, Resolution.of(x, y, CENTIMETRE)
    return part, None


def _product(amount: Any, unit: float | None) -> float | None:
    with suppress(TypeError, ValueError):
        return float(amount) * unit if unit else None
    return None
