"""Radiometric JPEGs as FLIR and DJI cameras lay them out, made without the code under test."""

import io
import struct

import cv2
import numpy as np
from alignment_scenes import photo as astronaut
from PIL import Image

R1, R2, B, F, O = 17096.5, 0.0468, 1428.0, 1.0, -342  # noqa: E741
EMISSIVITY, REFLECTED = 0.9, 293.15


def counts_of(celsius):
    """What the sensor receives: the object's own radiation, and the share that it reflects."""

    def radiance(kelvin):
        return R1 / (R2 * (np.exp(B / kelvin) - F)) - O

    mixed = EMISSIVITY * radiance(celsius + 273.15) + (1 - EMISSIVITY) * radiance(REFLECTED)
    return np.rint(mixed).astype(np.uint16)


def scene(ratio=1.5, offset=(6, -4), size=(80, 60)):
    """A photo, the degrees that a narrower lens sees, and the matrix from those to the photo."""
    photo = astronaut(side=320)[:240]
    heat = 25 + 8 * np.cos(photo.mean(2) / 255 * 7)
    scale = 320 / ratio / size[0]
    matrix = np.diag([scale, scale, 1.0])
    matrix[:2, 2] = np.add(offset, (159.5, 119.5)) - scale * (np.array(size) - 1) / 2
    heat = cv2.GaussianBlur(heat, (0, 0), scale / 2)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return photo, cv2.warpAffine(heat, matrix[:2], size, flags=flags), matrix


def encoded(pixels, kind, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind, **options)
    return file.getvalue()


def flir_block(counts, photo=None, placement=None, *, order="<", png=False, calibrated=True):
    """The joined segments. `png` packs both pictures so; `placement` is (ratio, right, down)."""

    def picture(pixels, data):
        return struct.pack(order + "3H26x", 2, *pixels.shape[1::-1]) + data

    raw = encoded(counts.byteswap(), "PNG") if png else counts.astype(order + "u2").tobytes()
    records = {1: picture(counts, raw)}
    if calibrated:
        camera = records[32] = bytearray(2476)
        struct.pack_into(order + "H", camera, 0, 2)
        for at, value in {0x20: EMISSIVITY, 0x28: REFLECTED, 0x58: R1, 0x5C: B, 0x60: F}.items():
            struct.pack_into(order + "f", camera, at, value)
        struct.pack_into(order + "if", camera, 0x308, O, R2)
    if photo is not None:
        ycc = np.array(Image.fromarray(photo).convert("YCbCr"))
        data = encoded(ycc, "PNG") if png else encoded(photo, "JPEG", quality=95, subsampling=0)
        records[14] = picture(photo, data)
    if placement:
        records[42] = struct.pack("<fhh56x", *placement)
    outer = ">" if order == "<" else "<"
    block = struct.pack(outer + "4s16x3I32x", b"FFF\0", 100, 64, len(records))
    at = 64 + 32 * len(records)
    for kind, record in records.items():
        block += struct.pack(outer + "H10xII12x", kind, at, len(record))
        at += len(record)
    return block + b"".join(records.values())


def flir_file(path, block, preview, orientation=1):
    pieces = [block[at : at + 65524] for at in range(0, len(block), 65524)]
    bodies = [b"FLIR\0\1" + bytes([i, len(pieces) - 1]) + piece for i, piece in enumerate(pieces)]
    return _write(path, 0xE1, bodies, preview, orientation)


def flir_scene(path, placement=(1.5, 6, -4), with_photo=True):
    """A whole FLIR file of `scene()`, whose camera claims `placement`."""
    photo, celsius, _ = scene()
    block = flir_block(counts_of(celsius), photo if with_photo else None, placement)
    return flir_file(path, block, preview_of(celsius))


def dji_file(path, counts, preview=None):
    data = counts.astype("<u2").tobytes()
    bodies = [data[at : at + 65532] for at in range(0, len(data), 65532)]
    return _write(path, 0xE3, bodies, preview_of(counts, 1) if preview is None else preview, 1)


def preview_of(heat, zoom=2):
    grey = cv2.normalize(heat.astype(np.float32), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    grey = cv2.resize(grey, None, fx=zoom, fy=zoom)
    return cv2.applyColorMap(grey, cv2.COLORMAP_HOT)[..., ::-1].copy()


def _write(path, marker, bodies, preview, orientation):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: orientation})
    jpeg = encoded(preview, "JPEG", exif=exif)
    segments = b"".join(struct.pack(">BBH", 255, marker, len(body) + 2) + body for body in bodies)
    path.write_bytes(jpeg[:2] + segments + jpeg[2:])
    return path
