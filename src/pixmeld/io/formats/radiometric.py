"""Radiometric JPEGs, which hold a thermal camera's measurements behind a false-colour preview."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window
from pixmeld.core.errors import PixmeldError, unknown
from pixmeld.core.radiometry import Placement, Radiometry
from pixmeld.core.source import Source
from pixmeld.io.file_source import FileSource, Request, StoredHeader, upright
from pixmeld.io.formats import flir
from pixmeld.io.formats.jpeg import JpegSource
from pixmeld.io.formats.jpeg_structure import segments
from pixmeld.io.guards import ByteReader, blaming, opened

LAYERS = ("celsius", "thermal", "photo")

_DJI_MARKER = 0xE3
_DJI_SENSORS = ((512, 640), (1024, 1280))
"""Heights and widths. The file states neither, and its preview may be an enlargement."""
_QUARTER_TURNS = (6, 8)
"""As EXIF orientations."""
_THUMBNAIL = (32, 32)


class Layers(NamedTuple):
    """What a radiometric JPEG holds beside its preview, each the same way up as that."""

    thermal: Source
    """The counts, with their `radiometry`."""
    photo: Source | None
    placement: Placement | None
    """Where `thermal` lies in `photo`, if the camera says."""


def open_layers(preview: Source) -> Layers | None:
    """The layers of the file that `preview` was opened from; `None` if it is not radiometric."""
    if not isinstance(preview, JpegSource):
        return None
    with blaming(preview.name), opened(preview.path) as reader:
        flir_bodies, dji_data = _measurements(reader)
        if flir_bodies:
            return _flir_layers(preview, reader, flir.FlirRecords(flir_bodies))
        return _dji_layers(preview, reader, dji_data)


def layer_names(preview: Source) -> tuple[str, ...]:
    """Which of "thermal" and "photo" the file behind `preview` holds. Nothing is decoded."""
    if not isinstance(preview, JpegSource):
        return ()
    with blaming(preview.name), opened(preview.path) as reader:
        flir_bodies, dji_data = _measurements(reader)
        if not flir_bodies:
            return ("thermal",) if _dji_shape(preview, dji_data) else ()
        records = flir.FlirRecords(flir_bodies)
    return ("thermal", "photo")[: 1 + records.has_photo] if records.has_counts else ()


def read_layer(preview: Source, layer: str) -> Array:
    """One of `LAYERS` of the file that `preview` was opened from, as `pixmeld.read` returns it."""
    if layer not in LAYERS:
        raise unknown("layer", layer, LAYERS)
    layers = open_layers(preview)
    if layers is None:
        raise PixmeldError(
            f"{preview.name} has no layer {layer!r}: it holds no thermal data of FLIR's or DJI's, "
            "which editing a picture removes"
        )
    if layer == "photo":
        if layers.photo is None:
            raise PixmeldError(f"{preview.name} holds no photo; look for a file saved beside it")
        return layers.photo.load().as_array()
    counts, radiometry = layers.thermal.load().as_array(), layers.thermal.radiometry
    if layer == "thermal":
        return counts
    if not (radiometry and radiometry.calibration):
        raise PixmeldError(
            f"{preview.name} holds no calibration that pixmeld can read, so no degrees; "
            "layer='thermal' gives its counts"
        )
    return radiometry.calibration.celsius(counts)


class _Layer(FileSource):
    """A picture inside a radiometric JPEG. It has the file's EXIF."""

    def __init__(self, request: Request, stored: StoredHeader, pixels: Callable[[], Array]) -> None:
        super().__init__(request, stored)
        self._pixels = pixels

    def decode(self, window: Window) -> Array:
        return self._pixels()[window]


def _counts_layer(request: Request, preview: JpegSource, counts: Array, turn: int) -> _Layer:
    metadata = replace(preview.stored.metadata, orientation=turn, icc=b"", resolution=None)
    stored = StoredHeader((counts.shape[0], counts.shape[1]), 1, counts.dtype, False, metadata)
    return _Layer(request, stored, partial(np.atleast_3d, counts))


def _measurements(reader: ByteReader) -> tuple[list[bytes], bytes]:
    """The bodies of FLIR's segments, and the joined ones in which DJI keeps its counts."""
    found = [(marker, body) for marker, body, _ in segments(reader)]
    return (
        [body for marker, body in found if marker == flir.MARKER and body.startswith(flir.LABEL)],
        b"".join(body for marker, body in found if marker == _DJI_MARKER),
    )


def _dji_shape(preview: JpegSource, data: bytes) -> Shape | None:
    """DJI's segments bear no label, so only a length that fits a sensor tells them."""
    shapes: tuple[Shape, ...] = (*_DJI_SENSORS, preview.stored.shape)
    return next((s for s in shapes if 2 * s[0] * s[1] == len(data)), None)


def _dji_layers(preview: JpegSource, reader: ByteReader, data: bytes) -> Layers | None:
    if (shape := _dji_shape(preview, data)) is None:
        return None
    counts = np.frombuffer(data, "<u2").reshape(shape).astype(np.uint16)
    request = Request(preview.path, preview.name, reader, True)
    thermal = _counts_layer(request, preview, counts, _orientation(preview, counts))
    thermal.radiometry = Radiometry()
    return Layers(thermal, None, None)


def _flir_layers(
    preview: JpegSource, reader: ByteReader, records: flir.FlirRecords
) -> Layers | None:
    if not records.has_counts:
        return None
    counts = records.counts()
    turn = _orientation(preview, counts)
    request = Request(preview.path, preview.name, reader, True)
    thermal = _counts_layer(request, preview, counts, turn)
    thermal.radiometry = Radiometry(records.calibration())
    if not records.has_photo:
        return Layers(thermal, None, None)
    metadata = replace(preview.stored.metadata, orientation=turn)
    stored = StoredHeader(records.photo_shape(), 3, np.dtype(np.uint8), False, metadata)
    photo = _Layer(replace(request, name=f"{preview.name} (photo)"), stored, records.photo)
    placement = records.placement()
    return Layers(thermal, photo, placement and _turned(placement, turn))


def _orientation(preview: JpegSource, counts: Array) -> int:
    """The EXIF orientation that sets the counts the same way up as the preview.

    A camera that is held upright may turn its preview alone, and say nothing of it. Then the
    quarter turn counts after which the counts rise or fall most with the preview's brightness.
    """
    (height, width), (rows, columns) = preview.stored.shape, counts.shape
    if (height - width) * (rows - columns) >= 0:
        return preview.stored.metadata.orientation
    shown = _thumbnail(preview.load().pixels.mean(2))

    def likeness(orientation: int) -> float:
        return abs(float(np.vdot(shown, _thumbnail(upright(counts[..., None], orientation)))))

    # With EXIF's own quarter turn on top of the camera's, the two cancel or make half a turn.
    return max((1, 3) if preview.stored.metadata.orientation > 4 else _QUARTER_TURNS, key=likeness)


def _thumbnail(plane: Array) -> Array:
    small: Array = cv2.resize(plane.astype(np.float32), _THUMBNAIL, interpolation=cv2.INTER_AREA)
    return np.asarray(small - small.mean())


def _turned(placement: Placement, orientation: int) -> Placement:
    """The placement once both pictures are upright."""
    steps = np.array([-1, 0, 1])
    stored_offsets = upright(np.dstack(np.meshgrid(steps, steps)), orientation)
    # Each upright axis, as a direction in the stored picture.
    right, down = np.array([stored_offsets[1, 2], stored_offsets[2, 1]]) @ placement[1:]
    return Placement(placement.scale, float(right), float(down))
