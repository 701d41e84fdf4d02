"""JPEG 2000 through OpenJPEG, as a JP2 file or a bare codestream."""

import struct
from dataclasses import replace
from functools import partial

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.threads import thread_count
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.formats import boxes
from pixmeld.io.formats.boxes import Box
from pixmeld.io.guards import ByteReader, Unreadable, damaged, require_within_limit, truncated
from pixmeld.io.library_logs import captured_logs
from pixmeld.io.metadata import Metadata, Resolution, of_exif_block

_CODESTREAM, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_EXIF_UUID = b"JpgTiffExif->JP2"
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC_UUID = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_GEO_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_SRGB, _GREY, _SYCC = 16, 17, 18
_OPACITY, _PREMULTIPLIED = 1, 2


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    reader = request.reader
    is_bare = reader.head(4) == _CODESTREAM
    found = {b"jp2c": Box(b"jp2c", 0, reader.size)} if is_bare else boxes.by_kind(reader)
    if b"jp2c" not in found:
        raise truncated()
    stream = found[b"jp2c"]
    header = boxes.by_kind(reader, found[b"jp2h"]) if b"jp2h" in found else {}
    bodies = {kind: box.read(reader) for kind, box in header.items()}
    # The decoder goes by the codestream's own header, whatever the boxes say.
    start, right, bottom, left, top, count = struct.unpack(
        ">4s4x4I16xH", reader.read(stream.start, 42)
    )
    if start != _CODESTREAM or not count:
        raise damaged("its header is impossible")
    require_within_limit((bottom - top, right - left), count)
    if _END not in reader.read(stream.start + stream.size - 32, 32):
        raise truncated()
    depths = reader.read(stream.start + 42, 3 * count)[::3]
    if palette := bodies.get(b"pclr"):
        depths = palette[3 : 3 + palette[2]]
    if len(set(depths)) != 1:
        raise Unreadable("has channels of different depths, which is not supported")
    count, (is_signed, bits) = len(depths), (depths[0] >= 128, depths[0] % 128 + 1)
    colors = bodies.get(b"colr", b"")
    space = int.from_bytes(colors[3:7]) if colors.startswith(b"\1") else None
    icc = colors[3:] if colors.startswith((b"\2", b"\3")) else b""
    if icc[16:20] == b"CMYK" or space not in (None, 0, _SRGB, _GREY, _SYCC):
        raise Unreadable("has an unsupported colour space; convert it to RGB")
    # Without a word on its channels, a fourth beside RGB is alpha, as in TIFF.
    kinds = {entry[1] for entry in struct.iter_unpack(">3H", bodies.get(b"cdef", b"")[2:])}
    has_alpha = bool(kinds & {_OPACITY, _PREMULTIPLIED}) if kinds else (count, space) == (4, _SRGB)
    stored = StoredHeader(
        (bottom - top, right - left),
        count,
        np.dtype(f"{'ui'[is_signed]}{1 if bits <= 8 else 2 if bits <= 16 else 4}"),
        has_alpha and count > 1,
        Metadata() if is_bare else _metadata(reader, header.get(b"res "), icc),
    )
    profile_at = header[b"colr"].start if icc else None
    decode = partial(_decode, bits, profile_at, _PREMULTIPLIED in kinds)
    return [WholeFileSource(request, stored, decode)]


def _metadata(reader: ByteReader, resolutions: Box | None, icc: bytes) -> Metadata:
    bodies = [box.read(reader) for box in boxes.walk(reader) if box.kind == b"uuid"]
    by_uuid = {body[:16]: body[16:] for body in bodies}
    found = of_exif_block(by_uuid.get(_EXIF_UUID, b""))
    resolution = found.resolution
    for box in boxes.walk(reader, resolutions) if resolutions else ():
        numbers = struct.unpack(">4H2b", box.read(reader)) if box.size == 10 else (0,)
        if all(numbers[:4]):
            y, x = (numbers[2 * i] / numbers[2 * i + 1] * 10.0 ** numbers[4 + i] for i in (0, 1))
            resolution = Resolution.of_metre(round(x), round(y))
    metadata = replace(
        found,
        icc=icc,
        xmp=by_uuid.get(_XMP_UUID, b""),
        iptc=by_uuid.get(_IPTC_UUID, b""),
        resolution=resolution,
    )
    if _GEO_UUID not in by_uuid:
        return metadata
    from pixmeld.io.formats.tiff.reading import geotags_of

    return replace(metadata, geo=geotags_of(by_uuid[_GEO_UUID]))


def _decode(bits: int, profile_at: int | None, premultiplied: bool, data: bytes) -> Array:
    if profile_at:
        # The wrapper would convert to sRGB by the profile. Call the space unknown instead.
        data = data[:profile_at] + b"\1\0\0" + bytes(4) + data[profile_at + 7 :]
    try:
        with captured_logs():
            pixels = imagecodecs.jpeg2k_decode(data, planar=False, numthreads=thread_count())
    except imagecodecs.Jpeg2kError as error:
        raise damaged("its pixels cannot be decompressed") from error
    pixels = np.atleast_3d(pixels)
    if premultiplied:
        samples.unpremultiply(pixels, 2**bits - 1)
    return samples.with_depth(pixels, bits, 8) if bits < 8 and pixels.dtype.kind == "u" else pixels
