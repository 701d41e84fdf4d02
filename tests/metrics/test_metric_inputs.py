"""What holds for every metric, whatever the images are stored as."""

import math
import warnings

import cv2
import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from skimage import data

import pixmeld
from pixmeld import PixmeldError, PixmeldWarning, metrics
from pixmeld.core import histograms
from pixmeld.metrics import windows

pytestmark = pytest.mark.filterwarnings("error")

A, B = data.astronaut()[60:130, 180:270], data.chelsea()[80:150, 130:220]
MIX = np.maximum(A, B)


def everything(fused=MIX, a=A, b=B, **options):
    return metrics.score(fused, [a, b], reference=a, **options)


def test_each_metric_is_declared_and_within_its_bounds():
    scores = everything()
    assert list(scores) == list(metrics.METRICS)
    for name, one in metrics.METRICS.items():
        assert one.bounds[0] <= scores[name] <= one.bounds[1]
        assert one.summary.endswith(".")
        assert one.citation[-4:].isdigit()
        assert getattr(metrics, name) is one


@pytest.mark.parametrize(
    ("convert", "data_range"),
    [
        (lambda x: x.astype(np.uint16) * 257, None),
        (lambda x: x / np.float32(255), None),
        (lambda x: x / 255, None),
        (lambda x: x.astype(">u2") * 16, 4080),
        (lambda x: x - 100.0, (-100, 155)),
        (lambda x: np.dstack([x, np.full(x.shape[:2], 255, np.uint8)]), None),
        (np.asfortranarray, None),
    ],
)
def test_copies_in_other_types_score_the_same(convert, data_range):
    assert everything(*map(convert, (MIX, A, B)), data_range=data_range) == approx(everything())


def test_a_result_in_floats_takes_the_scale_of_its_sources():
    assert everything(MIX.astype(float)) == approx(everything())
    assert everything(MIX / 255) == approx(everything())
    assert metrics.rmse(A / 255 + 0.2, reference=A / 255) == approx(51)


def test_a_doubtful_scale_is_reported():
    with pytest.warns(PixmeldWarning, match="as white"):
        metrics.qabf(MIX * 1.0, [A * 1.0, B * 1.0])
    with pytest.warns(PixmeldWarning, match="source 1 fills little.*give a data range"):
        metrics.qabf(MIX, [A.astype(np.uint16) * 16, B.astype(np.uint16) * 16])


def test_raw_counts_beside_a_photo_are_stretched():
    warm = cv2.normalize(B[..., 0], None, 0, 255, cv2.NORM_MINMAX)
    raw = warm.astype(np.uint16) * 2 + 7000
    with pytest.warns(PixmeldWarning, match="source 2.*7000 as black and 7510 as white"):
        scores = [metrics.score(fused, [A, raw], metrics="qabf,mi") for fused in (MIX, raw)]
    assert scores == [metrics.score(fused, [A, warm], metrics="qabf,mi") for fused in (MIX, warm)]
    dull = warm // 32
    assert metrics.qabf(MIX, [A, dull.astype(np.uint16) * 257]) == metrics.qabf(MIX, [A, dull])


def test_finer_steps_than_8_bits_count():
    wide = A[..., 0].astype(np.uint16) * 256
    assert metrics.rmse(wide + 3, reference=wide) == approx(3 / 257, rel=1e-3)


def test_colour_is_scored_on_its_luminance():
    greys = [np.rint(x @ [0.299, 0.587, 0.114]).astype(np.uint8) for x in (MIX, A, B)]
    assert metrics.score(MIX, [A, B]) == approx(metrics.score(greys[0], greys[1:]), rel=2e-3)


def test_the_order_of_the_sources_does_not_matter():
    assert metrics.score(MIX, [A, B]) == approx(metrics.score(MIX, [B, A]), rel=1e-5)


def test_more_sources():
    two, four = metrics.score(MIX, [A, B]), metrics.score(MIX, [A, B, A, B])
    assert two.keys() - four.keys() == {"qncie", "qy", "scd"}
    summed = {"mi", "nmi", "vif", "source_ssim"}
    assert four == approx({k: two[k] * (2 if k in summed else 1) for k in four}, rel=1e-5)
    with pytest.warns(PixmeldWarning, match="no scd: defined for two sources, not 3"):
        assert math.isnan(metrics.scd(MIX, [A, B, A]))


def test_blocks_and_threads_do_not_matter(monkeypatch):
    whole = everything()
    monkeypatch.setattr(windows, "_BLOCK_PIXELS", 1)
    monkeypatch.setattr(histograms, "_EXACT_COUNT", 1000)
    try:
        pixmeld.set_threads(1)
        alone = everything()
        pixmeld.set_threads(3)
        assert everything() == alone == approx(whole, rel=1e-5)
    finally:
        pixmeld.set_threads(None)


def test_shared_work_is_done_once(monkeypatch):
    calls = []
    count = cv2.calcHist
    monkeypatch.setattr(cv2, "calcHist", lambda *args: calls.append(len(args[0])) or count(*args))
    metrics.score(MIX, [A, B], metrics="entropy,mi,nmi,cross_entropy")
    assert sorted(calls) == [1, 1, 1, 2, 2]


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (2, 2), (10, 11), (40, 40), (41, 41)])
@pytest.mark.parametrize("top", [1, 256])
def test_tiny_and_flat_images_give_a_value_or_a_reason(rng, shape, top):
    fused, a, b = rng.integers(0, top, (3, *shape), np.uint8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = everything(fused, a, b)
    assert all(w.category is PixmeldWarning for w in caught)
    explained = {n for w in caught for n in str(w.message)[3:].partition(":")[0].split(", ")}
    assert explained == {name for name, value in scores.items() if math.isnan(value)}
    assert ("vif" in explained) == (top == 1 or min(shape) < 41)


def test_missing_pixels_are_left_out():
    holed = A / 255
    holed[:5], holed[:, -9:], holed[6, 40] = np.nan, np.inf, np.nan
    with pytest.warns(PixmeldWarning, match="source 1.*81×63 pixels at x=0, y=7"):
        scores = metrics.score(MIX, [holed, B])
    assert scores == approx(metrics.score(MIX[7:, :-9], [A[7:, :-9], B[7:, :-9]]))
    with pytest.raises(PixmeldError, match="too many pixels"):
        metrics.score(np.full(A.shape, np.nan), [A, B])


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([A, B[1:]], {}, "source 2 is 90×69 but source 1 is 90×70"),
        ([A[1:], B[1:]], {}, "the fused image is 90×70"),
        ([A, B], {"metrics": ["qabff"]}, "did you mean 'qabf'"),
        ([A, B], {"metrics": ["psnr"]}, "psnr needs a reference"),
        ([], {"metrics": ["mi"]}, "mi needs the sources"),
        ([A, B], {"metrics": []}, "at least one"),
        (A[..., 0], {}, "list of images"),
    ],
)
def test_mistakes_are_named(sources, options, message):
    with pytest.raises(PixmeldError, match=message):
        metrics.score(MIX, sources, **options)
