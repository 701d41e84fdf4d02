"""Random focus stacks of many kinds, each with its sharp picture, for fitting and for scoring."""

import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
import render
from render import Layer

SHAPE = (192, 192)
WHOLE = np.ones(SHAPE, np.float32)


def _photograph(rng):
    return render.photograph(rng.choice(render.PHOTOGRAPHS), SHAPE)


def _flat(level):
    return np.full((*SHAPE, 3), level, np.float32)


def _subject(rng):
    return render.random_scene("stack", SHAPE, rng)[1]


def _through_a_soft_lens(layers, count, blur, rng):
    def picture(focus, blur, noise):
        light = np.float32(render.expose(layers, focus, blur))
        return render.develop(cv2.GaussianBlur(light, (0, 0), 1.2), rng, noise)

    return [picture(focus, blur, 1) for focus in np.linspace(0, 1, count)], picture(0, 0, 0)


def pair(rng):
    """Two photographs, one in front of the other."""
    return render.stack(render.random_scene("pair", (256, 256), rng), 2, rng.uniform(3, 6), rng)


def stack(rng):
    """Slopes and hairs."""
    return render.stack(render.random_scene("stack", SHAPE, rng), 8, 9, rng)


def glints(rng):
    """Far overexposed glints on a subject in front of a dark ground."""
    ground, subject = render.random_scene("glints", (288, 288), rng)
    return render.stack([ground, replace(subject, depth=np.clip(subject.depth, 0, 1))], 10, 11, rng)


def specks(rng):
    """Glints that swell into wide discs."""
    light = _photograph(rng) * 0.3 if rng.random() < 0.6 else _flat(0.1)
    render.add_glints(light, rng.random((5, 2)) * SHAPE, float(rng.choice([10, 30, 100])))
    return render.stack([Layer(light, WHOLE, 0.5)], 7, 24, rng)


def plain(rng):
    """A subject on a plain ground, from black to overexposed."""
    ground = Layer(_flat(rng.choice([0.01, 0.3, 0.8, 1.5])), WHOLE, 1.0)
    return render.stack([ground, _subject(rng)], 7, 16, rng)


def smooth(rng):
    """A subject without texture, in front of a strong one."""
    ground = Layer(render.photograph("gravel", SHAPE), WHOLE, 1.0)
    front = Layer(_flat(rng.choice([0.02, 0.1, 0.6])), _subject(rng).opacity, 0.0)
    return render.stack([ground, front], 5, 8, rng)


def pale(rng):
    """A faint texture on pale and dark patches, with frames far out of focus."""
    light = (0.03 + 0.5 * _subject(rng).opacity)[..., None] * (0.8 + 0.5 * _photograph(rng))
    layers = [Layer(light, WHOLE, 0.0)]
    frames = [render.expose(layers, radius, 1) for radius in (50, 25, 12, 4, 0, 4)]
    return [render.develop(frame, rng, 1.5) for frame in frames], render.develop(light)


def soft(rng):
    """Slopes and hairs through a lens that is never sharp to the pixel."""
    return _through_a_soft_lens(render.random_scene("stack", SHAPE, rng), 7, 16, rng)


def bars(rng):
    """A bar code behind a rod, through the same lens."""
    code = np.searchsorted(np.cumsum(rng.uniform(4, 28, 60)), np.arange(SHAPE[1])) % 2
    paper = (0.01 + 0.45 * code[:, None]) * (0.9 + 0.3 * render.photograph("gravel", SHAPE))
    rod = Layer(_photograph(rng), render.hairs(SHAPE, 1, rng, 12), 0.0)
    return _through_a_soft_lens([Layer(np.float32(paper), WHOLE, 1.0), rod], 6, 20, rng)


def moved(rng):
    """A subject that has moved in the frame in which it is blurred."""
    ground, subject, shift = Layer(_photograph(rng), WHOLE, 1.0), _subject(rng), rng.integers(6, 20)
    here = Layer(0.3 + 0.6 * subject.light, subject.opacity, 0.0)
    there = Layer(np.roll(here.light, shift, 1), np.roll(here.opacity, shift, 1), 0.0)
    frames = render.expose([ground, here], 0, 5), render.expose([ground, there], 1, 5)
    truth = render.develop(render.expose([ground, here], 0, 0))
    return [render.develop(frame, rng, 1.5) for frame in frames], truth


KINDS = (pair, stack, glints, specks, plain, smooth, pale, soft, bars, moved)


def scenes(kind, seeds):
    """The frames and the sharp picture for each seed."""
    return [kind(np.random.default_rng([seed, KINDS.index(kind)])) for seed in seeds]


def errors(image, truth):
    """In grey levels, without a border of 8 pixels."""
    return (np.float32(image) - truth)[8:-8, 8:-8]


def psnr(image, truth):
    return 10 * np.log10(255**2 / np.mean(np.float64(errors(image, truth)) ** 2))
