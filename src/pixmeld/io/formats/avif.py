"""AVIF through libavif, whose wrapper deals only in pixels. Of an animation, its still picture."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Shape, Window, window_shape
from pixmeld.core.threads import thread_count
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.formats import boxes, heif_items
from pixmeld.io.formats.heif_items import Item
from pixmeld.io.guards import ByteReader, damaged, require_within_limit
from pixmeld.io.metadata import Metadata, of_exif_block

_ALPHA = b"\0\0\0\0urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"
_XMP_TYPE = b"application/rdf+xml\0"
# Flags in the third byte of the AV1 configuration.
_DEEP, _TWELVE_BITS, _MONOCHROME = 0x40, 0x20, 0x10
# The EXIF orientation after 0 to 3 quarter turns to the left, by the mirroring that follows them.
_ORIENTATIONS = {b"": (1, 8, 3, 6), b"\0": (4, 5, 2, 7), b"\1": (2, 7, 4, 5)}
_DEFAULT_QUALITY = 90
# Of 10. The encoder's own default takes several times as long, for a few per cent.
_SPEED = 9
_SRGB_CODE_POINTS, _UNSPECIFIED_CODE_POINTS = (1, 13), (2, 2)


def open_images(request: Request) -> list[FileSource]:
    """The file's main picture, as a source. Samples of 10 and 12 bits are stretched to 16."""
    reader = request.reader
    items, primary = heif_items.parse(reader)
    shape = _shape(items[primary], reader)
    for item in items.values():
        if item.kind in (b"av01", b"grid"):
            require_within_limit(_shape(item, reader), 1)
    coded = items.get(next(iter(items[primary].references.get(b"dimg", ())), primary))
    if not coded or len(configuration := coded.find(b"av1C")) < 3:
        raise damaged("its picture is not coded in AV1")
    flags = configuration[2]
    bits = 8 if not flags & _DEEP else 12 if flags & _TWELVE_BITS else 10
    has_alpha = any(
        primary in item.references.get(b"auxl", ()) and item.find(b"auxC", _ALPHA)
        for item in items.values()
    )
    window = _clean_aperture(items[primary], shape)
    stored = StoredHeader(
        window_shape(window),
        (1 if flags & _MONOCHROME else 3) + has_alpha,
        np.dtype(np.uint8 if bits == 8 else np.uint16),
        has_alpha,
        _metadata(items, primary, reader),
    )
    return [WholeFileSource(request, stored, partial(_decode, window, bits))]


def _shape(item: Item, reader: ByteReader) -> Shape:
    if item.kind == b"grid":
        body = item.read(reader)
        width, height = struct.unpack_from(">II" if body[1] % 2 else ">HH", body, 4)
    elif len(extents := item.find(b"ispe")) == 12:
        width, height = struct.unpack_from(">II", extents, 4)
    else:
        raise damaged("its header gives it no size")
    return height, width


def _clean_aperture(item: Item, shape: Shape) -> Window:
    """The part that is meant to be seen. It is given by its size and the offset of its centre."""
    whole = slice(0, shape[0]), slice(0, shape[1])
    body = item.find(b"clap")
    if len(body) != 32 or not all((numbers := struct.unpack(">4IiIiI", body))[1::2]):
        return whole
    width, height, right, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    top, left = int((shape[0] - height) / 2 + down), int((shape[1] - width) / 2 + right)
    rows, columns = slice(top, top + int(height)), slice(left, left + int(width))
    fits = min(top, left) >= 0 and rows.stop <= shape[0] and columns.stop <= shape[1]
    return (rows, columns) if fits else whole


def _metadata(items: dict[int, Item], primary: int, reader: ByteReader) -> Metadata:
    picture = items[primary]
    about = [item for item in items.values() if primary in item.references.get(b"cdsc", ())]
    exif = next((item.read(reader) for item in about if item.kind == b"Exif"), b"")
    turns, mirror = int.from_bytes(picture.find(b"irot")) % 4, picture.find(b"imir")
    metadata = replace(
        of_exif_block(boxes.exif_of(exif)),
        icc=picture.find(b"colr", (b"prof", b"rICC"))[4:],
        xmp=next((item.read(reader) for item in about if _XMP_TYPE in item.label), b""),
        # EXIF's orientation has no say in this format.
        orientation=_ORIENTATIONS[bytes(axis % 2 for axis in mirror[:1])][turns],
    )
    code_points = picture.find(b"colr", b"nclx").ljust(8, b"\0")
    return metadata.with_code_points(*struct.unpack_from(">HH", code_points, 4))


def _decode(window: Window, bits: int, data: bytes) -> Array:
    found = boxes.by_kind(ByteReader(io.BytesIO(data)))
    if b"moov" in found:
        # The wrapper would decode every frame, and crashes if it is asked for one.
        still = bytearray(data)
        still[found[b"moov"].start - 4 : found[b"moov"].start] = b"free"
        data = bytes(
            still.replace(b"avis", b"avif", data.count(b"avis", 0, 8 + found[b"ftyp"].size))
        )
    try:
        pixels = np.atleast_3d(imagecodecs.avif_decode(data, numthreads=thread_count()))
    except imagecodecs.AvifError as error:
        raise damaged("its pixels cannot be decompressed") from error
    return samples.with_depth(pixels[window], bits, 8 * pixels.itemsize)


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of an AVIF file with full chroma. Quality 100 is lossless, within 12 bits."""
    height, width, count = pixels.shape
    # Many decoders stop at 10 bits.
    bits = 8 if pixels.itemsize == 1 else 12 if quality == 100 else 10
    data = imagecodecs.avif_encode(
        samples.with_depth(pixels, 8 * pixels.itemsize, bits),
        quality or _DEFAULT_QUALITY,
        speed=_SPEED,
        bitspersample=bits,
        pixelformat=imagecodecs.AVIF.PIXEL_FORMAT.YUV444 if count > 2 else None,
        # A single thread would code another picture than any other number of them does.
        numthreads=max(2, thread_count()),
    )
    reader = ByteReader(io.BytesIO(data))
    coded, primary = heif_items.parse(reader)
    _set_colors(coded[primary], metadata, 3 if count > 2 else 1)
    items = {number: (item, item.read(reader)) for number, item in coded.items()}
    about = {b"cdsc": [primary]}
    if metadata.exif or metadata.resolution:
        exif = bytes(4) + metadata.exif_block((height, width))
        items[max(items) + 1] = Item(b"Exif", references=about), exif
    if metadata.xmp:
        items[max(items) + 1] = Item(b"mime", b"\0" + _XMP_TYPE, references=about), metadata.xmp
    return heif_items.file_of(boxes.by_kind(reader)[b"ftyp"].read(reader), items, primary)


def _set_colors(picture: Item, metadata: Metadata, channels: int) -> None:
    """Name the colour space, but keep the encoder's matrix and range."""
    icc = metadata.icc_for(channels)
    code_points = metadata.hdr or (_UNSPECIFIED_CODE_POINTS if icc else _SRGB_CODE_POINTS)
    coding = picture.find(b"colr", b"nclx")[8:]
    colors = [b"nclx" + struct.pack(">HH", *code_points) + coding] * bool(coding)
    colors += [b"prof" + icc] * bool(icc)
    picture.properties = [found for found in picture.properties if found[0] != b"colr"]
    picture.properties += [(b"colr", body, False) for body in colors]
