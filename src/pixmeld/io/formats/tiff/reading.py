"""The images of a TIFF file as sources, in plain grey, RGB or bands."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile

from pixmeld.core.arrays import Array, Window, round_up
from pixmeld.core.source import Raster
from pixmeld.io import samples, tags
from pixmeld.io.file_source import FileSource, Request, StoredHeader
from pixmeld.io.formats.tiff import axes, codes
from pixmeld.io.formats.tiff.libtiff_page import LibtiffPage, comes_as_rgb, needs_libtiff
from pixmeld.io.formats.tiff.page import PageReader, parse_page
from pixmeld.io.guards import (
    ByteReader,
    Unreadable,
    damaged,
    require_within_limit,
    truncated,
    within_limit,
)
from pixmeld.io.library_logs import captured_logs
from pixmeld.io.metadata import DESCRIPTION, Metadata, of_directory
from pixmeld.io.tags import Dialect, Tags, TagValue

_STRIP_BYTES = 32 << 20
_KEPT = (codes.ICC, codes.NO_DATA, *codes.GEO)
_COLOR_SAMPLES = {codes.WHITE_IS_ZERO: 1, codes.GREY: 1, codes.INDEXED: 1}
_COLOR_SAMPLES |= {codes.RGB: 3, codes.YCBCR: 3, codes.CMYK: 4, codes.LAB: 3, codes.ICC_LAB: 3}
# Descriptions that tell programs how the pages are arranged, and would mislead in another file.
_AXES_DESCRIPTION = re.compile(r'ImageJ=|SCIFIO=|Aperio|shape=|\{.*"shape"|.*<OME', re.DOTALL)
_FROM_YCBCR = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)


@dataclass(frozen=True)
class _Photometry:
    """How stored samples become grey, RGB or bands."""

    photometric: int
    bits: int
    alpha_at: int | None
    premultiplied: bool
    palette: Array | None
    icc: bytes

    def convert(self, stored: Array) -> Array:
        """Stored samples as grey, RGB or bands, with straight alpha last. May change `stored`."""
        if self.palette is not None:
            colors = samples.look_up(self.palette, stored[..., 0].astype(np.uint16))
            if stored.shape[2] == 1:
                return colors
            extra = stored[..., 1:].astype(np.uint32) * np.iinfo(colors.dtype).max
            return np.dstack([colors, (extra // (2**self.bits - 1)).astype(colors.dtype)])
        if self.bits < 8:
            stored = samples.to_eight_bits(stored, 2**self.bits - 1)
        white = 2 ** max(self.bits, 8) - 1 if stored.dtype.kind == "u" else 1
        if self.alpha_at is not None and self.alpha_at != stored.shape[2] - 1:
            stored = np.dstack([np.delete(stored, self.alpha_at, 2), stored[..., self.alpha_at]])
        if self.premultiplied:
            samples.unpremultiply(stored, white)
        if self.photometric == codes.WHITE_IS_ZERO and stored.dtype.kind == "u":
            stored[..., 0] = white - stored[..., 0]
        elif self.photometric == codes.YCBCR:
            centred = stored[..., :3] - np.array([0, 1, 1], np.float32) * ((white + 1) // 2)
            stored[..., :3] = np.rint(np.clip(centred @ _FROM_YCBCR, 0, white))
        elif self.photometric == codes.CMYK:
            stored = np.dstack([samples.cmyk_to_rgb(stored[..., :4], self.icc), stored[..., 4:]])
        elif self.photometric in (codes.LAB, codes.ICC_LAB):
            lab = stored[..., :3].astype(np.float32)
            half = (white + 1) // 2
            # The one stores a* and b* as signed numbers, the other with an offset.
            lab[..., 1:] -= (
                (lab[..., 1:] >= half) * 2 * half if self.photometric == codes.LAB else half
            )
            lab *= np.array([100 / white, 128 / half, 128 / half], np.float32)
            stored[..., :3] = samples.lab_to_rgb(lab, stored.dtype)
        return stored


class TiffSource(FileSource):
    """One page, or several that are the channels of one image."""

    def __init__(
        self,
        request: Request,
        pages: list[PageReader | LibtiffPage],
        photometry: _Photometry,
        metadata: Metadata,
    ) -> None:
        self._pages, self._photometry = pages, photometry
        first = pages[0]
        if any((page.shape, page.dtype) != (first.shape, first.dtype) for page in pages):
            raise damaged("its channels differ in size or type")
        self._samples = sum(page.samples for page in pages)
        pixel = photometry.convert(np.zeros((1, 1, self._samples), first.dtype))
        if metadata.no_data is not None and not (
            photometry.palette is None and samples.can_hold(pixel.dtype, metadata.no_data)
        ):
            metadata = replace(metadata, no_data=None)
        has_alpha = photometry.alpha_at is not None
        stored = StoredHeader(first.shape, pixel.shape[2], pixel.dtype, has_alpha, metadata)
        super().__init__(request, stored)
        self.reads_windows = first.is_uncompressed or max(first.piece) <= 1024

    def decode(self, window: Window) -> Array:
        rows, columns = (extent.stop - extent.start for extent in window)
        require_within_limit((rows, columns), self._samples, "fuse it with --tile, or ")
        parts = [page.read(window, self.metadata.no_data or 0) for page in self._pages]
        return self._photometry.convert(parts[0] if len(parts) == 1 else np.dstack(parts))

    def strips(self) -> Iterator[Raster]:
        height, width = self.header.shape
        rows = max(1, _STRIP_BYTES * height // self.header.nbytes)
        if not self._pages[0].is_uncompressed:
            rows = round_up(rows, self._pages[0].piece[self.stored.metadata.orientation > 4])
        while rows > 1 and not within_limit((rows, width), self._samples):
            rows //= 2
        for top in range(0, height, rows):
            yield self.load_window((slice(top, min(top + rows, height)), slice(0, width)))


def open_images(request: Request) -> list[FileSource]:
    """A source for each image, without previews, masks and the reduced levels of a pyramid."""
    reader, dialect = request.reader, Dialect.of(request.reader)
    offsets = list(dialect.chain(reader))
    if not offsets:
        raise damaged("it has no pages")
    directories = {offset: dialect.entries(reader, offset) for offset in offsets}
    for entries in directories.values():
        # tifffile would carry on without such a tag. Private ones do not affect the pixels.
        if any(e.start + e.size > reader.size for e in entries if e.tag < 1000 or e.tag in _KEPT):
            raise truncated()
    sources: list[FileSource] = []
    # Micro-Manager's files are OME too, and are read as such.
    with captured_logs(), tifffile.TiffFile(request.path, is_mmstack=False) as tiff:
        pages = {offset: parse_page(tiff, offset) for offset in offsets}
        images = axes.images_of(request, tiff, _full_size(list(pages.values())))
        for number, (planes, part, resolution) in enumerate(images, 1):
            first = pages[planes[0].offset]
            metadata = _metadata(reader, dialect, directories[first.offset])
            metadata = replace(
                metadata, hyperstack=part, resolution=resolution or metadata.resolution
            )
            name = request.name if len(images) == 1 else f"{request.name} page {number}"
            readers = [_reader(request.path, pages[offset], shift) for offset, shift in planes]
            photometry = _photometry(first, metadata.icc)
            if len(planes) > 1:
                # A palette or an inverted scale is only how the first channel is shown.
                photometry = _Photometry(codes.GREY, photometry.bits, None, False, None, b"")
            sources.append(TiffSource(replace(request, name=name), readers, photometry, metadata))
    return sources


def geotags_of(data: bytes) -> Tags:
    """The GeoTIFF tags of a TIFF that another format embeds; none if it is damaged."""
    with suppress(Unreadable):
        dialect = Dialect.of(reader := ByteReader(io.BytesIO(data)))
        return dialect.values(reader, dialect.entries(reader, dialect.first(reader)), codes.GEO)
    return {}


def _reader(path: Path, page: tifffile.TiffPage, shift: int) -> PageReader | LibtiffPage:
    return LibtiffPage(path, page) if needs_libtiff(page) else PageReader(path, page, shift)


def _full_size(pages: list[tifffile.TiffPage]) -> list[tifffile.TiffPage]:
    if pages[0].is_svs or pages[0].is_ndpi:
        return pages[:1]
    return [p for p in pages if not p.subfiletype & (codes.REDUCED | codes.MASK)] or pages[:1]


def _photometry(page: tifffile.TiffPage, icc: bytes) -> _Photometry:
    if comes_as_rgb(page):
        return _Photometry(codes.RGB, 8, None, False, None, icc)
    photometric, count = int(page.photometric), page.samplesperpixel
    if codes.PHOTOMETRIC not in page.tags:
        photometric = codes.RGB if count in (3, 4) else codes.GREY
    colors = _COLOR_SAMPLES.get(photometric)
    is_unsigned = page.dtype is not None and page.dtype.kind in "bu" and page.dtype.itemsize <= 2
    needs_unsigned = photometric in (
        codes.INDEXED,
        codes.CMYK,
        codes.YCBCR,
        codes.LAB,
        codes.ICC_LAB,
    )
    if not colors or count < colors or (needs_unsigned and not is_unsigned):
        space = getattr(page.photometric, "name", page.photometric)
        raise Unreadable(f"has an unsupported colour space ({space}); convert it to RGB")
    if not isinstance(page.bitspersample, int):
        raise Unreadable("has channels of different depths, which is not supported")
    extras = [int(kind) for kind in page.extrasamples][: count - colors]
    if photometric == codes.YCBCR and page.compression == codes.JPEG:
        # The JPEG decoder converts, unless each channel is an image of its own.
        photometric = codes.RGB if page.planarconfig == 1 and not extras else photometric
    if not extras and (photometric, count) == (codes.RGB, 4):
        extras = [codes.ALPHA]
    kind = next((kind for kind in extras if kind in (codes.PREMULTIPLIED, codes.ALPHA)), None)
    alpha_at = None if kind is None else colors + extras.index(kind)
    palette = _palette(page) if photometric == codes.INDEXED else None
    return _Photometry(
        photometric, page.bitspersample, alpha_at, kind == codes.PREMULTIPLIED, palette, icc
    )


def _palette(page: tifffile.TiffPage) -> Array:
    if page.colormap is None:
        raise damaged("it has no palette")
    colors = np.asarray(page.colormap, np.uint16).reshape(3, -1).T
    if page.bitspersample <= 8:
        # Some programs store 0..255 where 0..65535 belongs.
        colors = (colors >> 8 if colors.max() > 255 else colors).astype(np.uint8)
    return samples.simplest_palette(colors)


def _metadata(reader: ByteReader, dialect: Dialect, entries: list[tags.TagEntry]) -> Metadata:
    found, own = of_directory(reader, dialect, entries), dialect.values(reader, entries, _KEPT)
    if _AXES_DESCRIPTION.match(tags.text(found.exif, DESCRIPTION)):
        del found.exif[DESCRIPTION]
    no_data = None
    with suppress(ValueError):
        no_data = float(tags.text(own, codes.NO_DATA).replace(",", "."))
    if isinstance(notes := own.get(codes.GDAL_METADATA), TagValue):
        # Band names and units still hold for the result; statistics do not.
        kept = re.sub(r'<Item name="STATISTICS_[^<]*</Item>\s*', "", notes.text)
        own[codes.GDAL_METADATA] = TagValue.of_text(kept)
    icc = own.get(codes.ICC)
    return replace(
        found,
        icc=icc.data if isinstance(icc, TagValue) else b"",
        geo={tag: value for tag, value in own.items() if tag in codes.GEO},
        no_data=no_data,
    )
