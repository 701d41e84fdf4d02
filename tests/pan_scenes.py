"""Made-up scenes of a pan and coarser bands, and plain NumPy versions of the way between them."""

import numpy as np
import tifffile
from pictures import colour

from pixmeld.core.grids import PANSHARPEN
from pixmeld.methods.registry import NAMES, default_method

SHARPENING = [name for name in NAMES if default_method(name).scene_kind == PANSHARPEN]


def cubic_matrix(fine, coarse, ratio, offset):
    places = (np.arange(fine) - offset) / ratio
    taps = np.floor(places)[:, None] + np.arange(-1, 3)
    d = abs(places[:, None] - taps)
    weights = np.where(d < 1, 1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2)
    return _gathered(taps, weights, coarse)


def gaussian_matrix(coarse, fine, ratio, offset, mtf=0.3):
    centres = ratio * np.arange(coarse) + offset
    taps = np.floor(centres)[:, None] + np.arange(-30, 31)
    sigma = ratio * np.sqrt(-2 * np.log(mtf)) / np.pi
    weights = np.exp(-0.5 * ((taps - centres[:, None]) / sigma) ** 2)
    return _gathered(taps, weights / weights.sum(1, keepdims=True), fine)


def _gathered(taps, weights, length):
    matrix = np.zeros((len(taps), length))
    np.add.at(
        matrix, (np.arange(len(taps))[:, None], taps.clip(0, length - 1).astype(int)), weights
    )
    return matrix


def _resampled(matrix, image, shape, ratio, offset, **options):
    offset = np.broadcast_to((ratio - 1) / 2 if offset is None else offset, 2)
    y, x = (matrix(shape[i], image.shape[i], ratio, offset[i], **options) for i in (0, 1))
    return np.einsum("yi,ij...,xj->yx...", y, image, x, optimize=True)


def up(image, shape, ratio=4, offset=None):
    return _resampled(cubic_matrix, image, shape, ratio, offset)


def down(image, shape, ratio=4, offset=None, mtf=0.3):
    return _resampled(gaussian_matrix, image, shape, ratio, offset, mtf=mtf)


def ground(shape=(96, 128)):
    """Four sharp bands of about 11 bits. The last is bright where the picture is green."""
    rgb = colour(shape) * 6.0 + 20
    return np.dstack([rgb, 400 + 1.2 * rgb[..., 1] - 0.5 * rgb[..., 0] + 0.1 * rgb[..., 2]])


def observed(truth=None, ratio=4, mtf=0.3, dtype="u2"):
    """The pan and the bands, with their corners together."""
    truth = ground() if truth is None else truth
    bands = down(truth, [side // ratio for side in truth.shape[:2]], ratio, mtf=mtf)
    return [np.rint(image).astype(dtype) for image in (truth[..., :3].mean(2), bands)]


def error(image, truth):
    return np.sqrt(np.mean((image.astype(float) - truth) ** 2))


def geotiff(path, image, size, corner=(0, 0), *, point=False, epsg=32631, no_data=None, items=""):
    """`size` is a pixel's in metres, and `corner` lies so far south and east of a fixed place."""
    south, east = (value + size / 2 * point for value in corner)
    keys = [1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1 + point, 3072, 0, 1, epsg]
    tags = [
        (33550, "d", 3, (size, abs(size), 0)),
        (33922, "d", 6, (0, 0, 0, 500_000 + east, 5_700_000 - south, 0)),
        (34735, "H", len(keys), keys),
    ]
    tags += [] if no_data is None else [(42113, "s", 0, str(no_data))]
    tags += [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")] if items else []
    planar = "contig" if image.ndim == 3 else None
    tifffile.imwrite(path, image, photometric="minisblack", planarconfig=planar, extratags=tags)
    return path
