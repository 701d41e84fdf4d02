import base64
import html
import re
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest
from skimage import data

import pixmeld
from pixmeld import cli
from pixmeld.metrics import METRICS
from pixmeld.report import pictures, table
from pixmeld.report.contents import Card
from pixmeld.report.gathering import gather
from pixmeld.report.verdict import verdict
from pixmeld.workflows import comparing

SHARP = data.astronaut()[20:260, 100:420]
BLURRED = cv2.GaussianBlur(SHARP, (0, 0), 3)
NEAR = np.hstack([SHARP[:, :160], BLURRED[:, 160:]])
FAR = np.hstack([BLURRED[:, :160], SHARP[:, 160:]])
METHODS = ["laplacian-pyramid:levels=1", "dwt"]


def commands(page):
    return [html.unescape(found) for found in re.findall(r"<code[^>]*>(.*?)</code>", page)]


def test_results_and_scores_are_those_of_fuse_and_score():
    found = pixmeld.compare([NEAR, FAR], METHODS, reference=SHARP, metrics="psnr,qabf")
    unchanged = [f"source {number} (source unchanged)" for number in (1, 2)]
    assert list(found.scores) == [*METHODS, "average", *unchanged]
    for method, image in found.images.items():
        np.testing.assert_array_equal(image, pixmeld.fuse([NEAR, FAR], method))
    for image, scores in zip(
        [*found.images.values(), NEAR, FAR], found.scores.values(), strict=True
    ):
        assert scores == pixmeld.score(image, [NEAR, FAR], reference=SHARP, metrics="psnr,qabf")
    assert commands(html.unescape(found._repr_html_()))[2] == "pixmeld.fuse(sources, 'dwt')"


def test_the_default_methods_suit_the_scene():
    assert next(iter(pixmeld.compare([NEAR, FAR], metrics="sf").images)) == "focus"


@pytest.mark.parametrize("shift", [0, 5])
def test_each_command_makes_its_result(tmp_path, monkeypatch, shift):
    monkeypatch.chdir(tmp_path)
    pixmeld.write("it's near.png", NEAR)
    pixmeld.write("far.png", np.roll(FAR, shift, axis=1))
    paths, methods = ["it's near.png", "far.png"], ["focus", "dwt:levels=2"]
    options = {"reference": None, "metrics": "sf", "color": "shared", "data_range": None}
    contents, images = gather(
        comparing.Contest(paths, methods, align="auto", **options), paths, "auto"
    )
    assert contents.entries[1].command.startswith("pixmeld align") == (shift > 0)
    for entry in contents.entries[:3]:
        for command in entry.command.split(" && "):
            assert cli.run(shlex.split(command)[1:]) == 0
        np.testing.assert_array_equal(pixmeld.read("fused.png"), images[entry.label])


@pytest.mark.filterwarnings("ignore::pixmeld.PixmeldWarning")
@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (30, 20, 5), (30, 20, 4)])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_any_image_gives_a_page(rng, shape, dtype):
    sources = list(rng.integers(900, 1000, (2, *shape)).astype(dtype))
    page = pixmeld.compare(sources, "dwt", reference=sources[0])._repr_html_()
    assert page.count("&lt;figure&gt;") == 2 * 5


def test_a_long_stack_is_shown_and_scored_in_part(monkeypatch):
    monkeypatch.setattr(comparing, "_MOST_PIXELS_SCORED", 10 * 120 * 160)
    with pytest.warns(pixmeld.PixmeldWarning, match="central 160×120"):
        found = pixmeld.compare([NEAR, FAR] * 5, "dwt", metrics="std")
    assert found.scores["dwt"] == pixmeld.score(found.images["dwt"][60:180, 80:240], metrics="std")
    assert "4 of 10 sources" in found._repr_html_()


def test_large_pictures_are_reduced_and_keep_the_disputed_detail():
    plain = np.zeros((4000, 6000, 1), np.uint8)
    marked = plain.copy()
    marked[3000:3010, 500:510] = 255
    framing = pictures.Framing.of([plain, marked], 10)
    assert 10 * np.prod(framing.stored) < 21e6
    assert marked[framing.details[0]].sum() == marked.sum()


