"""Rendered stacks, each with its sharp picture."""

import functools
import sys
from pathlib import Path

import cv2
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import render

SHAPE = (160, 192)
WHOLE = np.ones(SHAPE, np.float32)


def error(image, truth, where=...):
    """Root mean square, in grey levels."""
    return float(np.sqrt(np.mean((np.float64(image) - truth)[where] ** 2)))


def rendered(layers, count, blur, noise=1.5):
    return render.stack(layers, count, blur, np.random.default_rng(0), noise)


def blurred(image, sigma):
    image = np.float32(image)
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma else image


def texture(rng, sigma, shape=SHAPE):
    """Noise with a grain of `sigma` pixels, and a standard deviation of 1."""
    values = blurred(rng.standard_normal(shape), sigma)
    return values / values.std()


def noisy(frames, rng, sigma=1):
    """Frames on 0..255, as a camera would store them."""
    return [np.uint8(np.clip(np.rint(f + rng.normal(0, sigma, f.shape)), 0, 255)) for f in frames]


def flat(level):
    return np.full((*SHAPE, 3), level, np.float32)


@functools.cache
def random_stack(kind, count=8, blur=8, shape=SHAPE):
    return rendered(render.random_scene(kind, shape, np.random.default_rng(5)), count, blur)


@functools.cache
def slope(name="chelsea", count=7):
    """A photograph that recedes from left to right."""
    depth = np.indices(SHAPE)[1] / (SHAPE[1] - 1)
    return rendered([render.Layer(render.photograph(name, SHAPE), WHOLE, depth)], count, 7)
