"""Yang, Mao and Chen, 2006: eight algorithms and `noisy`, on failed, noisy and speckled sensors."""

import json
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from experiments._page import Page, grey, scenes
from pixmeld.methods.published.entropy.measures import enlarged
from pixmeld.methods.tasks.noisy.noise import CELL, NoiseEstimator
from pixmeld.transforms import Dtcwt
from tests import noise_cases as cases
from tests.noise_cases import fused, photo, psnr

RIVALS = ("1", "4", "7", "8", "noisy")
# By the keys of `cases.ALGORITHMS`. The numbers are the paper's.
HEADINGS = {
    "1": "Plain (1)",
    "4": "Denoised (4)",
    "7": "Intraband (7)",
    "8": "Interband (8)",
    "7 weighted": "Intraband, `lowpass=weighted`",
    "8 weighted": "Interband, `lowpass=weighted`",
    "7 max": "Intraband, `normalize=max`",
    "8 max": "Interband, `normalize=max`",
    "noisy": "`noisy`",
    "noisy + denoise": "`noisy:denoise=true`",
}


def decibels(value: float) -> str:
    return "exact" if value == cases.EXACT else f"{value:.1f}"


def headings(algorithms: tuple[str, ...]) -> list[str]:
    return [HEADINGS[algorithm] for algorithm in algorithms]


def report_misses(case: object, misses: list[str]) -> None:
    """Name the algorithms whose figures disagree with the independent prototype's."""
    if misses:
        print(f"{case}: the prototype disagrees on {', '.join(misses)}", file=sys.stderr)


def failed_sensor(page: Page) -> None:
    found = {case: cases.failed_sensor(*case) for case in cases.FAILED_SENSOR}
    columns = ("1", "4", "7", "8", "7 weighted", "8 weighted", "noisy")
    rows = [
        [
            *case,
            *(f"{decibels(result[a][0])} / {result[a][1]:.2f}" for a in columns),
        ]
        for case, result in found.items()
    ]
    page.table("failed", ["Photograph", "Deviation of the noise", *headings(columns)], rows)
    for case, result in found.items():
        report_misses(case, cases.failed_sensor_misses(*case, result))
    deviations = sorted(deviation for name, deviation in found if name == "camera")
    with page.plot("failed") as figure:
        for at, panel in enumerate(figure.subplots(1, 2)):
            for algorithm in columns[:-1]:
                panel.plot(
                    deviations, [found["camera", d][algorithm][at] for d in deviations], ".-"
                )
            panel.set(xlabel="Deviation of the noise", ylabel=("PSNR, dB", "MI, bits")[at])
        figure.legend(columns[:-1], title="Algorithm", loc="outside right center")


def mixed(page: Page) -> None:
    rows = []
    for name, case in cases.MIXED.items():
        found = case.measure()
        rows.append([name, *map(decibels, found)])
        report_misses(name, case.misses(found))
    page.table("mixed", ["Sources", *headings(cases.MIXED_COLUMNS)], rows)


def spoiled_thermal_pairs(page: Page) -> None:
    if not (folders := scenes("thermal/vifb/*")):
        return
    pairs = [[grey(next(f.glob(f"{band}.*"))) for band in ("ir", "vis")] for f in folders]
    references = [fused(pair, "1") for pair in pairs]
    rng = np.random.default_rng(0)
    spoilers = {
        "Neither": (0, lambda image, _: image),
        "Thermal, noise 20": (0, cases.noisy),
        "Visible, noise 20": (1, cases.noisy),
        "Thermal, speckle of 4 looks": (0, cases.speckled),
        "Thermal, speckle of 1 look": (0, partial(cases.speckled, looks=1)),
        "Thermal, correlated speckle": (0, partial(cases.speckled, blur=1)),
    }
    rows = []
    for name, (which, spoil) in spoilers.items():
        found = []
        for pair, reference in zip(pairs, references, strict=True):
            sources = [spoil(image, rng) if at == which else image for at, image in enumerate(pair)]
            found.append([psnr(fused(sources, algorithm), reference) for algorithm in RIVALS])
        rows.append([name, *map(decibels, np.median(found, axis=0))])
    page.table("thermal", ["Spoiled source", *headings(RIVALS)], rows)


