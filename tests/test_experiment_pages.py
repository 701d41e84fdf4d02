import importlib
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.optimize import minimize

import pixmeld

ROOT = Path(__file__).parents[1]


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"experiments.{name}")


@pytest.fixture
def page(load, tmp_path):
    (tmp_path / "methods").mkdir()
    text = "A\n<!-- table: open -->\nB\n<!-- table: shut -->\nold\n<!-- end -->\nC\n"
    (tmp_path / "methods" / "x.md").write_text(text)
    return load("_page").Page("x", tmp_path)


def test_only_the_marked_table_is_rewritten(page, tmp_path):
    for _ in range(2):
        page.table("shut", ["a", "b"], [[r"\1", np.float32(1.234)]])
    assert (tmp_path / "methods" / "x.md").read_text() == (
        "A\n<!-- table: open -->\nB\n<!-- table: shut -->\n"
        "| a | b |\n|---|---|\n| \\1 | 1.23 |\n<!-- end -->\nC\n"
    )


@pytest.mark.parametrize("key", ["open", "absent"])
def test_a_table_without_both_markers_is_refused(page, key):
    with pytest.raises(LookupError, match=key):
        page.table(key, ["a"], [])


def test_a_sheet_keeps_colours(page, tmp_path):
    page.sheet("s", {"red": np.full((32, 32, 3), (255, 0, 0), np.uint8)}, columns=1)
    saved = cv2.imread(str(tmp_path / "images" / "x-s.jpg"))
    np.testing.assert_allclose(saved[-8, 16], (0, 0, 255), atol=8)


def test_every_experiment_has_a_page_with_its_tables_and_pictures(load):
    names = load("__main__").names()
    assert {"contrast-pyramid", "curvelet"} <= set(names)
    for name in names:
        assert callable(load(name.replace("-", "_")).main)
        path = ROOT / "docs" / "methods" / f"{name}.md"
        text = path.read_text("utf-8")
        assert "-->\n<!-- end -->" not in text
        pictures = re.findall(r"!\[.*?\]\((.*?)\)", text)
        assert pictures
        assert all((path.parent / picture).exists() for picture in pictures)


def test_fang_keeps_identical_sources_unless_it_draws_them_to_grey(load):
    fang = load("_fang").fang
    picture = np.random.default_rng(0).integers(0, 256, (12, 17), np.uint8)
    np.testing.assert_array_equal(fang([picture, picture], uniformity=0), picture)
    # A flat picture has no gradient term, so u = (μ u₀ + η / 2) / (μ + η).
    assert (fang([np.full((5, 4), 30, np.uint8)] * 2) == round((15 + 12.75) / 0.6)).all()


def test_fang_finds_the_minimum_that_a_general_optimiser_finds(load):
    sources = np.random.default_rng(0).integers(60, 200, (2, 4, 5), np.uint8)

    def slopes(u):
        return np.array([np.diff(u, axis=a, append=u.take([-1], a)) for a in (-1, -2)])

    fields = slopes(sources / 255)
    weights = np.hypot(*fields) + 1e-12
    weights /= weights.sum(axis=0)
    start, target = (weights * sources / 255).sum(axis=0), (weights * fields).sum(axis=1)

    def cost(values):
        u = values.reshape(start.shape)
        mismatch = np.sqrt(((slopes(u) - target) ** 2).sum(axis=0) + 1e-8)
        return (mismatch + 0.05 * (u - 0.5) ** 2 + 0.25 * (u - start) ** 2).sum()

    best = 255 * minimize(cost, start.ravel()).x.reshape(start.shape)
    assert np.abs(best - 255 * start).max() > 10
    np.testing.assert_allclose(load("_fang").fang(sources, steps=2000), best, atol=1)


def test_the_two_readings_of_the_ratio_pyramid_differ_on_dark_detail(load):
    methods = load("contrast_pyramid").METHODS
    blank = np.full((64, 64), 150, np.uint8)
    dot = blank.copy()
    dot[32, 32] = 50
    assert pixmeld.fuse([dot, blank], methods["Ratio pyramid, by magnitude"])[32, 32] < 55
    assert pixmeld.fuse([dot, blank], methods["Ratio pyramid, signed"])[32, 32] > 145


def test_each_source_gets_noise_of_its_own(load):
    flat = np.full((100, 100), 128, np.uint8)
    scene = load("contrast_pyramid").with_noise(load("_measure").Scene([flat, flat], flat), 10)
    noise = np.reshape(scene.sources, (2, -1))
    np.testing.assert_allclose(np.cov(noise), 100 * np.eye(2), atol=5)
    assert (scene.reference == 128).all()


def test_the_spread_is_plotted_only_for_common_levels(load):
    picture = np.tile(np.uint8([100, 90, 100, 110]), (40, 1))
    picture[0, 0] = 7
    spreads = load("spatial_correlation").spread_by_level(picture)
    assert np.flatnonzero(~np.isnan(spreads)).tolist() == [90, 100]
    np.testing.assert_allclose(spreads[[90, 100]], (0, 10), atol=0.01)
