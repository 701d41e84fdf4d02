"""What users of focus stackers complain of in the picture."""

import cv2
import numpy as np
import pytest
from focus_scenes import SHAPE, WHOLE, error, flat, random_stack, render, rendered, slope

import pixmeld
from pixmeld.core.source import ArraySource
from pixmeld.core.stack import Stack
from pixmeld.methods.tasks.focus import Focus

Layer = render.Layer
ROWS, COLUMNS = np.indices(SHAPE)


def fuse(frames, method="focus"):
    return pixmeld.fuse(frames, method)


def around(mask, reach):
    return (cv2.dilate(np.uint8(mask), np.ones((2 * reach + 1,) * 2, np.uint8)) > 0) & ~mask


@pytest.mark.parametrize(
    ("kind", "count", "blur"), [("pair", 2, 4), ("stack", 8, 8), ("glints", 10, 12)]
)
def test_closer_to_the_truth_than_a_pyramid(kind, count, blur):
    frames, truth = random_stack(kind, count, blur)
    assert error(fuse(frames), truth) < 0.9 * error(fuse(frames, "laplacian-pyramid"), truth)


@pytest.mark.parametrize(("subject", "ground"), [(0.8, 0.01), (0.02, 0.8)])
def test_no_halo_on_a_plain_ground(subject, ground):
    disc = np.hypot(ROWS - 80, COLUMNS - 96) < 40
    layers = [Layer(flat(ground), WHOLE, 1.0), Layer(flat(subject), np.float32(disc), 0.0)]
    frames, truth = rendered(layers, 7, 18)
    excess = cv2.blur(np.float32(fuse(frames)) - truth, (3, 3))
    assert abs(excess[around(disc, 25)]).max() < 3.3


def test_highlights_keep_their_size():
    light = 0.3 * render.photograph("immunohistochemistry", SHAPE)
    render.add_glints(light, [(32, 40), (96, 120), (160, 60)])
    frames, truth = rendered([Layer(light, WHOLE, COLUMNS / 192)], 7, 12)

    def area(image):
        return np.count_nonzero(image.min(axis=2) > 180)

    assert area(frames[3]) > 5 * area(truth)
    assert area(fuse(frames)) == pytest.approx(area(truth), rel=0.2)


def test_pale_stripes_stay_pale():
    """Inside a pale stripe the blurred frames are the darker ones."""
    pale = COLUMNS % 44 < 22
    layer = Layer(flat(0.02) + 0.7 * np.float32(pale)[..., None], WHOLE, 1.0)
    frames, truth = rendered([layer], 7, 24)
    assert abs(np.mean(np.float32(fuse(frames)) - truth, axis=(0, 2))).max() < 0.8


@pytest.mark.parametrize("level", [0.01, 0.8])
def test_crossing_hairs_are_both_kept(level):
    curves = [(20, 20), (170, 140)], [(20, 130), (170, 30)]
    far, near = (render.strokes(SHAPE, [curve], 1) for curve in curves)
    ground = Layer(render.photograph("chelsea", SHAPE), WHOLE, 1.0)
    frames, truth = rendered(
        [ground, Layer(flat(level), far, 0.5), Layer(flat(level), near, 0.0)], 5, 8
    )
    fused = fuse(frames)
    for hair in (far > 0.8, near > 0.8):
        assert error(fused, truth, hair) < error(frames[-1], truth, hair) / 8


@pytest.mark.parametrize("level", [0.02, 0.6, 0.1])
def test_background_does_not_show_through_a_smooth_foreground(level):
    bar = abs(COLUMNS - 96) < 12
    ground = Layer(render.photograph("gravel", SHAPE), WHOLE, 1.0)
    frames, truth = rendered([ground, Layer(flat(level), np.float32(bar), 0.0)], 5, 8)
    inside = abs(COLUMNS - 96) < 10
    assert error(fuse(frames), truth, inside) < 0.4 * error(frames[-1], truth, inside)


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_equally_sharp_frames_are_averaged(scale):
    frames, truth = rendered([Layer(render.photograph("coffee", SHAPE), WHOLE, 0.0)], 9, 0, 4)
    fused = fuse(frames, f"focus:scale={scale}")
    assert error(fused, truth) < 0.5 * error(frames[0], truth)
    assert abs(np.mean(np.float32(fused) - truth)) < 0.1


