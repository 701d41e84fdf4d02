import json
from contextlib import contextmanager

import cv2
import numpy as np
import pytest
from pictures import worst
from playwright_tools import chromium
from skimage import data
from studio_tools import SHAPE, distance_from, replayed, studio_on, write_card, write_plain

import pixmeld
from pixmeld.workflows import project as project_file

AWKWARD_NAME = "<img src=x onerror=alert(1)>\"'&amp;"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@contextmanager
def page_on(browser, client, tmp_path, refusals=0):
    """Entered from a file, as the command does it. It must log no error and ask no other server."""
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    faults, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(str(fault)))
    page.on("request", lambda request: requests.append(request.url))
    entry = tmp_path / "open.html"
    entry.write_text(f'<meta http-equiv="refresh" content="0; url={client.address}">')
    page.goto(entry.as_uri(), wait_until="commit")
    page.locator("#scenes-screen").wait_for()
    assert page.url == f"http://127.0.0.1:{client.port}/"
    yield page
    page.close()
    assert ["status of 400" in fault for fault in faults] == [True] * refusals, faults
    assert all(url.startswith(f"http://127.0.0.1:{client.port}/") for url in requests[1:])


def showing(page, label):
    page.locator(
        f'#stage[aria-busy="false"]:has(#status:empty) .label:text-is("{label}")'
    ).wait_for()


def corner(page, pane=0):
    """Where on the page the picture starts, once it is shown at 100%."""
    box = page.locator(".pane").nth(pane).bounding_box()
    width, height = box["width"] - SHAPE[1], box["height"] - SHAPE[0]
    return np.array([box["x"] + int(width / 2 + 0.5), box["y"] + int(height / 2 + 0.5)])


