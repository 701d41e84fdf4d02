import numpy as np
import pytest
from alignment_scenes import similarity, warped
from scipy.ndimage import gaussian_filter

import pixmeld
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.prepare import prepare

SHAPE = (96, 128)
# Turns about different centres, so that the order in which they are applied matters.
VIEWS = [np.eye(3), similarity(SHAPE, 1.1, 9, 8, -3), similarity(SHAPE, 0.95, -7, -5, 9)]


@pytest.mark.parametrize("frame", [1, 2, 3])
def test_every_source_comes_to_lie_on_the_chosen_frame(tmp_path, rng, frame):
    scene = np.float32(gaussian_filter(rng.random(SHAPE), 3))
    sources = [warped(scene, view) for view in VIEWS]
    corners = np.array([[40, 30, 1], [90, 60, 1]])
    points = np.hstack([(corners @ view.T)[:, :2] for view in VIEWS])
    pixmeld.align(sources, points=points, save=tmp_path / "rig.json")
    stack = prepare(sources, parse_method("average"), align=tmp_path / "rig.json", frame=frame)
    found = np.array([source.load().as_array() for source in stack.sources])
    assert np.abs(found - sources[frame - 1])[:, 30:-30, 30:-30].max() < 0.01 * np.ptp(scene)