def registered(folder: Path) -> list[np.ndarray]:
    """The radar and the optical image, cropped to what both show."""
    warp = np.array(json.loads((folder / "truth.json").read_text())["H_moving_to_fixed"])
    radar, optical = grey(folder / "sar.png"), grey(folder / "optical.png")
    right, bottom = optical.shape[1] - 1, optical.shape[0] - 1
    corners = np.float32([[[0, 0], [right, 0], [0, bottom], [right, bottom]]])
    xs, ys = np.sort(cv2.perspectiveTransform(corners, warp)[0], axis=0).T.astype(int)
    inside = np.s_[max(ys[1] + 2, 0) : ys[2] - 1, max(xs[1] + 2, 0) : xs[2] - 1]
    optical = cv2.warpPerspective(optical, warp, radar.shape[::-1], flags=cv2.INTER_CUBIC)
    return [radar[inside], optical[inside]]


def radar_pairs(page: Page) -> None:
    rows = []
    for folder in scenes("sar/*"):
        sources = registered(folder)
        images = [*sources, *(fused(sources, algorithm) for algorithm in RIVALS)]
        fine = [np.square(image - cases.blurred(image, 2)) for image in images]
        texture = cases.blurred(fine[1], 6)
        calm, busy = texture < np.quantile(texture, 0.05), texture > np.quantile(texture, 0.75)
        for name, area in (("grain on water", calm), ("detail on land", busy)):
            rows.append(
                [f"{folder.name}, {name}", *(f"{np.sqrt(f[area].mean()):.1f}" for f in fine)]
            )
    if rows:
        page.table("radar", ["Pair and area", "Radar", "Optical", *headings(RIVALS)], rows)


def small_target(page: Page) -> None:
    rng, clean, found = np.random.default_rng(0), photo("camera"), []
    for top, left in rng.integers(20, 487, (8, 2)):
        target, around = (np.s_[top - r : top + 5 + r, left - r : left + 5 + r] for r in (0, 12))
        empty = rng.normal(128, 20, clean.shape)
        occupied = empty.copy()
        occupied[target] += 100
        changes = [
            np.subtract(*(fused([cases.stored(x), clean], a) for x in (occupied, empty)), dtype=int)
            for a in RIVALS
        ]
        found.append([change[target].mean() - np.median(change[around]) for change in changes])
    cells = [
        f"{np.median(kept):.0f} ({min(kept):.0f} to {max(kept):.0f})"
        for kept in np.transpose(found)
    ]
    page.table("target", headings(RIVALS), [cells])


def pictures(page: Page) -> None:
    clean, crop = photo("camera"), np.s_[50:306, 130:450]
    speckled = cases.speckled(clean, np.random.default_rng(0), blur=0.7)
    sources = [speckled, cases.stored(cases.blurred(clean, 2))]
    estimator = NoiseEstimator(15)
    estimator.load(Dtcwt().plan(clean.shape).forward(speckled / 255))
    structure_mask = cases.stored(
        255 * enlarged(estimator.structure_mask(2), clean.shape, 4 * CELL)
    )
    shown = {"Speckled source": sources[0], "Blurred source": sources[1]}
    shown["Structure found at level 2"] = structure_mask
    shown |= {cases.ALGORITHMS[a]: fused(sources, a) for a in ("4", "8", "noisy")}
    page.sheet("speckle", {name: image[crop] for name, image in shown.items()})


def main() -> None:
    page = Page("structure-entropy")
    for part in (pictures, failed_sensor, mixed, radar_pairs, spoiled_thermal_pairs, small_target):
        part(page)
