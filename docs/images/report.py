"""Makes report.jpg, a screenshot of the report on the sample thermal pair. Needs Chromium."""

import os
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import pixmeld

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    os.chdir(HERE.parents[1] / "examples")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder) / "report.html"
        pixmeld.compare("thermal", ["multimodal", "laplacian-pyramid", "variational"]).save(report)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1300, "height": 720}, device_scale_factor=0.8)
        page.goto(report.as_uri())
        height = page.evaluate("document.querySelector('#baselines').offsetTop")
        clip = {"x": 0, "y": 0, "width": 1300, "height": height}
        page.screenshot(path=HERE / "report.jpg", quality=75, full_page=True, clip=clip)
