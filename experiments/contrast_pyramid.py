"""Liu and Yang, 2001: the contrast pyramid and three rivals, on blur, smoke, noise and heat."""

import math

import cv2
import numpy as np

import pixmeld
from experiments._measure import Scene, half_blurred, photographs, scores
from experiments._page import Page, grey, scenes, to_bytes
from pixmeld.transforms import ContrastPyramid, LaplacianPyramid

# The paper says that the ratio pyramid takes the greater contrast: with its sign, or without.
METHODS = {
    "Contrast pyramid": "contrast-pyramid:levels=5",
    "Ratio pyramid, by magnitude": "ratio-pyramid:levels=5",
    "Ratio pyramid, signed": "ratio-pyramid:levels=5,rule=brightest",
    "Laplacian pyramid": "laplacian-pyramid:levels=5",
    "Wavelets": "dwt:levels=5",
}
# One transform under each rule, so that only the rule differs.
RULES = {
    "Regions, 3×3 (the paper's rule)": METHODS["Contrast pyramid"],
    "Regions, 7×7": METHODS["Contrast pyramid"] + ",window=7",
    "Pixels, by magnitude": METHODS["Ratio pyramid, by magnitude"],
    "Pixels, signed": METHODS["Ratio pyramid, signed"],
    "Mean of the sources": "average",
}
NOISE_DEVIATIONS = (0, 2, 5, 10, 20)
# The paper's tables, in the order of METHODS. Its one ratio pyramid stands beside both readings.
PAPER_BLUR_PSNR = (43.95, 35.68, 35.68, 44.27, 44.21)
PAPER_SMOKE_PSNR = (31.94, 26.49, 26.49, 29.72, 25.90)
PAPER_THERMAL = ((4.84, 4.65), (4.53, 4.28), (4.53, 4.28), (4.37, 4.13), (4.21, 4.00))
NATS_PER_BIT = math.log(2)
PALE = 200


def smoky(picture: np.ndarray, shade: int) -> Scene:
    """A ragged plume lies on the left in one source, and on the right in the other."""
    rng = np.random.default_rng(0)
    height, width = picture.shape
    y, x = np.indices(picture.shape) / [[[height]], [[width]]]
    sources = []
    for centre in (0.27, 0.73):
        billows = cv2.resize(
            rng.standard_normal((12, 12)), (width, height), None, 0, 0, cv2.INTER_CUBIC
        )
        density = 3 * np.exp(0.4 * billows - ((x - centre) / 0.13) ** 2 - ((y - 0.5) / 0.17) ** 2)
        sources.append(to_bytes(shade + (picture - float(shade)) * np.exp(-density)))
    return Scene(sources, picture)


def with_noise(scene: Scene, deviation: float) -> Scene:
    """Each source gets Gaussian noise of its own, in grey levels; the reference stays clean."""
    rng = np.random.default_rng(0)
    return Scene([to_bytes(rng.normal(s, deviation)) for s in scene.sources], scene.reference)


def with_reference(page: Page, key: str, cases: list[Scene], paper: tuple[float, ...]) -> None:
    names = ["entropy", "reference_cross_entropy", "joint_mi", "rmse", "psnr"]
    rows = []
    for (label, method), theirs in zip(METHODS.items(), paper, strict=True):
        found = scores(method, cases, names).mean(axis=0)
        entropy, cross, joint = found[:3] * NATS_PER_BIT
        rows.append([label, entropy, f"{cross:.4f}", joint, *found[3:], theirs])
    header = ["Method", "Entropy", "Cross entropy", "Mutual information", "RMS error"]
    page.table(key, [*header, "PSNR, dB", "Paper's PSNR, dB"], rows)


def regions_against_pixels(page: Page, cases: list[Scene]) -> None:
    sets = [[with_noise(scene, deviation) for scene in cases] for deviation in NOISE_DEVIATIONS]
    psnr = np.array([[scores(m, noisy, ["psnr"])[:, 0] for noisy in sets] for m in RULES.values()])
    rows = [[label, *found.mean(axis=1)] for label, found in zip(RULES, psnr, strict=True)]
    wins = (psnr[0] > psnr[2:4].max(axis=0)).sum(axis=1)
    rows.append(
        ["Photographs where 3×3 beats both pixel rules", *(f"{n} of {len(cases)}" for n in wins)]
    )
    header = [
        f"Noise of {deviation}" if deviation else "No noise" for deviation in NOISE_DEVIATIONS
    ]
    page.table("noise", ["Rule", *header], rows)


def thermal(page: Page) -> None:
    if not (folders := scenes("thermal/tno/*")):
        return
    cases = [Scene([grey(f / "vis.png"), grey(f / "ir.png")]) for f in folders]
    names = ["entropy", "joint_mi", "qabf"]
    found = np.array([scores(method, cases, names) for method in METHODS.values()])
    wins = np.bincount(found[..., 0].argmax(axis=0), minlength=len(METHODS))
    rows = [
        [
            label,
            *(mean[:2] * NATS_PER_BIT),
            f"{mean[2]:.3f}",
            f"{won} of {len(cases)}",
            *paper,
        ]
        for label, mean, won, paper in zip(METHODS, found.mean(1), wins, PAPER_THERMAL, strict=True)
    ]
    header = ["Method", "Entropy", "Mutual information", "Edges kept (Qabf)"]
    header += ["Pairs with the highest entropy", "Paper's entropy", "Paper's mutual information"]
    page.table("thermal", header, rows)


def against_shade(page: Page, pictures: list[np.ndarray]) -> None:
    shades = range(20, 250, 30)
    sets = [[smoky(picture, shade) for picture in pictures] for shade in shades]
    with page.plot("shade", (8, 3.2)) as figure:
        axes = figure.subplots()
        for label, method in METHODS.items():
            psnr = [scores(method, cases, ["psnr"]).mean() for cases in sets]
            axes.plot(shades, psnr, marker="o", label=label)
        axes.set(xlabel="Grey level of the smoke", ylabel="PSNR (dB)")
        figure.legend(loc="outside right center")


def illustrate(page: Page, picture: np.ndarray) -> None:
    small = cv2.resize(picture, (256, 256), interpolation=cv2.INTER_AREA)
    lit = small / 255 * np.where(np.arange(256) < 128, 1, 0.25)
    sheet = {"right half in shade": to_bytes(255 * lit)}
    for caption, kind, gain in (
        ("Laplacian", LaplacianPyramid, 900),
        ("contrast", ContrastPyramid, 400),
    ):
        finest = kind(levels=1).plan(lit.shape).forward(lit).details[0]
        sheet[f"{caption}, finest level"] = to_bytes(128 + gain * finest)
    page.sheet("levels", sheet)

    sources = smoky(small, PALE).sources
    sheet = {"Source A": sources[0], "Source B": sources[1], "Without smoke": small}
    sheet |= {label: pixmeld.fuse(sources, method) for label, method in METHODS.items()}
    page.sheet("smoke", sheet, columns=4)


def main() -> None:
    page, pictures = Page("contrast-pyramid"), photographs()
    blurred = [half_blurred(picture) for picture in pictures]
    with_reference(page, "blur", blurred, PAPER_BLUR_PSNR)
    regions_against_pixels(page, blurred)
    with_reference(page, "smoke", [smoky(p, PALE) for p in pictures], PAPER_SMOKE_PSNR)
    against_shade(page, pictures)
    thermal(page)
    illustrate(page, pictures[1])
