"""Camera raw files, developed by LibRaw to 16-bit sRGB with nothing left to depend on the frame."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array, Window
from pixmeld.core.errors import import_extra
from pixmeld.core.source import Source
from pixmeld.io import tags
from pixmeld.io.file_source import FileSource, Request, StoredHeader
from pixmeld.io.formats.tiff import codes
from pixmeld.io.guards import ByteReader, Unreadable, require_within_limit, truncated
from pixmeld.io.metadata import MAKE, MODEL, of_first_directory
from pixmeld.io.profiles import rgb_profile
from pixmeld.io.tags import Dialect, Tags, TagValue

# LibRaw's `flip` as an EXIF orientation.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_SRGB_CURVE = (2.4, 12.92)
_EXTENTS = ((codes.STRIP_OFFSETS, codes.STRIP_SIZES), (codes.TILE_OFFSETS, codes.TILE_SIZES))
_TELLING = {MAKE, codes.DNG_VERSION, codes.PHOTOMETRIC, codes.SUB_DIRECTORIES}
_TELLING |= {*_EXTENTS[0], *_EXTENTS[1]}


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    return [RawSource(request)]


def recognises(reader: ByteReader, has_suffix: bool) -> bool:
    """Whether a TIFF is a raw file. Most raw files are TIFFs whose first page is a preview."""
    first, *others = _directories(reader)
    return (
        codes.DNG_VERSION in first
        or any(tags.number(d, codes.PHOTOMETRIC) in codes.SENSOR_DATA for d in (first, *others))
        or (has_suffix and MAKE in first)
    )


def _directories(reader: ByteReader) -> Iterator[Tags]:
    dialect = Dialect.of(reader)
    first = dialect.values(reader, dialect.entries(reader, dialect.first(reader)), _TELLING)
    yield first
    if isinstance(offsets := first.get(codes.SUB_DIRECTORIES), TagValue):
        for offset in offsets.numbers[:8]:
            with suppress(Unreadable):
                yield dialect.values(reader, dialect.entries(reader, int(offset)), _TELLING)


def _require_whole(reader: ByteReader) -> None:
    """Raise if the tags point beyond the end of the file; LibRaw would print a complaint."""
    for directory in _directories(reader) if reader.head(4) in (b"II*\0", b"MM\0*") else ():
        for starts, sizes in ((directory.get(a), directory.get(b)) for a, b in _EXTENTS):
            if isinstance(starts, TagValue) and isinstance(sizes, TagValue):
                ends = (a + b for a, b in zip(starts.numbers, sizes.numbers, strict=False))
                if max(ends, default=0) > reader.size:
                    raise truncated()


class RawSource(FileSource):
    """A raw file, developed each time that it is decoded."""

    def __init__(self, request: Request) -> None:
        self.balance_from = request.path.absolute()
        """The file whose white balance, as shot, this one gets."""
        _require_whole(request.reader)
        with _opened(request.path, request.name) as raw:
            sizes, channels = raw.sizes, 1 if raw.num_colors == 1 else 3
            shape = sizes.height, sizes.width
            require_within_limit(shape, channels)
            if sizes.pixel_aspect != 1:
                shape = _developed(raw, None).shape[:2]
        metadata = replace(
            of_first_directory(request.reader),
            icc=rgb_profile(),
            orientation=_ORIENTATIONS[sizes.flip % 8],
        )
        super().__init__(
            request, StoredHeader(shape, channels, np.dtype(np.uint16), False, metadata)
        )

    def decode(self, window: Window) -> Array:
        balance = _white_balance(self.balance_from, self.balance_from.stat().st_mtime_ns)
        with _opened(self.path, self.name) as raw:
            return _developed(raw, balance)[window]


def develop_alike(sources: Sequence[Source]) -> None:
    """Give each raw frame the white balance of the first from the same model of camera."""
    firsts: dict[str, Path] = {}
    for source in sources:
        if isinstance(source, RawSource):
            model = tags.text(source.metadata.exif, MODEL)
            source.balance_from = firsts.setdefault(model, source.path)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    rawpy = import_extra("rawpy", "raw", f"reading the camera raw file {name}")
    try:
        with rawpy.RawPy() as raw:
            raw.open_file(str(path))
            yield raw
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error.args[0]
        raise Unreadable(
            f"is a raw file that is damaged or of an unknown camera: {cause}"
        ) from error


@lru_cache(maxsize=16)
def _white_balance(path: Path, modified: int) -> tuple[float, ...] | None:
    """The camera's multipliers, or else `None` for daylight. `modified` keys the cache."""
    with suppress(Unreadable), _opened(path, str(path)) as raw:
        red, green, blue, second_green = raw.camera_whitebalance
        if min(red, green, blue) > 0:
            return red, green, blue, second_green or green
    return None


def _developed(raw: Any, balance: tuple[float, ...] | None) -> Array:
    pixels: Array = raw.postprocess(
        user_wb=balance and list(balance),
        user_flip=0,
        output_bps=16,
        gamma=_SRGB_CURVE,
        # Both would set the white point from the frame's own brightest pixels.
        no_auto_bright=True,
        adjust_maximum_thr=0,
    )
    return pixels
