"""What holds for the wavelets, the curvelet and the contourlet alike."""

import copy
import doctest
import inspect
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pixmeld
from pixmeld import transforms
from pixmeld.core.errors import UsageError
from pixmeld.core.threads import set_threads
from pixmeld.methods.registry import parse_method
from pixmeld.transforms import Bands, Contourlet, Curvelet, Dtcwt, Dwt

KINDS = [Dwt, Dtcwt, Curvelet, Contourlet]
each_kind = pytest.mark.parametrize("kind", KINDS)

levels = st.integers(1, 16)
settings = st.one_of(
    st.builds(Dwt, levels=levels, wavelet=st.sampled_from(["haar", "db3", "sym8", "cdf97"])),
    st.builds(Dtcwt, levels=levels),
    st.builds(
        Curvelet,
        levels=levels,
        directions=st.integers(3, 48).map(lambda n: 2 * n),
        overlap=st.floats(0.05, 0.25),
    ),
    st.builds(Contourlet, levels=levels, directions=st.sampled_from([4, 8, 16, 32, 64])),
)


def round_trip_error(transform, shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    plan = transform.plan(shape)
    return np.abs(plan.inverse(plan.forward(image)) - image).max()


def arrays(bands):
    return [*bands.details, bands.lowpass]


@each_kind
@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (270, 360), (481, 641), (1080, 1920)])
def test_round_trip(kind, shape):
    assert round_trip_error(kind(), shape) < 1e-5


@given(settings, st.integers(1, 90), st.integers(1, 90))
def test_round_trip_with_any_settings(transform, rows, columns):
    assert round_trip_error(transform, (rows, columns)) < 1e-4


@each_kind
@pytest.mark.parametrize("shape", [(1, 40_000), (40_000, 2)])
def test_a_deep_transform_of_a_thin_image_stays_small(kind, shape):
    transform = kind(levels=16)
    bands = transform.plan(shape).forward(np.zeros(shape))
    assert sum(band.size for band in arrays(bands)) < 60 * 40_000
    assert round_trip_error(transform, shape) < 1e-4


@each_kind
def test_buffers_are_reused_and_inputs_are_left_alone(kind, rng):
    image, other = rng.random((2, 50, 70), np.float32)
    image.flags.writeable = False
    plan = kind().plan(image.shape)
    fresh = plan.forward(image)
    saved = copy.deepcopy(fresh)
    spare = plan.forward(other)
    reused = plan.forward(image, spare)
    assert plan.inverse(fresh, other) is other
    for a, b, c, d in zip(*map(arrays, (saved, fresh, reused, spare)), strict=True):
        np.testing.assert_array_equal(a, b)
        np.testing.assert_array_equal(a, c)
        assert c is d


@each_kind
def test_bands_of_other_types_and_layouts_are_taken(kind, rng):
    image = rng.random((20, 30))
    plan = kind().plan(image.shape)
    bands = plan.forward(image[::-1], kind().plan((9, 9)).forward(image[:9, :9]))
    *details, lowpass = (np.asfortranarray(band * np.float64(2)) for band in arrays(bands))
    rebuilt = plan.inverse(Bands(details, bands.levels, lowpass))
    np.testing.assert_allclose(rebuilt, 2 * image[::-1], atol=1e-5)


@each_kind
def test_wrong_shapes_are_refused(kind):
    plan = kind().plan((20, 30))
    with pytest.raises(pixmeld.PixmeldError, match="shape"):
        plan.forward(np.zeros((30, 20)))
    with pytest.raises(pixmeld.PixmeldError, match="shapes"):
        plan.inverse(kind().plan((20, 60)).forward(np.zeros((20, 60))))


@each_kind
def test_one_thread_equals_many(kind, rng):
    image = rng.random((700, 800), np.float32)
    results = []
    try:
        for count in (1, 3):
            set_threads(count)
            plan = kind().plan(image.shape)
            bands = plan.forward(image)
            results.append([*arrays(bands), plan.inverse(bands)])
    finally:
        set_threads(None)
    for one, many in zip(*results, strict=True):
        np.testing.assert_array_equal(one, many)