def test_a_detail_of_a_large_picture_has_its_true_pixels(rng, monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_PIXELS", 100_000)
    sources = list(rng.integers(0, 256, (2, 600, 700), np.uint8))
    found = pixmeld.compare(sources, "dwt", metrics="sf")
    page = html.unescape(found._repr_html_())
    left, top, right, bottom = map(int, re.search(r'data-detail="(.*?)"', page)[1].split())
    stored = base64.b64decode(re.search(r'class="exact detail"[^>]*base64,(.*?)"', page)[1])
    detail = cv2.imdecode(np.frombuffer(stored, np.uint8), cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(detail, found.images["dwt"][top:bottom, left:right])


def cards_of(names, **rows):
    """Cards labelled by the keywords, where `own` is made for focus stacks."""
    return [
        Card(
            label,
            "source" if label == "source" else "result",
            SHARP,
            scores=dict(zip(names.split(), values, strict=True)),
            scene_kind="focus" if label == "own" else None,
        )
        for label, values in rows.items()
    ]


@pytest.mark.parametrize(
    ("cards", "chosen", "reason"),
    [
        (
            cards_of(
                "qabf qcv mi qy sf", a=(5, 2, 4, 4, 9), b=(6, 1, 3, 3, 1), source=(1, 9, 8, 8, 1)
            ),
            "b",
            "It leads on both scores against the sources that no unfused picture wins.",
        ),
        (cards_of("ssim qabf", own=(0.8, 9), b=(0.9, 1)), "b", "SSIM is 0.9000, against 0.8000"),
        (cards_of("ssim", a=(0.8,), b=(0.7,), source=(0.9,)), "a", "But source, which fuses"),
        (cards_of("qabf qcb vif", own=(2, 1, 1), b=(1, 2, 2)), "own", "b leads on 2 of the 3"),
        (cards_of("qabf qcb vif", own=(1, 1, 1), b=(2, 2, 2)), "b", "leads on all 3 scores"),
        (cards_of("qabf qcb", a=(2, 1), b=(1, 2)), "a", "It is close"),
        (cards_of("qabf", a=(np.nan,), b=(np.nan,)), "a", "judge them by eye"),
        (cards_of("qabf", a=(1,), source=(2,)), "a", "the only method"),
    ],
)
def test_the_verdict(cards, chosen, reason):
    found = verdict(cards, "focus")
    assert found.card.label == chosen
    assert reason in found.reason


def test_a_source_gets_no_star_and_a_heading_is_plain():
    cards = cards_of("qabf mi", a=(5, 4), b=(6, 3), source=(1, 8))
    marks = re.findall(r'<td class="(.*?)"', table.rows(cards, ["qabf", "mi"]))
    assert marks == ["", "leader", "", "best", "", "", "", "", ""]
    assert "<b>Information kept</b><small>mi ↑ †" in table.headings(cards, ["qabf", "mi"])
    assert set(METRICS) <= set(table.PLAIN_NAMES)


def test_a_column_sorts_its_best_to_the_top():
    head = table.headings(cards_of("psnr rmse", a=(40, 2.55)), ["psnr", "rmse"])
    _, psnr, rmse, time = re.findall(r'data-order="(.*?)"', head)
    assert (psnr, rmse, time) == ("descending", "ascending", "ascending")


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["-o", "a.png"], 2, "end a.png with .html"),
        (["-o", "none/r.html"], 1, "no folder"),
        (["-o", "r.html", "-m", "dwtt"], 2, "did you mean 'dwt'"),
        (["-o", "r.html", "--reference", "small.png"], 1, "small.png is 320×9"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, capsys, options, code, message):
    monkeypatch.chdir(tmp_path)
    for name, image in {"a.png": NEAR, "b.png": FAR, "small.png": FAR[:9]}.items():
        pixmeld.write(name, image)
    assert cli.run(["compare", "a.png", "b.png", *options]) == code
    assert message in capsys.readouterr().err
    assert len(list(Path().iterdir())) == 3
