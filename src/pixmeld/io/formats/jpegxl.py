"""JPEG XL through libjxl. Of an animation, the first frame."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import imagecodecs

from pixmeld.core.arrays import Array
from pixmeld.io import profiles
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.formats import boxes, libjxl
from pixmeld.io.guards import ByteReader
from pixmeld.io.metadata import Metadata, of_exif_block

_CODESTREAM = b"\xff\x0a"
_EXIF, _XMP, _COMPRESSED = b"Exif", b"xml ", b"brob"
_LARGEST_BOX = 1 << 22


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source. Samples of 9 to 15 bits are stretched to 16."""
    reader = request.reader
    bodies = {} if reader.head(2) == _CODESTREAM else dict(_metadata_boxes(reader))
    found = libjxl.describe(reader.head(reader.size))
    metadata = replace(
        of_exif_block(boxes.exif_of(bodies.get(_EXIF, b""))),
        icc=found.icc,
        xmp=bodies.get(_XMP, b""),
        # EXIF's orientation has no say in this format.
        orientation=found.orientation,
    )
    if found.code_points[1] in profiles.HDR_TRANSFERS:
        metadata = replace(metadata, icc=b"").with_code_points(*found.code_points)
    height, width, count = found.shape
    stored = StoredHeader((height, width), count, found.dtype, count in (2, 4), metadata)
    return [WholeFileSource(request, stored, libjxl.decode)]


def _metadata_boxes(reader: ByteReader) -> Iterator[tuple[bytes, bytes]]:
    for box in boxes.walk(reader):
        if box.kind in (_EXIF, _XMP):
            yield box.kind, box.read(reader)
        elif box.kind == _COMPRESSED and (body := box.read(reader))[:4] in (_EXIF, _XMP):
            with suppress(imagecodecs.BrotliError):
                yield body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST_BOX))


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of a JPEG XL file, which is lossless unless a `quality` is given."""
    height, width, count = pixels.shape
    exif = metadata.exif_block((height, width))
    bodies = {_EXIF: exif and bytes(4) + exif, _XMP: metadata.xmp}
    icc = metadata.icc_for(3 if count > 2 else 1)
    try:
        imagecodecs.cms_profile_validate(icc)
    except imagecodecs.CmsError:
        # Other formats carry a broken profile along, and their readers ignore it.
        icc = b""
    return libjxl.encode(pixels, icc, metadata.hdr, {k: b for k, b in bodies.items() if b}, quality)
