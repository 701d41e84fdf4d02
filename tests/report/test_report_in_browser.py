import cv2
import numpy as np
import pytest
from playwright_tools import chromium
from test_report import FAR, METHODS, NEAR, SHARP

import pixmeld
from pixmeld import cli
from pixmeld.report import pictures

AWKWARD_NAME = "<img src=x onerror=alert(1)>\"'&amp;$title.png"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    near, far, sharp = (str(folder / name) for name in (AWKWARD_NAME, "far.png", "sharp.png"))
    for path, image in {near: NEAR, far: FAR, sharp: SHARP}.items():
        pixmeld.write(path, image)
    options = ["-m", METHODS[0], "-m", METHODS[1], "--reference", sharp]
    assert cli.run(["compare", near, far, *options, "-o", str(folder / "report.html")]) == 0
    return folder / "report.html"


@pytest.fixture
def page(browser, report):
    page = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
    faults, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def view(page):
    """The left, top and width of the picture, which must be the same in every pane."""
    views = page.locator(".cards .stage").evaluate_all(
        "stages => stages.map(s => [s.offsetLeft, s.offsetTop, s.offsetWidth])"
    )
    assert views == [views[0]] * 6
    return np.array(views[0])


def seen(element):
    return cv2.imdecode(np.frombuffer(element.screenshot(), np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


def test_it_opens_on_the_verdict_and_the_greatest_difference(page):
    assert page.locator("#verdict h2").inner_text() == "Use dwt"
    assert page.locator("figure:visible .name").all_inner_texts() == [
        "dwt",
        METHODS[0],
        "reference",
    ]
    assert page.locator("tbody th:visible").all_inner_texts() == METHODS
    assert page.locator("#zoom").inner_text() == "300%"
    box = page.locator(".pane").first.bounding_box()
    assert box["height"] > 400
    assert box["y"] + box["height"] < 900


def test_an_enlarged_jpeg_is_not_called_100_percent(browser, monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_PIXELS", 100_000)
    sources = [np.pad(image, ((0, 500), (0, 2000), (0, 0))) for image in (NEAR, FAR)]
    page = browser.new_page()
    page.set_content(pixmeld.compare(sources, "dwt", metrics="sf")._repr_html_())
    frame = page.frame_locator("iframe")
    assert frame.locator("#zoom").inner_text() == "100%"
    for _ in range(20):
        frame.locator(".pane").first.press("ArrowRight")
    assert frame.locator("#zoom").inner_text() == "Enlarged JPEG"
    page.close()


def test_zoom_and_pan_are_linked(page):
    page.locator("#inputs summary").click()
    page.get_by_role("button", name="Whole picture").click()
    pane = page.locator(".pane").first
    pane.click()
    for _ in range(2):
        page.keyboard.press("+")
    fitted = view(page)
    pane.hover(position={"x": 100, "y": 80})
    page.mouse.wheel(0, -150)
    page.wait_for_function(f"document.querySelector('.stage').offsetWidth > {fitted[2]}")
    zoomed = view(page)
    assert zoomed[2] > 1.4 * fitted[2]
    under_pointer = [([100, 80] - v[:2]) / v[2] for v in (fitted, zoomed)]
    np.testing.assert_allclose(*under_pointer, atol=0.005)
    page.mouse.down()
    pane.hover(position={"x": 70, "y": 60})
    page.mouse.up()
    np.testing.assert_allclose(view(page) - zoomed, [-30, -20, 0], atol=1)
    page.keyboard.press("ArrowRight")
    assert view(page)[0] < zoomed[0] - 60
    page.keyboard.press("1")
    assert (view(page)[2], page.locator("#zoom").inner_text()) == (320, "100%")
    page.get_by_role("button", name="Whole picture").click()
    assert view(page)[2] == pytest.approx(pane.bounding_box()["width"], abs=1)


def test_the_wipe_shows_each_picture_on_its_side(page):
    def error(columns, image):
        shown = cv2.resize(
            seen(pane),
            (round(box["width"] * 240 / box["height"]), 240),
            interpolation=cv2.INTER_AREA,
        )
        margin = (shown.shape[1] - 320) // 2
        return np.abs(
            shown[:, margin : margin + 320][:, columns] - image[:, columns].astype(int)
        ).mean()

    page.get_by_role("button", name="Wipe").click()
    page.keyboard.press("0")
    page.select_option("#left", label=AWKWARD_NAME)
    page.select_option("#right", label="far.png")
    pane, divider = page.locator("#wipe .pane"), page.get_by_role("slider")
    pane.scroll_into_view_if_needed()
    box = pane.bounding_box()
    left, right = slice(20, 140), slice(180, 300)
    assert max(error(left, NEAR), error(right, FAR)) < 0.7 * min(
        error(left, FAR), error(right, NEAR)
    )
    divider.drag_to(pane, target_position={"x": 0.98 * box["width"], "y": 200})
    assert divider.get_attribute("aria-valuenow") == "98"
    assert error(right, NEAR) < 0.7 * error(right, FAR)
    divider.press("Home")
    assert error(left, FAR) < 0.7 * error(left, NEAR)


def test_layers(page):
    page.locator("#inputs summary").click()
    page.keyboard.press("0")
    page.get_by_role("button", name="Residual").click()
    near = seen(page.locator(".stage").nth(4))
    assert near[10:-10, 10:150].max() < 16 < near[:, -150:].mean()
    page.get_by_role("button", name="Source map").click()
    green = seen(page.locator(".stage").first)[..., 1]
    assert np.median(green[:, :150]) < 100 < 200 < np.median(green[:, -150:])


def test_sorting_by_keyboard(page):
    def column(name):
        hints = page.locator("thead small").all_inner_texts()
        index = [hint.partition(" ")[0] for hint in hints].index(name) + 1
        return page.locator(f"tbody tr > :nth-child({index})")

    page.get_by_text("Add the baselines").click()
    page.locator(".with-baselines").wait_for()
    for name, best_is_highest in {"psnr": True, "qcv": False}.items():
        button = page.locator("thead button", has_text=name)
        button.press("Enter")
        values = [float(text) for text in column(name).all_inner_texts()]
        assert values == sorted(values, reverse=best_is_highest)
        assert column(name).first.get_attribute("class") == "best"
        button.press("Enter")
        assert [float(text) for text in column(name).all_inner_texts()] == values[::-1]
    for _ in range(2):
        page.locator("thead button", has_text="scd").press("Enter")
        assert column("scd").all_inner_texts()[-2:] == ["–", "–"]


def test_a_narrow_window_and_an_awkward_name(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.locator('#pictures[style*="--columns: 1"]').wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    assert page.locator("h1").inner_text() == f"{AWKWARD_NAME} + far.png"


def test_in_a_notebook(browser):
    page = browser.new_page()
    page.set_content(pixmeld.compare([NEAR, FAR], "dwt", metrics="sf")._repr_html_())
    frame = page.frame_locator("iframe")
    frame.get_by_role("button", name="1:1").click()
    assert frame.locator("#zoom").inner_text() == "100%"
    page.close()
