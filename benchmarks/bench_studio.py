"""How quickly the studio answers, in headless Chromium, on the 28 frames of `stacks/mineral`.

There is no peer, so each time stands beside the longest that is allowed. The memory is the most
that the server has held so far, which only Linux tells.
"""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from harness import PIXMELD, Cost, Ratio, data_folder, show

# Starts the clock at an event, and stops it in the frame after the one that meets a condition.
STOPWATCH = """(event) => {
  const isMet = () => CONDITION;
  window.elapsed = new Promise((resolve) => addEventListener(event, ({ timeStamp }) => {
    const stop = () => resolve((performance.now() - timeStamp) / 1000);
    const look = () => requestAnimationFrame(isMet() ? stop : look);
    requestAnimationFrame(look);
  }, { once: true, capture: true }));
}"""
IDLE = '#stage[aria-busy="false"]:has(#status:empty)'
LABEL = "document.querySelector('.label').textContent"
WHOLE = "document.querySelector('#stage').ariaBusy == 'false'"
MIDDLE = "document.querySelector('canvas').getContext('2d').getImageData(400, 300, 32, 32).data"


def timed(page, event, condition, act):
    page.evaluate(STOPWATCH.replace("CONDITION", condition), event)
    act()
    return page.evaluate("window.elapsed")


def session(page, address, started):
    """Yield each piece of work, its seconds each time that it was done, and its limit."""
    page.goto(address, wait_until="commit")
    page.locator(".thumb img").first.evaluate("image => image.decode()")
    yield "From the command to the first thumbnail", [time.perf_counter() - started], 2
    opening = page.get_by_role("link", name="Open mineral")
    condition = f"{LABEL} && {WHOLE}"
    yield "From Open to a whole frame", [timed(page, "click", condition, opening.click)], 2

    seconds = []
    for alignment, stage in (("affine", "Aligning"), ("auto", "Fusing")):
        page.get_by_label("Alignment").select_option(alignment)
        page.locator(".pane").first.focus()
        page.locator("#status", has_text=re.compile(rf"{stage} [1-9]")).wait_for()
        stopped = "!document.querySelector('#status progress')"
        seconds.append(timed(page, "keydown", stopped, lambda: page.keyboard.press("Escape")))
    yield "Cancel, while aligning and while fusing", seconds, 1

    page.get_by_role("button", name="Fuse", exact=True).click()
    page.locator("#results .item").wait_for()
    page.locator(IDLE).wait_for()
    page.keyboard.press("1")
    seconds = []
    for number in (3, 24, 9, 18, 6, 27):
        frame = page.locator("#frames .item").nth(number - 1)
        condition = f"{LABEL} == '{number:02}.jpg' && {WHOLE}"
        seconds.append(timed(page, "click", condition, frame.click))
        page.wait_for_timeout(400)
    yield "Jump to a frame not seen before, at 100%", seconds, 0.3
    seconds = []
    for number in range(26, 0, -1):
        condition = f"{LABEL} == '{number:02}.jpg' && {WHOLE}"
        seconds.append(timed(page, "keydown", condition, lambda: page.keyboard.press("ArrowUp")))
        page.wait_for_timeout(100)
    yield "Step to the next frame, at 100%", seconds, 0.3

    page.keyboard.press("b")
    box, shown = page.locator(".pane").first.bounding_box(), []
    for number in range(1, 6):
        page.keyboard.press("ArrowDown")
        page.wait_for_timeout(400)
        page.mouse.move(box["x"] + 200, box["y"] + 316)
        page.mouse.down()
        page.evaluate(f"window.before = String({MIDDLE})")
        condition = f"String({MIDDLE}) != window.before"
        end = box["x"] + 600, box["y"] + 316
        shown.append(timed(page, "pointermove", condition, lambda end=end: page.mouse.move(*end)))
        page.mouse.up()
        page.locator("#stroke-count", has_text=f"{number} stroke").wait_for()

    page.keyboard.press("Control+e")
    page.get_by_label("Bit depth").select_option("16")
    page.get_by_role("button", name="Export mineral.tif").click()
    page.locator("#export-outcome .done").wait_for()
    yield "A stroke shows; the memory is after an export in 16 bits", shown, 0.1


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status")
    found = status.exists() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    return int(found[1]) * 1024 / 1e6 if found else float("nan")


def run(scale=1):
    data, browser = data_folder(), shutil.which("chromium")
    if scale != 1 or not (data and browser):
        return
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as output, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        page = chromium.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(30_000)
        # A user's browser is running already, and has drawn a page before.
        page.set_content("<button>Warm</button>")
        page.get_by_role("button").click()
        command = [*PIXMELD, "studio", data / "stacks/mineral", "-o", output, "--no-browser"]
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                for work, seconds, limit in session(page, server.stdout.readline(), started):
                    name = f"{work} (the slowest of {len(seconds)})" if seconds[1:] else work
                    ours = Cost(max(seconds), peak_megabytes(server))
                    yield Ratio(name, ours, "the limit", Cost(limit, 0), goal=1)
            finally:
                server.terminate()


if __name__ == "__main__":
    show(run())
