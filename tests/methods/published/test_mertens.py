"""`mertens` against OpenCV's version, and against the paper's formulas."""

import cv2
import numpy as np
import pytest
from pictures import colour, psnr, worst
from scipy.ndimage import laplace

import pixmeld


def bracket(shape):
    """With some grain, since rounding errors pick OpenCV's weights where frames are flat."""
    light = (colour(shape) / 255) ** 2.2 + 0.01
    grain = np.random.default_rng(0).uniform(0, 0.02, (3, *light.shape))
    exposed = np.array([np.minimum(light * 2.0**stops, 1) ** (1 / 2.2) for stops in (-2, 0, 2)])
    return list(np.rint(255 * np.clip(exposed - grain, 0, 1)).astype(np.uint8))


@pytest.mark.parametrize("exponents", [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0.5, 1, 2)])
def test_it_equals_opencvs(exponents):
    frames = bracket((256, 256))
    theirs = np.clip(cv2.createMergeMertens(*exponents).process(frames) * 255, 0, 255)
    method = "mertens:contrast={},saturation={},exposedness={}".format(*exponents)
    assert psnr(pixmeld.fuse(frames, method), theirs) > 57


def test_its_weights_are_the_papers():
    frames = np.array(bracket((61, 83))) / 255
    contrast = abs(laplace(frames @ [0.299, 0.587, 0.114], mode="mirror", axes=(1, 2)))
    exposedness = np.exp(-((frames - 0.5) ** 2) / (2 * 0.2**2)).prod(axis=3)
    weights = contrast * frames.std(axis=3) * exposedness + 1e-12
    mean_index = np.tensordot(range(3), weights / weights.sum(axis=0), 1)
    assert worst(pixmeld.explain(frames, "mertens").source_map, mean_index) < 0.0005


def test_flat_frames_give_their_mean():
    frames = [np.full((8, 8, 3), level, np.uint8) for level in (20, 120)]
    assert (pixmeld.fuse(frames, "mertens") == 70).all()
