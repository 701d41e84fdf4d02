"""Renders focus stacks whose sharp picture is known: layers, seen through a disc aperture.

`samples.py` makes the sample files with it; tests and benchmarks use its random scenes.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from skimage import data

GAMMA = 2.2
PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "gravel")


@dataclass(frozen=True)
class Layer:
    light: np.ndarray
    """Linear RGB, where 1 is the sensor's white; glints go far beyond."""
    opacity: np.ndarray
    depth: np.ndarray | float
    """From 0 (near) to 1 (far)."""


def photograph(name, shape):
    """One of scikit-image's photographs in linear light, cropped and scaled to `shape`."""
    image = getattr(data, name)()
    image = np.dstack([image] * 3) if image.ndim == 2 else image
    scale = min(image.shape[0] / shape[0], image.shape[1] / shape[1])
    height, width = round(shape[0] * scale), round(shape[1] * scale)
    top, left = (image.shape[0] - height) // 2, (image.shape[1] - width) // 2
    image = image[top : top + height, left : left + width]
    image = cv2.resize(
        image, shape[::-1], None, 0, 0, cv2.INTER_AREA if scale > 1 else cv2.INTER_CUBIC
    )
    return (image / np.float32(255)) ** GAMMA


def develop(light, rng=None, noise=0.0):
    """Linear light as an 8-bit picture, with `noise` grey levels of grain."""
    picture = 255 * np.clip(light, 0, 1) ** (1 / GAMMA)
    if noise:
        picture += noise * rng.standard_normal(picture.shape, np.float32)
    return np.clip(np.rint(picture), 0, 255).astype(np.uint8)


def disc_blur(image, radius):
    offsets = np.arange(-np.ceil(radius), np.ceil(radius) + 1, dtype=np.float32)
    disc = np.clip(radius + 0.5 - np.hypot(offsets, offsets[:, None]), 0, 1)
    return cv2.filter2D(image, -1, disc / disc.sum())


def defocus(image, radii):
    """Spread each pixel over a disc of its own radius, mixed from the two nearest of a few."""
    low, high = float(np.min(radii)), float(np.max(radii))
    if low == high:
        return disc_blur(image, low)
    steps = [low]
    while steps[-1] < high:
        steps.append(steps[-1] + max(0.5, steps[-1] / 4))
    place = np.interp(radii, steps, range(len(steps))).astype(np.float32)[..., None]
    return sum(disc_blur(image * np.maximum(1 - abs(place - i), 0), r) for i, r in enumerate(steps))


def expose(layers, focus, blur):
    """The light of `layers` (far to near) focused at depth `focus`; `blur` is pixels per depth."""
    light = 0
    for layer in layers:
        planes = np.dstack([layer.light * layer.opacity[..., None], layer.opacity])
        planes = np.dstack([planes, np.ones_like(layer.opacity)]).astype(np.float32)
        seen = defocus(planes, blur * abs(layer.depth - focus))
        seen = seen[..., :4] / seen[..., 4:]
        light = seen[..., :3] + (1 - seen[..., 3:]) * light
    return light


def stack(layers, count, blur, rng, noise=1.5):
    """`count` frames focused from near to far, and the picture that is sharp everywhere."""
    frames = [develop(expose(layers, at, blur), rng, noise) for at in np.linspace(0, 1, count)]
    return frames, develop(expose(layers, 0, 0))


def strokes(shape, curves, thickness):
    """The opacity of smooth lines through each array of (x, y) points."""
    canvas = np.zeros(shape, np.uint8)
    curves = [np.rint(16 * np.asarray(curve)).astype(np.int32) for curve in curves]
    cv2.polylines(canvas, curves, False, 255, thickness, cv2.LINE_AA, 4)
    return canvas / np.float32(255)


def hairs(shape, count, rng, thickness=1):
    along = np.linspace(0, 1, 24)[:, None]
    controls = rng.random((count, 3, 2)) * shape[::-1]
    curves = [
        (1 - along) ** 2 * a + 2 * along * (1 - along) * b + along**2 * c for a, b, c in controls
    ]
    return strokes(shape, curves, thickness)


def add_glints(light, points, brightness=30):
    for x, y in points:
        cv2.circle(light, (int(x), int(y)), 2, (brightness,) * 3, -1)


def _blobs(shape, rng):
    field = cv2.resize(rng.standard_normal((5, 5)), shape[::-1], None, 0, 0, cv2.INTER_CUBIC)
    field -= np.quantile(field, 0.6)
    return np.clip(0.5 + field / np.hypot(*np.gradient(field)), 0, 1).astype(np.float32)


def _slope(shape, rng, near, far):
    angle = rng.uniform(0, 2 * np.pi)
    rows, columns = np.indices(shape)
    ramp = rows * np.sin(angle) + columns * np.cos(angle)
    return near + (far - near) * (ramp - ramp.min()) / np.ptp(ramp)


def random_scene(kind, shape, rng):
    """The layers of a "pair" (two depths), a "stack" (slopes and hairs) or "glints" (on dark)."""
    back, front, third = (photograph(n, shape) for n in rng.choice(PHOTOGRAPHS, 3, replace=False))
    whole = np.ones(shape, np.float32)
    if kind == "pair":
        opacity = np.maximum(_blobs(shape, rng), hairs(shape, rng.integers(4), rng, 2))
        return [Layer(back, whole, 1.0), Layer(front, opacity, 0.0)]
    if kind == "stack":
        return [
            Layer(back, whole, _slope(shape, rng, 0.55, 1)),
            Layer(front, _blobs(shape, rng), _slope(shape, rng, 0.1, 0.45)),
            Layer(third, hairs(shape, 4, rng), 0.0),
        ]
    centre, radius = np.array(shape[::-1]) / 2, 0.3 * min(shape)
    angles = rng.uniform(0, 2 * np.pi, 8)
    add_glints(front, centre + 0.85 * radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    rows, columns = np.indices(shape, np.float32)
    opacity = np.clip(radius - np.hypot(columns - centre[0], rows - centre[1]), 0, 1)
    return [
        Layer(0.04 * disc_blur(back, min(shape) / 20), whole, 1.0),
        Layer(front, opacity.astype(np.float32), _slope(shape, rng, -0.2, 1.2)),
    ]
