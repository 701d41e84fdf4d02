"""`spatial-correlation` and `gray-modulation`."""

import numpy as np
import pytest

import pixmeld


def four_cases(whole, short, distance):
    """Equation 5, pixel by pixel. Also which cases occurred."""

    def spreads(image):
        left, right = image[:, :-distance], image[:, distance:]
        table = [right[left == g].std() if (left == g).any() else 0 for g in range(256)]
        return np.array(table)[image]

    fields = [
        np.pad(np.float64(f), 1, mode="edge")
        for f in (whole, short, spreads(whole), spreads(short))
    ]
    image, seen = np.empty(whole.shape), set()
    for y, x in np.ndindex(whole.shape):
        w, s, spread_w, spread_s = (field[y : y + 3, x : x + 3] for field in fields)
        n_w, n_s = ((v[1, 1] - v.min()) / np.ptp(v) if np.ptp(v) else 1 for v in (w, s))
        case = np.sign(spread_s.sum() - spread_w.sum()), np.sign(s.sum() - w.sum())
        choices = {(1, -1): n_s * w[1, 1], (1, 1): s[1, 1], (-1, 1): n_w * s[1, 1]}
        image[y, x] = choices.get(case, w[1, 1])
        seen.add(case)
    return image, seen


@pytest.mark.parametrize("distance", [1, 3])
def test_spatial_correlation_follows_the_four_cases(rng, distance):
    whole, short = 20 * rng.integers(0, 8, (2, 30, 40), np.uint8)
    whole[:6, :6], short[-6:, -6:] = 140, 0
    expected, seen = four_cases(whole, short, distance)
    assert seen >= {(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0)}
    found = pixmeld.fuse([whole, short], f"spatial-correlation:balance=false,distance={distance}")
    np.testing.assert_allclose(found, expected, atol=0.501)


def test_the_balance_is_the_inverse_s_curve():
    ramp = np.float32([[0, 32, 64, 128, 192, 255]]) / 255
    found = 255 * pixmeld.fuse([ramp, ramp], "spatial-correlation")
    np.testing.assert_allclose(found, [[0, 51.0, 81.5, 127.8, 174.3, 255]], atol=0.6)


def test_gray_modulation_stretches_the_second_source():
    whole, short, flat = np.uint8([[[200, 100, 50]], [[10, 20, 50]], [[7, 7, 7]]])
    assert pixmeld.fuse([whole, short], "gray-modulation").tolist() == [[0, 25, 50]]
    assert pixmeld.fuse([whole, flat], "gray-modulation").tolist() == whole.tolist()


@pytest.mark.parametrize("method", ["spatial-correlation", "gray-modulation"])
def test_the_published_methods_take_two_sources(method):
    with pytest.raises(pixmeld.PixmeldError, match=r"two sources.*low-light"):
        pixmeld.fuse([np.zeros((4, 4))] * 3, method)
