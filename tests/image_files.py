"""Pictures and hand-made files for the tests of reading and writing."""

import struct
import zlib

import cv2
import numpy as np
import tifffile
from PIL import Image
from PIL.TiffImagePlugin import IFDRational


def noise(shape, channels, dtype, seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    shape = shape if channels == 1 else (*shape, channels)
    if dtype.kind == "f":
        return (rng.normal(size=shape) * 100).astype(dtype)
    return rng.integers(np.iinfo(dtype).min + 1, np.iinfo(dtype).max, shape, dtype)


def smooth(shape, channels, dtype="u1", seed=0):
    """Detail at several scales, on the type's range or on 0..1."""
    rng, total = np.random.default_rng(seed), 0
    for step in (1, 8, 32):
        coarse = rng.random((shape[0] // step + 2, shape[1] // step + 2, channels), np.float32)
        total = total + step / 41 * cv2.resize(coarse, shape[::-1])
    return (total * (1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max)).astype(dtype)


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_file(grey, bits, claimed=None):
    """Interlaced, which neither Pillow nor OpenCV writes."""
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    rows = [row for y, x, dy, dx in [*passes, (1, 0, 2, 1)] for row in grey[y::dy, x::dx]]
    shifts = np.arange(bits)[::-1]
    data = b"".join(b"\0" + np.packbits(r[:, None] >> shifts & 1).tobytes() for r in rows if r.size)
    head = struct.pack(">IIBBBBB", *(claimed or grey.shape)[::-1], bits, 0, 0, 0, 1)
    chunks = [(b"IHDR", head), (b"IDAT", zlib.compress(data)), (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(png_chunk(*chunk) for chunk in chunks)


def write_geotiff(path, image, origin=(5e5, 4e6), size=10, epsg=32633, no_data=None, **options):
    keys = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, options.pop("raster", 1), 3072, 0, 1, epsg)
    tags = [(33550, "d", 3, (size, size, 0)), (33922, "d", 6, (0, 0, 0, *origin, 0))]
    tags += [(34735, "H", 16, keys)] + [(42113, "s", 0, str(no_data))] * (no_data is not None)
    layout = {"planarconfig": "contig"} if image.ndim == 3 else {}
    tifffile.imwrite(path, image, photometric="minisblack", extratags=tags, **layout, **options)
    return path


def write_dng(path, linear, neutral=(0.5, 1, 0.7), orientation=1):
    """A 12-bit Bayer image of linear sRGB, behind a preview as cameras store it."""
    sensor = linear * (0.5, 1, 0.7) * 4095
    mosaic = sensor[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = sensor[::2, ::2, 0], sensor[1::2, 1::2, 2]
    from_xyz = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]

    def fractions(values):
        return [part for value in np.ravel(values) for part in (round(value * 1e4), 10000)]

    main = [(271, "s", 0, "Maker"), (272, "s", 0, "Model 1"), (274, "H", 1, orientation)]
    main += [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Model 1"), (50778, "H", 1, 21)]
    main += [(50721, "2i", 9, fractions(np.multiply(from_xyz, [[0.5], [1], [0.7]])))]
    main += [(50728, "2I", 3, fractions(neutral))]
    layout = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "H", 1, 4095)]
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(
            np.zeros((8, 8, 3), "u1"), subfiletype=1, subifds=1, extratags=main, metadata=None
        )
        tiff.write(mosaic.round().astype("u2"), photometric="cfa", extratags=layout, metadata=None)
    return path


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({271: "Maker", 272: "Model 1", 274: orientation})
    exif.get_ifd(34665).update({33434: IFDRational(1, 250), 40962: 30, 40963: 20})
    exif.get_ifd(34853).update({1: "N", 2: (48.0, 8.0, 30.5)})
    loaded = Image.Exif()
    loaded.load(exif.tobytes())
    return loaded


def focus_pair(shape, channels=1, dtype="u1"):
    """One scene, sharp on either side of a slanted line."""
    scene = smooth(shape, channels, "f4")
    scene = np.clip(scene + (smooth(shape, channels, "f4", 1) > 0.6) * 0.3 - 0.1, 0, 1)
    blurred = cv2.GaussianBlur(scene, (0, 0), 3)
    y, x = np.indices(shape)
    near = (x / shape[1] > y / shape[0]).reshape(*shape, *[1] * (channels > 1))
    top = 1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max
    return [(np.where(side, scene, blurred) * top).astype(dtype) for side in (near, ~near)]
