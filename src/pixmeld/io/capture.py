"""What a camera recorded of a shot: when it was taken, how it was exposed, and its thumbnail."""

import io
import math
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

import numpy as np

from pixmeld.core.source import Raster, Source
from pixmeld.io import tags
from pixmeld.io.file_source import FileSource, upright
from pixmeld.io.guards import ByteReader, Unreadable, opened
from pixmeld.io.metadata import MODEL
from pixmeld.io.tags import Dialect, Tags

_EXIF_DIRECTORY, _TAKEN, _TAKEN_FRACTION = 34665, 36867, 37521
_EXPOSURE_TIME, _F_NUMBER, _ISO, _BIAS = 33434, 33437, 34855, 37380
_THUMBNAIL_START, _THUMBNAIL_BYTES = 513, 514
_THUMBNAIL_SIDES = range(64, 1025)


class Capture(NamedTuple):
    """A shot's EXIF, as far as it has any."""

    camera: str = ""
    time: float | None = None
    """In seconds, by the camera's own clock."""
    stops: float | None = None
    """How much light the settings let in, as a power of two."""


def capture_of(source: Source) -> Capture:
    """What the EXIF of a source says. Missing and senseless values are `None`."""
    if not isinstance(file := source.original, FileSource):
        return Capture()
    main = file.metadata.exif
    photo = main.get(_EXIF_DIRECTORY)
    exif = main | photo if isinstance(photo, dict) else main
    return Capture(tags.text(exif, MODEL), _time(exif), _stops(exif))


def _time(exif: Tags) -> float | None:
    try:
        taken = datetime.fromisoformat(tags.text(exif, _TAKEN).strip().replace(":", "-", 2))
    except ValueError:
        return None
    digits = tags.text(exif, _TAKEN_FRACTION).strip()
    fraction = float(f"0.{digits}") if digits.isascii() and digits.isdigit() else 0
    return taken.replace(tzinfo=UTC).timestamp() + fraction


def _stops(exif: Tags) -> float | None:
    seconds, aperture, iso = (tags.number(exif, tag) for tag in (_EXPOSURE_TIME, _F_NUMBER, _ISO))
    if not all(0 <= value < 1e9 for value in (seconds, aperture, iso)):
        return None
    if not seconds:
        return tags.number(exif, _BIAS) if _BIAS in exif else None
    # A manual lens reports no aperture.
    return math.log2(seconds) + math.log2(iso or 100) - 2 * math.log2(aperture or 1)


def embedded_thumbnail(source: Source) -> Raster | None:
    """The small picture in a JPEG's EXIF, upright and without its black bars, if there is one."""
    from imagecodecs import jpeg8_decode

    from pixmeld.io.formats import jpeg, jpeg_structure

    if not isinstance(file := source.original, jpeg.JpegSource):
        return None
    # Damage here does not harm the picture itself.
    with suppress(Unreadable, OSError, RuntimeError, ValueError):
        with opened(file.path) as reader:
            bodies = (body for _, body, _ in jpeg_structure.segments(reader))
            exif = next((body[6:] for body in bodies if body.startswith(b"Exif\0\0")), b"")
        data = _thumbnail_bytes(ByteReader(io.BytesIO(exif)))
        frames = (
            jpeg_structure.FrameHeader.of(marker, body)
            for marker, body, _ in jpeg_structure.segments(ByteReader(io.BytesIO(data)))
            if marker in jpeg_structure.FRAME_MARKERS
        )
        frame = next(frames, None)
        if frame is None or not all(side in _THUMBNAIL_SIDES for side in frame.shape):
            return None
        pixels, stored = np.atleast_3d(jpeg8_decode(data)), file.stored
        scale = min(own / whole for own, whole in zip(frame.shape, stored.shape, strict=True))
        top, left = (
            round((own - whole * scale) / 2)
            for own, whole in zip(frame.shape, stored.shape, strict=True)
        )
        pixels = pixels[top : frame.shape[0] - top, left : frame.shape[1] - left]
        if min(pixels.shape[:2]) in _THUMBNAIL_SIDES:
            return Raster(upright(pixels, stored.metadata.orientation))
    return None


def rough_luma(source: Source, factor: int) -> Raster | None:
    """A JPEG's luminance, reduced by up to 8, for a third of the cost of decoding it.

    The data is not checked for damage, of which libjpeg may print a line. `None` for any other
    file, and for one that may be cut short.
    """
    import cv2

    from pixmeld.io.formats import jpeg

    if not isinstance(file := source.original, jpeg.JpegSource) or file.header.dtype != np.uint8:
        return None
    mode = getattr(cv2, f"IMREAD_REDUCED_GRAYSCALE_{min(factor, 8)}", cv2.IMREAD_GRAYSCALE)
    with suppress(OSError, cv2.error):
        data = file.path.read_bytes()
        if data.rfind(b"\xff\xd9") > data.rfind(b"\xff\xda"):
            luma = cv2.imdecode(np.frombuffer(data, np.uint8), mode | cv2.IMREAD_IGNORE_ORIENTATION)
            if luma is not None:
                return Raster(upright(luma[..., None], file.stored.metadata.orientation))
    return None


def _thumbnail_bytes(exif: ByteReader) -> bytes:
    dialect = Dialect.of(exif)
    for second in islice(dialect.chain(exif), 1, 2):
        wanted = (_THUMBNAIL_START, _THUMBNAIL_BYTES)
        found = dialect.values(exif, dialect.entries(exif, second), wanted)
        start, size = (tags.number(found, tag) for tag in wanted)
        if 0 < start < 1 << 16 and 0 < size < 1 << 16:
            return exif.read(int(start), int(size))
    return b""
