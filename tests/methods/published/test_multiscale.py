import threading
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import pytest
from pictures import colour, grey, half_blurred, psnr, worst
from scipy.ndimage import maximum_filter, uniform_filter
from skimage import data

import pixmeld
from pixmeld import Multiscale, rules, transforms
from pixmeld.methods.published import multiscale_plan
from pixmeld.rules.majority import KEEP, overruled

TRANSFORMS = list(transforms.BY_NAME)
RULES = ["max", "energy", "match", "window-max", "soft"]


def combined(rule, bands):
    accumulator = rule.start()
    for band in bands:
        accumulator.add(band, [band])
    return accumulator.finish()[0]


def box(values, window=3):
    return uniform_filter(values.astype(float), window, mode="mirror")


@pytest.mark.parametrize("method", ["contrast-pyramid", "ratio-pyramid", "laplacian-pyramid"])
def test_complementary_blur_reaches_45_db(method):
    assert psnr(pixmeld.fuse(half_blurred(data.camera()), method), data.camera()) >= 45


@pytest.mark.parametrize("kind", [transforms.LaplacianPyramid, transforms.ContrastPyramid])
@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (270, 360), (481, 641), (1080, 1920)])
def test_pyramids_reconstruct(kind, shape, rng):
    image = rng.uniform(-0.2, 1, shape).astype(np.float32)
    plan = kind().plan(shape)
    assert worst(plan.inverse(plan.forward(image)), image) < 1e-5


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_rules_follow_their_definitions(dtype, rng):
    bands = rng.standard_normal((3, 20, 62), np.float32)
    bands = (bands + 2 * bands[0]).view(dtype)
    powers = np.abs(bands) ** 2
    energies = np.stack([box(power) for power in powers])

    def pick(activity):
        return np.take_along_axis(bands, np.argmax(activity, axis=0)[None], 0)[0]

    np.testing.assert_array_equal(combined(rules.Max(), bands), pick(powers))
    np.testing.assert_array_equal(combined(rules.Energy(), bands), pick(energies))
    greatest = maximum_filter(powers, (1, 5, 5))
    np.testing.assert_array_equal(combined(rules.WindowMax(window=5), bands), pick(greatest))
    soft = (energies**4 * bands).sum(axis=0) / (energies**4).sum(axis=0)
    np.testing.assert_allclose(combined(rules.Soft(), bands), soft, atol=1e-4)

    a, b = bands[1:]
    match = 2 * box((a * b.conj()).real) / (energies[1] + energies[2])
    weak = np.where(match < 0.75, 0, 0.5 - 0.5 * (1 - match) / 0.25)
    weight = np.where(energies[1] > energies[2], 1 - weak, weak)
    assert 0.1 < np.mean(weak > 0) < 0.9
    expected = weight * a + (1 - weight) * b
    np.testing.assert_allclose(combined(rules.Match(), [a, b]), expected, atol=1e-4)


def test_sml_is_the_window_sum_of_the_modified_laplacian(rng):
    band = rng.random((20, 20), np.float32)
    expected = sum(
        abs(2 * band[y, x] - band[y - 2, x] - band[y + 2, x])
        + abs(2 * band[y, x] - band[y, x - 2] - band[y, x + 2])
        for y, x in product(range(7, 14), repeat=2)
    )
    assert rules.Sml(step=2).activity(band)[10, 10] == pytest.approx(expected, rel=1e-5)


def test_majority_overrules_only_when_outvoted(rng):
    winners = rng.integers(0, 3, (12, 12)).astype(np.uint16)
    found = overruled(winners, 3, 3)
    for y, x in product(range(1, 11), repeat=2):
        votes = np.bincount(winners[y - 1 : y + 2, x - 1 : x + 2].ravel())
        clear = np.sum(votes == votes.max()) == 1 and votes.argmax() != winners[y, x]
        assert found[y, x] == (votes.argmax() if clear else KEEP)


def test_majority_drops_a_lone_speck():
    sharp, blurred = grey(), half_blurred(grey())[0]
    blurred[20, 100] ^= 128
    errors = [
        worst(pixmeld.fuse([sharp, blurred], f"dwt:wavelet=haar,levels=1,rule=max{check}"), sharp)
        for check in ("", ",consistency=majority,window=9")
    ]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(("transform", "rule"), list(product(TRANSFORMS, RULES)))
@pytest.mark.parametrize("consistency", ["none", "majority"])
def test_any_rule_fits_any_transform_in_any_order(transform, rule, consistency):
    sharp = grey((64, 80))
    method = Multiscale(transform, levels=3, rule=rule, consistency=consistency)
    pair = half_blurred(sharp, 2)
    assert psnr(pixmeld.fuse(pair, method), sharp) > psnr(pixmeld.fuse(pair, "average"), sharp) + 5
    # A negative ties with its original on every measure of activity.
    three = [sharp, 255 - sharp, pair[0]]
    first, *others = (pixmeld.fuse(order, method) for order in list(permutations(three))[::2])
    assert max(worst(other, first) for other in others) <= 1