def seen(page):
    x, y = corner(page)
    shot = page.screenshot(clip={"x": x, "y": y, "width": SHAPE[1], "height": SHAPE[0]})
    return cv2.imdecode(np.frombuffer(shot, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


def drag(page, start, end, *, release=True):
    page.mouse.move(*corner(page) + start)
    page.mouse.down()
    page.mouse.move(*corner(page) + end, steps=6)
    if release:
        page.mouse.up()


def test_the_whole_job(browser, tmp_path):
    card, output = write_card(tmp_path / "card"), tmp_path / "out"
    saved = output / "card-5.pixmeld.json"
    with studio_on(card, output) as client, page_on(browser, client, tmp_path) as page:
        assert page.locator(".scene .tag").all_inner_texts() == ["focus (auto)"] * 2
        page.get_by_role("link", name="Open card-5").click()
        showing(page, "Result")
        page.get_by_label("Use 7.png").uncheck()
        page.locator("#results li", has_text="without 3").wait_for()
        page.keyboard.press("1")
        showing(page, "Result")
        result, frames = (
            replayed(saved, tmp_path / "a.png"),
            pixmeld.align(sorted(card.glob("[5-8]*"))),
        )
        assert page.locator("#zoom").inner_text() == "100%"
        np.testing.assert_array_equal(seen(page), result)

        page.keyboard.down("Alt")
        page.mouse.click(*corner(page) + 120)
        page.keyboard.up("Alt")
        showing(page, "6.png")
        page.keyboard.press("ArrowDown")
        page.get_by_role("button", name="Wipe").click()
        showing(page, "7.png")
        page.get_by_role("slider", name="Wipe position").press("ArrowLeft")
        wiped = seen(page)
        np.testing.assert_array_equal(wiped[:, :115], result[:, :115])
        np.testing.assert_array_equal(wiped[:, 175:], frames[2][:, 175:])

        page.get_by_role("button", name="Single").click()
        page.get_by_role("button", name="Retouch").click()
        for _ in range(7):
            page.keyboard.press("]")
        showing(page, "Result")
        drag(page, [180, 60], [220, 180], release=False)
        page.evaluate("new Promise(requestAnimationFrame)")
        previewed = seen(page)
        page.mouse.up()
        page.mouse.move(0, 0)
        showing(page, "Result, retouched")
        painted = seen(page)
        assert worst(painted[:150], previewed[:150]) < 8 < 20 < worst(painted[:150], result[:150])
        page.keyboard.press("Control+z")
        showing(page, "Result")
        np.testing.assert_array_equal(seen(page), result)
        page.keyboard.press("Control+Shift+z")
        showing(page, "Result, retouched")

        page.reload()
        showing(page, "Result, retouched")
        page.get_by_role("button", name="1:1").click()
        page.keyboard.down("s")
        showing(page, "7.png")
        page.keyboard.up("s")
        showing(page, "Result, retouched")
        np.testing.assert_array_equal(seen(page), painted)
        page.get_by_role("button", name="Export…").click()
        page.get_by_label("Bit depth").select_option("16")
        page.get_by_role("button", name="Export card-5.tif").click()
        page.get_by_text("Saved card-5.tif").last.wait_for()

    exported = pixmeld.read(output / "card-5.tif")
    assert exported.dtype == np.uint16
    assert (exported % 257).any()
    np.testing.assert_array_equal(exported, replayed(saved, tmp_path / "replayed.tif"))
    document = json.loads(saved.read_text())
    [stroke] = document.pop("strokes")
    saved.write_text(json.dumps(document))
    differs = (exported != replayed(saved, tmp_path / "plain.tif")).any(axis=2)
    distance = distance_from([[180, 60], [220, 180]])
    assert not differs[distance > stroke["radius"] + 1].any()
    assert differs[distance < stroke["radius"] / 2].mean() > 0.9


def test_names_stay_text_and_errors_are_shown(browser, tmp_path):
    card = write_card(tmp_path / "card" / AWKWARD_NAME, [data.astronaut])
    (card / "4.png").rename(card / f"4{AWKWARD_NAME}.png")
    with studio_on(card.parent) as client, page_on(browser, client, tmp_path, refusals=1) as page:
        page.get_by_label("Start a new scene at 3.png").click()
        page.get_by_text("2 scenes").wait_for()
        page.get_by_text("Join these two").first.click()
        page.get_by_role("heading", name=AWKWARD_NAME, exact=True).get_by_role("link").click()
        showing(page, "Result")
        assert page.locator("#frames .name").last.inner_text() == f"4{AWKWARD_NAME}.png"
        page.get_by_label("Method", exact=True).select_option("dwt")
        page.get_by_label("Levels").fill("99")
        page.keyboard.press("Enter")
        page.get_by_text("levels must be a whole number from 1 to 16, not 99").wait_for()


def test_a_stroke_by_keyboard_and_one_that_the_page_is_left_in_are_kept(browser, tmp_path):
    card = write_card(tmp_path / "card", [data.astronaut])
    with studio_on(card) as client, page_on(browser, client, tmp_path) as page:
        page.get_by_role("link", name="Open card").click()
        showing(page, "Result")
        page.keyboard.press("b")
        page.keyboard.press("Enter")
        showing(page, "Result, retouched")
        drag(page, [50, 50], [200, 90], release=False)
        page.goto("about:blank")
        client.until(lambda state: state["scenes"][0]["strokes"] == 2)


def test_two_sensors_are_aligned_by_clicking_points(browser, tmp_path):
    (card := tmp_path / "card").mkdir()
    write_plain(card / "photo.png", data.astronaut()[20:260, 100:420])
    write_plain(card / "thermal.png", 255 - data.astronaut()[30:270, 85:405, 0])
    with studio_on(card) as client, page_on(browser, client, tmp_path) as page:
        page.get_by_role("link", name="Open card").click()
        page.get_by_text("Align by clicking points").click()
        page.get_by_role("button", name="1:1").click()
        showing(page, "thermal.png (not aligned)")
        for spot in np.array([[60, 50], [250, 200]]):
            page.mouse.click(*corner(page, 0) + spot)
            page.mouse.click(*corner(page, 1) + spot + [15, -10])
        page.get_by_role("button", name="Align", exact=True).click()
        showing(page, "thermal.png")
        shown = client.tile(1, "frame", 1)
    [first, _] = project_file.load(card / "pixmeld/card.pixmeld.json").points
    np.testing.assert_allclose(first, [59.5, 49.5, 74.5, 39.5], atol=0.6)
    truth = 255 - data.astronaut()[20:260, 100:420, 0]
    assert np.abs(shown.astype(int) - truth)[20:-20, 20:-20].mean() < 4


def test_an_empty_folder_says_what_to_do(browser, tmp_path):
    with studio_on(tmp_path) as client, page_on(browser, client, tmp_path) as page:
        page.get_by_text("No images here yet").wait_for()
        assert page.get_by_role("button", name="Fuse all").is_disabled()
