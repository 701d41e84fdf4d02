"""Rendered stacks, each with its sharp picture."""

import functools
import sys
from pathlib import Path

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
