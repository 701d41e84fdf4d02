import numpy as np
from focus_scenes import blurred, noisy, texture

import pixmeld


def test_two_equally_sharp_depths_give_no_confidence(rng):
    """As in something translucent: their mean is a depth at which nothing lies."""
    pattern = 128 + 25 * texture(rng, 1)

    def confidence(*depths):
        sigmas = (1.5 * min(abs(frame - depth) for depth in depths) for frame in range(11))
        frames = noisy([blurred(pattern, sigma) for sigma in sigmas], rng)
        return np.median(pixmeld.explain(frames, "focus").confidence)

    assert confidence(1) > 0.9
    assert confidence(1, 9) < 0.2
