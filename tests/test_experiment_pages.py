import importlib
import re
from pathlib import Path

import cv2
import numpy as np
import pytest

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
