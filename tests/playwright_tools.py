"""A headless browser, for the tests of pages."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed, so the page cannot be driven")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
