"""Scenes with known warps, made without the code under test."""

import cv2
import numpy as np
import skimage.data


def photo(name="astronaut", side=256):
    image = getattr(skimage.data, name)()
    crop = min(image.shape[:2])
    return cv2.resize(image[:crop, :crop], (side, side), interpolation=cv2.INTER_AREA)


def noisy(image, rng, sigma=1.5):
    return np.clip(np.rint(image + rng.normal(0, sigma, image.shape)), 0, 255).astype(np.uint8)


def focus_stack(image, count, rng, blur=5.0):
    """Four bands at different depths, blurred in linear light as the focus moves through them."""
    linear = (image / np.float32(255)) ** 2.2
    bands = np.array_split(np.arange(len(image)), 4)
    frames = []
    for focus in np.linspace(0, 1, count):
        sigmas = 0.01 + blur * np.abs(focus - np.arange(4) / 3)
        parts = [cv2.GaussianBlur(linear, (0, 0), s)[b] for s, b in zip(sigmas, bands, strict=True)]
        frames.append(noisy(255 * np.vstack(parts) ** (1 / 2.2), rng))
    return frames


def thermal(image):
    """16-bit counts in a sliver of their range, which rise and fall with the photo's tones."""
    grey = cv2.GaussianBlur(image.mean(2).astype(np.float32) / 255, (0, 0), 1)
    return (7400 + 150 * np.cos(7 * grey)).astype(np.uint16)


def similarity(shape, scale=1.0, degrees=0.0, x=0.0, y=0.0):
    centre = (shape[1] - 1) / 2, (shape[0] - 1) / 2
    matrix = np.vstack([cv2.getRotationMatrix2D(centre, degrees, scale), [0, 0, 1]])
    matrix[:2, 2] += x, y
    return matrix


def shakes(shape, count, rng, reach=12):
    limits = np.array([0.04, 1, reach, reach])
    return [similarity(shape, *(rng.uniform(-limits, limits) + np.eye(4)[0])) for _ in range(count)]


def warped(image, matrix, shape=None):
    size = (shape or image.shape[:2])[::-1]
    return cv2.warpPerspective(
        image, matrix, size, flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT
    )


def error(matrix, truth, shape):
    """RMS distance in pixels."""
    points = np.mgrid[: shape[1] : 9j, : shape[0] : 9j].reshape(2, 1, -1).T
    found, wanted = (cv2.perspectiveTransform(points, m) for m in (matrix, truth))
    return float(np.sqrt(np.square(found - wanted).sum(2).mean()))


def worst_error(aligned, warps, shape):
    """How far any frame ends up from the first."""
    routes = [matrix @ warp for matrix, warp in zip(aligned.matrices, warps, strict=True)]
    return max(error(route, routes[0], shape) for route in routes)
