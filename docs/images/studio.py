"""Makes studio.jpg, a screenshot of the studio on the sample focus stack. Needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from pixmeld.studio.folders import Folders
from pixmeld.studio.server import serving

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as output,
        serving(Folders.of(HERE.parents[1] / "examples", Path(output))) as address,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 706}, color_scheme="dark")
        page.goto(address)
        page.get_by_role("link", name="Open focus").click()
        page.locator("#results li", has_text="all frames").wait_for()
        # A slab of the near frames, to show in the list.
        page.get_by_label("Use 3.jpg").click()
        page.get_by_label("Use 5.jpg").click(modifiers=["Shift"])
        page.locator("#results li", has_text="frames 1–2").wait_for()
        page.get_by_role("button", name="Use all").click()
        page.locator("#frames .item").first.click()
        page.get_by_role("button", name="Retouch").click()
        page.get_by_role("button", name="Wipe").click()
        for _ in range(6):
            page.keyboard.press("]")
        page.mouse.click(1100, 650)
        page.mouse.move(420, 470)
        page.locator('#stage[aria-busy="false"]:has(#status:empty)').wait_for()
        page.screenshot(path=HERE / "studio.jpg", quality=82)
