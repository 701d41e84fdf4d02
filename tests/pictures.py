"""Small scenes and measures that many tests use."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def psnr(image, reference):
    return 10 * np.log10(255**2 / np.mean((image.astype(float) - reference) ** 2))


def worst(image, reference):
    """The greatest difference."""
    return np.abs(image.astype(float) - reference).max()


def half_blurred(sharp, sigma=3):
    """Two copies of an 8-bit image, one blurred on the right and one on the left."""
    blurred = np.rint(gaussian_filter(sharp.astype(float), (sigma, sigma, 0)[: sharp.ndim]))
    left, right, middle = sharp.copy(), sharp.copy(), sharp.shape[1] // 2
    left[:, middle:], right[:, :middle] = blurred[:, middle:], blurred[:, :middle]
    return left, right


def grey(shape=(96, 128)):
    return data.camera()[90:, 180:][: shape[0], : shape[1]].copy()


def colour(shape=(96, 128)):
    return data.astronaut()[70:, 160:][: shape[0], : shape[1]].copy()


def luma(image):
    return image @ np.array([0.299, 0.587, 0.114])