@pytest.mark.parametrize("transform", ["laplacian-pyramid", "contrast-pyramid"])
@pytest.mark.parametrize("rule", [rules.Max, rules.Energy, rules.Match])
def test_the_pair_kernel_equals_the_general_path(transform, rule, rng):
    pair = rng.random((2, 67, 131), np.float32)
    general = type("General", (rule,), {})()
    quick = pixmeld.fuse(pair, Multiscale(transform, rule=rule()))
    assert worst(quick, pixmeld.fuse(pair, Multiscale(transform, rule=general))) < 1e-4


def test_denoise_helps_every_transform(rng):
    clean = grey((128, 128))
    noisy = [np.clip(clean + rng.normal(0, 20, clean.shape), 0, 255).astype(np.uint8) for _ in "ab"]
    for name in TRANSFORMS:
        plain, denoised = (pixmeld.fuse(noisy, f"{name}:denoise={on}") for on in (False, True))
        assert psnr(denoised, clean) > psnr(plain, clean) + 2, name


@pytest.mark.parametrize("channels", [(), (3,)])
def test_kept_bands_spare_a_transform_and_change_nothing(channels, rng, monkeypatch):
    scenes = [list(rng.random((count, 40, 56, *channels), np.float32)) for count in (3, 2, 4)]
    plan_type, calls = type(transforms.Curvelet().plan((40, 56))), []
    forward = plan_type.forward
    monkeypatch.setattr(plan_type, "forward", lambda *given: calls.append(1) or forward(*given))
    kept = list(map(pixmeld.Fuser("curvelet"), scenes))
    once = len(calls)
    monkeypatch.setattr(multiscale_plan, "_KEPT_BANDS_BYTES", 0)
    for scene, expected in zip(scenes, kept, strict=True):
        np.testing.assert_array_equal(pixmeld.Fuser("curvelet")(scene), expected)
    assert len(calls) - once == 2 * once


@pytest.mark.parametrize("method", ["curvelet", "dwt", "dtcwt:rule=soft,consistency=majority"])
def test_sharing_out_bands_changes_nothing(method, rng):
    sources, results = list(rng.random((3, 360, 400), np.float32)), []
    try:
        for threads in (1, 3):
            pixmeld.set_threads(threads)
            results.append(pixmeld.fuse(sources, method))
    finally:
        pixmeld.set_threads(None)
    np.testing.assert_array_equal(*results)


def test_a_pair_matched_in_one_pass_equals_a_streamed_one(rng, monkeypatch):
    scenes = [list(rng.random((count, 41, 57), np.float32)) for count in (2, 3, 2)]
    scenes.append([scenes[0][0], 1 - scenes[0][0]])
    quick = list(map(pixmeld.Fuser("dwt"), scenes))
    monkeypatch.setattr(multiscale_plan, "_KEPT_BANDS_BYTES", 0)
    np.testing.assert_array_equal(quick, list(map(pixmeld.Fuser("dwt"), scenes)))


def test_a_users_rule_runs_on_the_callers_thread(rng):
    threads = set()

    def first(bands):
        threads.add(threading.get_ident())
        return bands[0]

    pixmeld.fuse(list(rng.random((2, 360, 400), np.float32)), Multiscale("dwt", rule=first))
    assert threads == {threading.get_ident()}


def test_a_function_is_a_rule():
    pair = half_blurred(colour())
    method = Multiscale("dtcwt", rule=lambda bands: bands.mean(axis=0))
    assert worst(pixmeld.fuse(pair, method), pixmeld.fuse(pair, "average")) <= 1
    with pytest.raises(pixmeld.PixmeldError, match="shapes"):
        pixmeld.fuse(pair, Multiscale(rule=lambda bands: bands))


def test_a_selection_in_plain_python_equals_the_built_in_one():
    class Magnitude(rules.Selection):
        def activity(self, band):
            return np.abs(band).astype(float)

    pair = half_blurred(colour())
    own, built_in = (Multiscale(rule=r, consistency="majority") for r in (Magnitude(), "max"))
    np.testing.assert_array_equal(pixmeld.fuse(pair, own), pixmeld.fuse(pair, built_in))


def test_a_transform_in_plain_python_may_change_its_input():
    class TwoScalePlan(transforms.TransformPlan):
        def forward(self, image, out=None):
            base = uniform_filter(image.astype(float), 15)
            image -= base
            return transforms.Bands([image], (1,), base)

        def inverse(self, bands, out=None):
            return bands.details[0] + bands.lowpass

    @dataclass(frozen=True)
    class TwoScale(transforms.Transform):
        def plan(self, shape):
            return TwoScalePlan()

    pair = [image / np.float32(255) for image in half_blurred(grey())]
    before = np.array(pair)
    fused = pixmeld.fuse(pair, Multiscale(TwoScale(), rule="energy", window=7))
    assert psnr(fused * 255, grey()) > 37
    np.testing.assert_array_equal(pair, before)


def test_a_users_mutable_rule_is_never_stale():
    @dataclass
    class Pick:
        index: int

        def __call__(self, bands):
            return bands[self.index]

    pair, rule = half_blurred(grey()), Pick(0)
    for rule.index in (0, 1):
        assert worst(pixmeld.fuse(pair, Multiscale(rule=rule, lowpass=rule)), pair[rule.index]) <= 1
