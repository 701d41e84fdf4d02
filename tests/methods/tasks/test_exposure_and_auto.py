import cv2
import numpy as np
import pytest
import skimage.data
from pictures import EXAMPLES, colour, grey, half_blurred, worst

import pixmeld
from pixmeld import io
from pixmeld.core.stack import Stack
from pixmeld.pipeline.classify import classify


def exposed(image, stops):
    return np.rint(255 * np.minimum((image / 255) ** 2.2 * 2.0**stops, 1) ** (1 / 2.2)).astype("u1")


def kind_of(sources):
    return classify(Stack.of(io.open_sources(sources)))


def test_a_grey_bracket_keeps_shadows_and_highlights(rng):
    radiance = rng.uniform(0.5, 1, (128, 256)) * np.repeat([0.02, 8], 128)
    frames = [np.minimum(radiance * gain, 1) ** (1 / 2.2) for gain in (1 / 24, 1, 16)]
    fused = pixmeld.fuse(frames, "exposure")
    assert fused[:, :100].std() > 0.9 * frames[2][:, :100].std()
    assert fused[:, 156:].std() > 0.9 * frames[0][:, 156:].std()


def test_a_long_bracket_equals_a_short_one():
    frames = [exposed(colour(), stops) for stops in (-2, 0, 2)]
    assert worst(pixmeld.fuse(frames * 4, "exposure"), pixmeld.fuse(frames, "exposure")) <= 1


@pytest.mark.parametrize("make", [grey, colour])
def test_auto_tells_the_kinds_apart(make):
    image = make((200, 240))
    near, far = half_blurred(image)
    shaken = np.roll(far, (5, -7), (0, 1))
    assert kind_of([near, shaken]) == "focus"
    assert kind_of([near, far, exposed(near, -3), far, near]) == "focus"
    assert kind_of([near, np.zeros_like(near), far]) == "focus"
    assert kind_of([near, far] * 10) == "focus"
    assert kind_of([exposed(near, -1), exposed(shaken, 1)]) == "exposure"
    assert kind_of([exposed(image, stops) for stops in (0, -1, 1)]) == "exposure"
    assert kind_of([exposed(image, stops) for stops in range(-5, 4)]) == "exposure"
    assert kind_of([image, 255 - image]) == "multimodal"
    assert kind_of([colour(), grey()]) == "multimodal"


@pytest.mark.parametrize(
    ("folder", "kind"), [("focus", "focus"), ("thermal", "multimodal"), ("exposure", "exposure")]
)
def test_auto_is_the_default_and_says_what_it_chose(folder, kind):
    assert pixmeld.explain(EXAMPLES / folder).method.partition(":")[0] == kind


def test_auto_on_real_scenes(external):
    patterns = {
        "exposure": ["exposure/*"],
        "focus": ["focus/*/*"],
        "multimodal": ["low-light/*", "medical/*", "sar/*", "thermal/[rtu]*/*", "thermal/vifb/*"],
    }
    right = []
    for kind, globs in patterns.items():
        for folder in (path for glob in globs for path in (external / "data").glob(glob)):
            paths = [path for path in io.list_images(folder) if path.stem != "reference"]
            if len(paths) > 1:
                right.append(kind_of(paths) == kind)
    assert len(right) > 70
    assert np.mean(right) >= 0.95


def scaled(image, gain):
    return np.clip(np.rint(image * gain), 0, 255).astype("u1")


@pytest.mark.parametrize("make", [grey, colour])
def test_strong_flicker_is_a_bracket_only_if_the_focus_stays(make):
    image = make((200, 240))
    near, far = half_blurred(image)
    assert kind_of([scaled(near, 0.6), far]) == "focus"
    assert kind_of([scaled(near, 0.6), scaled(far, 0.8), near]) == "focus"
    assert kind_of([scaled(image, 0.6), image]) == "exposure"


@pytest.mark.parametrize("make", [grey, colour])
def test_a_stray_frame_does_not_make_a_pair_different_sensors(make, rng):
    near, far = half_blurred(make((200, 240)))
    assert kind_of([near, rng.integers(0, 6, near.shape, "u1"), far]) == "focus"
    assert kind_of([near, far[::-1], far]) == "focus"


def test_a_shaken_fine_texture_is_from_one_camera():
    gravel = skimage.data.gravel()
    turned = cv2.warpAffine(gravel, cv2.getRotationMatrix2D((250, 250), 1, 1.03), (512, 512))
    assert kind_of([gravel, cv2.GaussianBlur(turned, (0, 0), 2)]) == "focus"
    assert kind_of([gravel, exposed(turned, -2)]) == "exposure"
