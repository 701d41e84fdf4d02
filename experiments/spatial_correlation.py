"""Zhang, Bai and Zhang, 2007: two intensified bands, their scores and their co-occurrence."""

import cv2
import numpy as np
from matplotlib.colors import LogNorm
from skimage import data

import pixmeld
from experiments._page import Page, grey, scenes, to_bytes
from pixmeld import metrics
from pixmeld.core.histograms import cooccurrence, spread

METHODS = (
    "gray-modulation",
    "laplacian-pyramid",
    "spatial-correlation:balance=false",
    "spatial-correlation",
    "low-light:balance=false",
    "low-light",
)
SCORES = ("entropy", "spatial_snr", "cooccurrence_spread")
PAPER = {"gray-modulation": (5.07, 15.2, 15.7), "spatial-correlation": (5.36, 16.3, 18.9)}
LEAST_PAIRS = 30
"""A grey level with fewer pairs is left out of the plot of σ, where it would be mostly chance."""


def intensified(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dim, soft, darker towards the corners, and with photon noise."""
    y, x = np.indices(scene.shape) / np.reshape(scene.shape, (2, 1, 1)) - 0.5
    light = cv2.GaussianBlur(scene * (0.6 - 0.6 * (x**2 + y**2)), (0, 0), 0.7)
    return to_bytes(cv2.GaussianBlur(rng.poisson(3 * light) / 3, (0, 0), 0.6))


def simulated_bands(photo: np.ndarray) -> list[np.ndarray]:
    """The whole band, mostly from an RGB photograph's red, and the short one from its other two."""
    rng = np.random.default_rng(0)
    return [intensified(photo @ mix, rng) for mix in ((0.7, 0.2, 0.1), (0, 0.5, 0.5))]


def spread_by_level(picture: np.ndarray) -> np.ndarray:
    """σ for each of the 256 grey levels, or NaN where the level is rare."""
    pairs = cooccurrence(picture)
    return np.where(pairs.sum(axis=1) >= LEAST_PAIRS, spread(pairs), np.nan)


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
        cells = [f"{value:.2f}" for value in np.mean(found, axis=0)]
        if name in PAPER:
            cells = [f"{ours} ({theirs})" for ours, theirs in zip(cells, PAPER[name], strict=True)]
        rows.append([label, *cells])
    page.table("scores", ["Image", "Entropy, bits", "Spatial SNR, dB", "Mean spread σ"], rows)


def plot_spreads(page: Page, pictures: dict[str, np.ndarray]) -> None:
    """The paper's figure 7, which has the two bands, and the same for their fusions."""
    names = list(pictures)
    with page.plot("spread", (8, 3.4)) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        for at, name in enumerate(names):
            panel = left if at < 2 else right
            panel.plot(spread_by_level(pictures[name]), f"C{at}", linewidth=1, label=name)
        left.set(title="The two bands", ylabel="Spread σ, in grey levels")
        right.set(title="Their fusions")
        for panel in (left, right):
            panel.set(xlabel="Grey level", ylim=(0, None))
        figure.legend(loc="outside lower center", ncols=3)


def on_a_photograph(page: Page) -> None:
    photo = cv2.resize(data.coffee(), (360, 240), interpolation=cv2.INTER_AREA)
    pictures = with_results(*simulated_bands(photo))
    pictures = {name: picture for name, picture in pictures.items() if ":" not in name}
    page.sheet("results", pictures)
    plot_spreads(page, pictures)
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
