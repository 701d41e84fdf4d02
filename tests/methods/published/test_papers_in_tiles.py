"""Each method's stated margin and statistics make a window agree with the whole image."""

import numpy as np
import pytest
from noise_cases import noisy, photo, speckled

from pixmeld.core.source import ArraySource
from pixmeld.core.stack import Stack
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import Job


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("variational", 0),
        ("variational:alpha=0,iterations=1", 0),
        ("spatial-correlation", 0),
        ("gray-modulation", 0),
        ("low-light:levels=3", 1e-6),
        ("intraband-entropy:levels=2,lowpass=weighted", 1e-4),
        ("interband-entropy:levels=2,lowpass=weighted", 1e-4),
        ("noisy:levels=2", 1e-4),
        ("noisy:levels=3", 1e-4),
    ],
)
@pytest.mark.parametrize("transposed", [False, True])
def test_a_tile_equals_the_whole(rng, method, tolerance, transposed):
    scenes = [np.tile(photo(name)[100:171], 2)[:, :901] for name in ("camera", "astronaut")]
    images = [speckled(scenes[0], rng), noisy(scenes[1], rng, 8)]
    turn = np.transpose if transposed else np.asarray
    sources = Stack.of([ArraySource(np.float32(turn(x) / 255), "scene") for x in images])
    whole = turn(Job.prepare(sources, parse_method(method)).run(sources).image)

    job = Job.prepare(sources, parse_method(method), in_tiles=True)
    tiling = job.method.capabilities.tiling
    start, stop = 384, 448
    left = (start - tiling.margin) // tiling.period * tiling.period
    assert left > 0
    window = slice(0, 71), slice(left, stop + tiling.margin)
    tile = turn(job.run(sources.window(window[::-1] if transposed else window)).image)
    np.testing.assert_allclose(
        tile[:, start - left : stop - left], whole[:, start:stop], rtol=0, atol=tolerance
    )