@each_kind
def test_bands_are_laid_out_like_the_image(kind):
    image = np.zeros((400, 480), np.float32)
    image[115:125, 330:340] = np.random.default_rng(0).standard_normal((10, 10))
    for band in kind(levels=3).plan(image.shape).forward(image).details:
        place = np.divide(np.unravel_index(np.abs(band).argmax(), band.shape), band.shape)
        np.testing.assert_allclose(place, (0.3, 0.7), atol=0.1)


@each_kind
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_mixing_does_not_bleed_across_borders(kind, turn, rng):
    image = np.zeros((128, 384), np.float32)
    image[:, -30:] = rng.random((128, 30))
    plan = kind(levels=3).plan(turn(image).shape)
    bands = plan.forward(turn(image))
    for band in bands.details:
        band *= rng.random(band.shape) < 0.5
    mixed = turn(plan.inverse(bands))
    assert np.abs(mixed - image).max() > 0.3
    assert np.abs(mixed[:, :20]).max() < 1 / 255


@each_kind
def test_noise_bands_are_the_diagonal_ones(kind):
    rows, columns = np.indices((128, 128))
    transform = kind()
    plan = transform.plan(rows.shape)
    window = np.outer(np.hanning(128), np.hanning(128))

    def share(waves):
        bands = plan.forward(window * np.cos(2.5 * waves))
        noisy, whole = transform.noise_bands(bands), bands.level(1)
        return sum(np.vdot(b, b).real for b in noisy) / sum(np.vdot(b, b).real for b in whole)

    assert min(share(rows + columns), share(rows - columns)) > 0.8
    assert max(share(rows), share(columns)) < 0.05


@pytest.mark.parametrize(
    "method",
    [
        "dwt:levels=3,wavelet=haar,rule=max",
        "dwt:levels=3",
        "dwt:levels=2,wavelet=cdf97,rule=energy,window=5,lowpass=sml,consistency=majority",
        "dtcwt:levels=1",
        "dtcwt:levels=3,rule=match",
    ],
)
def test_a_tile_with_its_halo_equals_the_whole(method, rng):
    sources = list(rng.random((2, 301, 317), np.float32))
    whole = pixmeld.fuse(sources, method)
    tiling = parse_method(method).capabilities.tiling
    halo = -(-tiling.margin // tiling.period) * tiling.period
    for start, stop in ((0, 128), (128, 160), (160, None)):
        first, last = max(0, start - halo), stop and stop + halo
        tile = pixmeld.fuse([s[first:last, first:last] for s in sources], method)
        core = slice(start - first, stop and stop - first)
        np.testing.assert_array_equal(tile[core, core], whole[start:stop, start:stop])


@pytest.mark.parametrize(
    "method",
    [
        "dwt:wavelet=db99",
        "curvelet:directions=7",
        "curvelet:overlap=0.5",
        "contourlet:directions=12",
    ],
)
def test_wrong_options_are_named(method):
    option = method.split(":")[1].split("=")[0]
    with pytest.raises(UsageError, match=option):
        pixmeld.fuse([np.zeros((8, 8))] * 2, method)


@each_kind
def test_docstring_examples(kind):
    failed, tried = doctest.testmod(inspect.getmodule(kind))
    assert (failed, tried > 0) == (0, True)


def test_each_transform_is_registered_under_its_own_name():
    for name, kind in transforms.BY_NAME.items():
        assert kind.name == name
        assert getattr(transforms, kind.__name__) is kind


def test_a_pyramid_does_not_load_the_others():
    code = "import sys; from pixmeld.transforms import LaplacianPyramid; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pixmeld.transforms.pyramid" in loaded
    assert not {kind.__module__ for kind in KINDS} & set(loaded)
