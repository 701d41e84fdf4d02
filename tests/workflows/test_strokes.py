import numpy as np
import pytest
from studio_tools import distance_from

from pixmeld.core.arrays import whole_window
from pixmeld.core.frame import Frame
from pixmeld.core.source import Raster
from pixmeld.workflows.project import Stroke
from pixmeld.workflows.strokes import Paint, blocks_under, painted_blocks, strength

SHAPE = (300, 530)
WHOLE = whole_window(SHAPE)
RANGES = {np.uint8: (0, 255), np.uint16: (0, 65535), np.float32: (-40, 900), np.int16: (-500, 500)}


def painted(below, data_range, strokes, load, blocks=None):
    image = below.copy()
    for window, pixels in painted_blocks(below, data_range, strokes, load, blocks):
        image[window] = pixels
    return image


def random_strokes(rng, count):
    return [
        Stroke(
            [0, 1, None][rng.integers(3)],
            tuple(map(tuple, rng.uniform(-30, 560, (rng.integers(1, 4), 2)).tolist())),
            *rng.uniform([3, 0, 0.2], [70, 1, 1]).tolist(),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("path", [((250.5, 250),), ((-20, 40), (300, 270), (280, 20))])
def test_strength_follows_the_distance_from_the_path(path):
    depth = np.clip((40 - distance_from(path, SHAPE)) / 30, 0, 1)
    laid = strength(Stroke(0, path, 40, 0.25, 0.8), WHOLE)
    np.testing.assert_allclose(laid, 0.8 * (3 * depth**2 - 2 * depth**3), atol=2e-3)


@pytest.mark.parametrize("dtype", RANGES)
def test_strokes_equal_laying_one_after_another(rng, dtype):
    low, high = RANGES[dtype]
    below, *sources = rng.uniform(low, high, (3, *SHAPE, 3)).astype(dtype)
    strokes, loads = random_strokes(rng, 12), []

    def load(source):
        loads.append(source)
        return Paint(Frame.of_raster(Raster(sources[source]), (low, high)))

    expected, touched = below.astype(float), np.zeros(SHAPE, bool)
    for stroke in strokes:
        share = strength(stroke, WHOLE)
        paint = below if stroke.source is None else sources[stroke.source]
        expected += share[..., None] * (paint - expected)
        touched |= share > 0
    image = painted(below, (low, high), strokes, load)
    assert np.abs(image - expected).max() < (0.001 if dtype is np.float32 else 0.52)
    assert 0.2 < touched.mean() < 0.9
    np.testing.assert_array_equal(image[~touched], below[~touched])
    assert sorted(loads) == [0, 1]


def test_repainting_under_the_last_stroke_equals_painting_all(rng):
    below, *sources = rng.integers(0, 65536, (3, *SHAPE, 1)).astype(np.uint16)
    load = [Paint(Frame.of_raster(Raster(source), (0, 65535))) for source in sources].__getitem__
    strokes, canvas = random_strokes(rng, 8), below.copy()
    for count in range(1, 9):
        blocks = blocks_under(strokes[count - 1 : count], SHAPE)
        for window, pixels in painted_blocks(below, (0, 65535), strokes[:count], load, blocks):
            canvas[window] = pixels
    np.testing.assert_array_equal(canvas, painted(below, (0, 65535), strokes, load))


def test_gaps_are_neither_painted_from_nor_filled():
    below, source = np.full((40, 40, 3), 0.25, np.float32), np.ones((40, 40, 1), np.float32)
    below[:10], source[:, :10] = np.nan, np.nan
    frame = Frame.of_raster(Raster(source), (0, 1))
    image = painted(below, (0, 1), [Stroke(0, ((20, 20),), 100, 1, 1)], lambda _: Paint(frame))
    below[10:, 10:] = 1
    np.testing.assert_array_equal(image, below)