def test_colour_noise_falls_even_where_one_frame_is_sharp():
    frames, _ = slope("gravel")
    assert np.std(np.diff(np.float32(fuse(frames)))) < 0.8 * np.std(np.diff(np.float32(frames[0])))


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize("side", [1, 2])
@pytest.mark.parametrize("channel", [0, slice(None)])
def test_hot_pixels_are_not_collected(scale, side, channel):
    """After alignment, a hot pixel is somewhere else in each frame."""
    layers = [
        Layer(flat(0.05), WHOLE, 1.0),
        Layer(render.photograph("chelsea", SHAPE), np.float32(ROWS < 60), 0.0),
    ]
    clean, _ = rendered(layers, 6, 6)
    frames = np.array(clean)
    for index, frame in enumerate(frames[1:], 1):
        for y in (30, 130):
            frame[y : y + side, 25 * index : 25 * index + side, channel] = 255
    method = f"focus:scale={scale}"
    # A spot is about 190 too bright, and a plain mean would keep 32 of that.
    assert abs(np.int16(fuse(list(frames), method)) - fuse(clean, method)).max() < 7


def test_real_points_of_light_are_kept(rng):
    beads = np.zeros(SHAPE, np.float32)
    beads[20::30, 16::32] = 4
    beads = cv2.GaussianBlur(beads, (0, 0), 1)
    layer = Layer(flat(0.003) + beads[..., None], WHOLE, (COLUMNS // 32) / 5)
    frames, truth = rendered([layer], 6, 10)
    assert error(fuse(frames), truth, beads > 0.3) < 1.8


def test_order_does_not_matter(rng):
    frames, _ = random_stack("stack")
    shuffled = [frames[i] for i in rng.permutation(len(frames))]
    assert abs(np.int16(fuse(shuffled)) - fuse(frames)).max() <= 1


def test_many_blurred_frames_do_not_veil_the_sharp_one():
    layer = Layer(render.photograph("chelsea", SHAPE), WHOLE, 0.0)
    frames, truth = rendered([layer], 100, 25)
    assert error(fuse(frames), truth) < 1.6


@pytest.mark.parametrize(
    ("shape", "scale"), [((400, 500), 1), ((1536, 2048), 2), ((5504, 8256), 3)]
)
def test_windows_follow_the_size(shape, scale):
    sources = Stack.of([ArraySource(np.broadcast_to(np.uint8(0), shape), "frame")] * 2)
    assert Focus().resolve(sources).scale == scale
    assert Focus(scale=4).resolve(sources).scale == 4


@pytest.mark.parametrize("scale", [2, 3])
def test_wide_windows_find_focus_in_soft_noisy_frames(rng, scale):
    def enlarged(image):
        return cv2.resize(np.float32(image), None, None, 4, 4, cv2.INTER_CUBIC)

    frames, truth = slope()
    frames = [enlarged(f) + 3 * rng.standard_normal((640, 768, 3), np.float32) for f in frames]
    fused = pixmeld.fuse(frames, f"focus:scale={scale}", data_range=255)
    assert error(fused, enlarged(truth)) < 3.5


def test_source_map_is_finer_than_a_frame():
    frames, _ = slope("gravel", 13)
    depth = COLUMNS / (SHAPE[1] - 1) * 12
    found = pixmeld.explain(frames, "focus").source_map
    assert error(found, depth) < 0.6 * error(np.rint(depth), depth)


def test_figures_on_the_public_scenes(external):
    def load(pattern):
        for folder in sorted((external / "data/focus").glob(pattern)):
            frames = sorted(folder.glob("src_*"))
            yield fuse(frames), frames, folder / "reference.png"

    for pattern, least in [("pair_*", 38.5), ("stack_*", 36.8), ("halo", 43.2)]:
        errors = [
            error(f, pixmeld.read(r), np.s_[8:-8, 8:-8]) for f, _, r in load(f"rendered/{pattern}")
        ]
        assert np.mean(20 * np.log10(255 / np.array(errors))) >= least
    scores = [
        pixmeld.score(f, frames, metrics=["qabf", "qcb"]) for f, frames, _ in load("lytro/[0-9]*")
    ]
    assert np.mean([s["qabf"] for s in scores]) >= 0.765
    assert np.mean([s["qcb"] for s in scores]) >= 0.81


def test_fluorescent_cells_do_not_come_out_hollow():
    """In linear light, as microscope cameras record it."""
    cells = [
        np.float32(np.hypot(ROWS - y, COLUMNS - x) < radius)
        for y, x, radius in [(40, 40, 11), (110, 90, 8), (50, 150, 6)]
    ]
    rng = np.random.default_rng(0)

    def frame(focus):
        light = sum(
            cv2.GaussianBlur(cell, (0, 0), 0.8 + 1.2 * abs(focus - 4 * depth))
            for depth, cell in enumerate(cells)
        )
        return np.uint16(rng.poisson(40 + 3000 * light))

    image = fuse([frame(focus) for focus in range(9)])
    for cell in cells:
        assert image[cv2.erode(cell, np.ones((5, 5), np.uint8)) > 0].min() > 0.93 * 3000
