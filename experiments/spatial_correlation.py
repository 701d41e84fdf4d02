"""Zhang, Bai and Zhang, 2007: two intensified bands, their scores and their co-occurrence."""

import cv2
import numpy as np
from matplotlib.colors import LogNorm
from skimage import data

import pixmeld
from experiments._page import Page, grey, scenes, to_bytes
from pixmeld import metrics
from pixmeld.core.histograms import cooccurrence

METHODS = (
    "gray-modulation",
    "laplacian-pyramid",
    "spatial-correlation:balance=false",
    "spatial-correlation",
    "low-light:balance=false",
    "low-light",
)
SCORES = ("entropy", "spatial_snr", "cooccurrence_spread")
PAPER = {"gray-modulation": "5.07, 15.2, 15.7", "spatial-correlation": "5.36, 16.3, 18.9"}


def intensified(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dim, soft, darker towards the corners, and with photon noise."""
    y, x = np.indices(scene.shape) / np.reshape(scene.shape, (2, 1, 1)) - 0.5
    light = cv2.GaussianBlur(scene * (0.6 - 0.6 * (x**2 + y**2)), (0, 0), 0.7)
    return to_bytes(cv2.GaussianBlur(rng.poisson(3 * light) / 3, (0, 0), 0.6))


def with_results(whole: np.ndarray, short: np.ndarray) -> dict[str, np.ndarray]:
    results = {method: pixmeld.fuse([whole, short], method) for method in METHODS}
    return {"Whole band": whole, "Short band": short} | results


def on_real_bands(page: Page) -> None:
    if not (folders := scenes("low-light/*")):
        return
    cases = [with_results(grey(f / "nir.png"), grey(f / "vis.png")) for f in folders]
    rows = []
    for name in cases[0]:
        found = [list(metrics.score(case[name], metrics=SCORES).values()) for case in cases]
        label = f"`{name}`" if name in METHODS else name
        rows.append([label, *np.mean(found, axis=0), PAPER.get(name, "")])
    page.table("scores", ["Image", "Entropy", "Spatial SNR", "Mean σ", "The paper's three"], rows)


def on_a_photograph(page: Page) -> None:
    photo = cv2.resize(data.coffee(), (360, 240), interpolation=cv2.INTER_AREA)
    rng = np.random.default_rng(0)
    mixes = ((0.7, 0.2, 0.1), (0, 0.5, 0.5))
    pictures = with_results(*(intensified(photo @ mix, rng) for mix in mixes))
    pictures = {name: picture for name, picture in pictures.items() if ":" not in name}
    page.sheet("results", pictures)
    with page.plot("charts", (7, 4.8)) as figure:
        panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
        for panel, (name, picture) in zip(panels, pictures.items(), strict=True):
            pairs = cooccurrence(picture)
            panel.imshow(pairs.T, "viridis", norm=LogNorm(1, 300), origin="lower")
            panel.set_title(name, size=10)
        figure.supxlabel("Grey level", size=10)
        figure.supylabel("Grey level of the pixel to its right", size=10)


def main() -> None:
    page = Page("spatial-correlation")
    on_a_photograph(page)
    on_real_bands(page)
