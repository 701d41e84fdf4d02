"""HEIC through pillow-heif, which is an extra because its wheel is under the GPL."""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import import_extra
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader, WholeFileSource
from pixmeld.io.formats import boxes, heif_items
from pixmeld.io.guards import damaged, require_within_limit
from pixmeld.io.metadata import of_exif_block


def open_images(request: Request) -> list[FileSource]:
    """The file's main picture, as a source. Samples of 10 and 12 bits are stretched to 16."""
    reader = request.reader
    # This finds a cut file, and a large picture that is cropped to look small.
    for item in heif_items.parse(reader)[0].values():
        extents = item.find(b"ispe")
        require_within_limit((int.from_bytes(extents[8:12]), int.from_bytes(extents[4:8])), 1)
    image = _open(request.name, reader.head(reader.size))
    info, code_points = image.info, image.info.get("nclx_profile", {})
    exif = info["exif"] or b""
    metadata = replace(
        of_exif_block(exif if exif.startswith((b"Exif", b"II", b"MM")) else boxes.exif_of(exif)),
        icc=info.get("icc_profile", b""),
        xmp=info.get("xmp", b""),
        # The decoder turns the picture itself.
        orientation=1,
    ).with_code_points(
        code_points.get("color_primaries", 0), code_points.get("transfer_characteristics", 0)
    )
    stored = StoredHeader(
        image.size[::-1],
        (3 if image.mode.startswith("RGB") else 1) + image.has_alpha,
        np.dtype(np.uint16 if info["bit_depth"] > 8 else np.uint8),
        image.has_alpha,
        metadata,
    )
    return [WholeFileSource(request, stored, partial(_decode, request.name))]


def _open(name: str, data: bytes) -> Any:
    library = import_extra("pillow_heif", "heic", f"reading the HEIC file {name}")
    return library.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)


def _decode(name: str, data: bytes) -> Array:
    image = _open(name, data)
    try:
        pixels = np.atleast_3d(np.array(image))
    except (ValueError, EOFError, RuntimeError) as error:
        raise damaged("its pixels cannot be decompressed") from error
    pixels = samples.with_depth(pixels, image.info["bit_depth"], 8 * pixels.itemsize)
    if image.premultiplied_alpha:
        samples.unpremultiply(pixels, np.iinfo(pixels.dtype).max)
    return pixels
