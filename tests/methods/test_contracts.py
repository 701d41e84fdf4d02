"""What every registered method promises."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pictures import colour, grey, half_blurred, worst

import pixmeld
from pixmeld.core.grids import PANSHARPEN
from pixmeld.methods.registry import NAMES, default_method

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::pixmeld.core.errors.PixmeldWarning"
)

WITH_ROLES = {"spatial-correlation", "gray-modulation", "gtf"}
ENHANCING = WITH_ROLES | {"variational", "low-light", "intraband-entropy", "interband-entropy"}
# These take a pan and coarser bands. test_sharpening_contracts.py has the promises that differ.
SHARPENING = [name for name in NAMES if default_method(name).scene_kind == PANSHARPEN]
# A thermogram is a picture of its own, in 8-bit colour: see tasks/test_thermogram.py.
OF_ONE_SIZE = [name for name in NAMES if name not in (*SHARPENING, "thermogram")]
each_method = pytest.mark.parametrize("method", OF_ONE_SIZE)


@pytest.mark.parametrize("method", [name for name in OF_ONE_SIZE if name not in ENHANCING])
@pytest.mark.parametrize("make", [grey, colour])
def test_identical_sources_come_back(method, make):
    image = make((75, 101))
    assert worst(pixmeld.fuse([image, image], method), image) <= 1


@pytest.mark.parametrize("method", [name for name in OF_ONE_SIZE if name not in WITH_ROLES])
def test_order_does_not_matter(method):
    for sources in (half_blurred(colour()), [colour(), grey(), grey()[::-1]]):
        assert worst(pixmeld.fuse(sources[::-1], method), pixmeld.fuse(sources, method)) <= 1


@each_method
def test_depths_agree(method):
    pair = np.array(half_blurred(colour()))
    fused = pixmeld.fuse(pair, method)
    deep = pixmeld.fuse(pair.astype(np.uint16) * 257, method)
    floats = pixmeld.fuse(pair / 255, method)
    assert (deep.dtype, floats.dtype) == (np.uint16, np.float64)
    assert worst(deep / 257, fused) <= 1
    assert worst(floats * 255, fused) <= 1


@each_method
def test_one_thread_equals_many(method):
    pair = half_blurred(grey((401, 331)))
    try:
        pixmeld.set_threads(1)
        alone = pixmeld.fuse(pair, method)
        pixmeld.set_threads(3)
        np.testing.assert_array_equal(pixmeld.fuse(pair, method), alone)
    finally:
        pixmeld.set_threads(None)


@each_method
def test_a_kept_plan_leaves_earlier_results_alone(method):
    pair, fuser = half_blurred(colour()), pixmeld.Fuser(method)
    first = fuser(pair)
    copy = first.copy()
    fuser([grey(), 255 - grey()])
    fuser([image[::-1] for image in pair])
    fuser.reset()
    np.testing.assert_array_equal(first, copy)
    np.testing.assert_array_equal(fuser(pair), copy)


@each_method
@pytest.mark.parametrize("color", ["shared", "luma", "independent"])
def test_every_colour_policy_and_a_source_map(method, color):
    result = pixmeld.explain(half_blurred(colour()), method, color=color)
    assert result.source_map.shape == result.image.shape[:2] == (96, 128)
    assert 0 <= result.source_map.min() <= result.source_map.max() <= 1 + 1e-6
    redness = [image[..., 0] - image[..., 2].astype(float) for image in (result.image, colour())]
    # Band by band, the published spatial correlation dithers each channel differently.
    if (method, color) != ("spatial-correlation", "independent"):
        assert np.corrcoef(np.ravel(redness[0]), np.ravel(redness[1]))[0, 1] > 0.5
    again = pixmeld.fuse(half_blurred(colour()), result.method, color=color)
    np.testing.assert_array_equal(again, result.image)


@each_method
def test_hidden_pixels_take_no_part(method, rng):
    a, b = (
        np.dstack([image, np.full((96, 128), 255, np.uint8)]) for image in half_blurred(colour())
    )
    b[20:60, 30:90, 3] = 0
    fused = pixmeld.fuse([a, b], method)
    b[20:60, 30:90, :3] = rng.integers(0, 256, (40, 60, 3))
    assert worst(pixmeld.fuse([a, b], method), fused) <= 1
    assert (fused[..., 3] == 255).all()


LAYOUTS = {
    "plain": lambda a: a,
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "unaligned": lambda a: np.frombuffer(b"." + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
}
TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"]


@each_method
@settings(max_examples=30, report_multiple_bugs=False, phases=[Phase.generate])
@given(
    shape=st.tuples(*[st.sampled_from([1, 2, 3, 8, 17, 33])] * 2),
    channels=st.sampled_from([(), (1,), (2,), (3,), (4,), (5,)]),
    dtype=st.sampled_from(TYPES).map(np.dtype),
    layout=st.sampled_from(sorted(LAYOUTS)),
    content=st.sampled_from(["noise", "constant", "black", "holes", "huge"]),
    count=st.integers(2, 3),
)
def test_any_array_fuses(method, shape, channels, dtype, layout, content, count):
    rng = np.random.default_rng(0)
    values = rng.random((2 if method in WITH_ROLES else count, *shape, *channels))
    if content in ("constant", "black"):
        values[:] = 0.6 * (content == "constant")
    if dtype.kind != "f":
        values = values > 0.5 if dtype.kind == "b" else values * 127
    elif content == "holes":
        values[0].flat[::3] = rng.choice([np.nan, np.inf, -np.inf], len(values[0].flat[::3]))
    elif content == "huge":
        values = (2 * values - 1) * np.finfo(dtype).max
    plain = values.astype(dtype)
    sources = [LAYOUTS[layout](image.copy()) for image in plain]
    for source in sources:
        source.flags.writeable = False

    fused = pixmeld.fuse(sources, method)
    assert (fused.shape, fused.dtype) == (plain[0].shape, dtype)
    assert np.isfinite(fused).all()
    np.testing.assert_array_equal(fused, pixmeld.fuse(plain, method))
    np.testing.assert_array_equal(sources, plain)


def _fuse_large(method):
    return pixmeld.fuse(half_blurred(grey((400, 332))), method)


def test_calls_from_many_threads_agree():
    methods = ["laplacian-pyramid", "laplacian-pyramid", "dtcwt", "multimodal", "focus"] * 4
    expected = {method: _fuse_large(method) for method in set(methods)}
    with ThreadPoolExecutor(6) as pool:
        for method, fused in zip(methods, pool.map(_fuse_large, methods), strict=True):
            np.testing.assert_array_equal(fused, expected[method])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_fuses():
    methods = ["laplacian-pyramid", "curvelet", "multimodal", "focus", "noisy"]
    expected = [_fuse_large(method) for method in methods]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.map_async(_fuse_large, methods).get(120), expected)
