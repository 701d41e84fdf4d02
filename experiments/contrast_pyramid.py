"""Liu and Yang, 2001: the contrast pyramid and three rivals, on blur, smoke and thermal pairs."""

import math

import cv2
import numpy as np

import pixmeld
from experiments._measure import Scene, half_blurred, photographs, scores
from experiments._page import Page, grey, scenes, to_bytes
from pixmeld.transforms import ContrastPyramid, LaplacianPyramid

METHODS = ("contrast-pyramid", "ratio-pyramid", "laplacian-pyramid", "dwt")
LEVELS = 5
# The paper's tables, in the order of METHODS.
PAPER_BLUR_PSNR = (43.95, 35.68, 44.27, 44.21)
PAPER_SMOKE_PSNR = (31.94, 26.49, 29.72, 25.90)
PAPER_THERMAL = ((4.84, 4.65), (4.53, 4.28), (4.37, 4.13), (4.21, 4.00))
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


def with_reference(page: Page, key: str, cases: list[Scene], paper: tuple[float, ...]) -> None:
    names = ["entropy", "reference_cross_entropy", "joint_mi", "rmse", "psnr"]
    rows = []
    for method, theirs in zip(METHODS, paper, strict=True):
        found = scores(f"{method}:levels={LEVELS}", cases, names).mean(axis=0)
        entropy, cross, joint = found[:3] * NATS_PER_BIT
        rows.append([f"`{method}`", entropy, f"{cross:.4f}", joint, *found[3:], theirs])
    header = ["Method", "Entropy", "Cross entropy", "I(A,B;F)", "RMSE", "PSNR", "Paper's PSNR"]
    page.table(key, header, rows)


def thermal(page: Page) -> None:
    if not (folders := scenes("thermal/tno/*")):
        return
    cases = [Scene([grey(f / "vis.png"), grey(f / "ir.png")]) for f in folders]
    names = ["entropy", "joint_mi", "qabf"]
    found = np.array([scores(f"{method}:levels={LEVELS}", cases, names) for method in METHODS])
    wins = np.bincount(found[..., 0].argmax(axis=0), minlength=len(METHODS))
    rows = [
        [
            f"`{method}`",
            *(mean[:2] * NATS_PER_BIT),
            f"{mean[2]:.3f}",
            f"{won} of {len(cases)}",
            *paper,
        ]
        for method, mean, won, paper in zip(
            METHODS, found.mean(1), wins, PAPER_THERMAL, strict=True
        )
    ]
    header = ["Method", "Entropy", "I(A,B;F)", "Qabf", "Highest entropy"]
    page.table("thermal", [*header, "Paper's entropy", "Paper's I(A,B;F)"], rows)


def against_shade(page: Page, pictures: list[np.ndarray]) -> None:
    shades = range(20, 250, 30)
    sets = [[smoky(picture, shade) for picture in pictures] for shade in shades]
    with page.plot("shade") as figure:
        axes = figure.subplots()
        for method in METHODS:
            psnr = [scores(f"{method}:levels={LEVELS}", cases, ["psnr"]).mean() for cases in sets]
            axes.plot(shades, psnr, marker="o", label=method)
        axes.set(xlabel="Grey level of the smoke", ylabel="PSNR (dB)")
        axes.legend()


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
    sheet = {"source A": sources[0], "source B": sources[1]}
    page.sheet("smoke", sheet | {m: pixmeld.fuse(sources, f"{m}:levels={LEVELS}") for m in METHODS})


def main() -> None:
    page, pictures = Page("contrast-pyramid"), photographs()
    with_reference(page, "blur", [half_blurred(p) for p in pictures], PAPER_BLUR_PSNR)
    with_reference(page, "smoke", [smoky(p, PALE) for p in pictures], PAPER_SMOKE_PSNR)
    against_shade(page, pictures)
    thermal(page)
    illustrate(page, pictures[1])
