"""Chen and others, 2014: variational fusion beside its rivals, and its parameters."""

import cv2
import numpy as np

import pixmeld
from experiments._fang import fang
from experiments._measure import Scene, scores
from experiments._page import ROOT, Page, grey, scenes

# The paper's four metrics, with their headings.
SCORES = {
    "std": "Standard deviation",
    "entropy": "Entropy",
    "ag": "Average gradient",
    "distortion": "Distortion",
}
SECOND_EXPERIMENT = "variational:lambda2=10,p=2,iterations=42,lambda1="
# Each method, with its row of the paper's table 2.
RIVALS = {
    "Mean of the sources": ("average", None),
    "Laplacian pyramid": ("laplacian-pyramid:levels=4,rule=max", (28.83, 6.67, 5.12, 22.76)),
    "Wavelets": ("dwt:levels=4,rule=max", (28.98, 6.74, 5.54, 22.80)),
    "Socolinsky and Wolff, reconstructed": ("socolinsky", None),
    "Fang and others, reconstructed": (fang, (24.73, 6.33, 4.88, 20.45)),
    "Variational without its gain (λ₁ = 0)": (SECOND_EXPERIMENT + "0", None),
    "Variational": (SECOND_EXPERIMENT + "5", (32.13, 6.90, 7.97, 22.40)),
}
# The paper's figure 2: each parameter's values, and the settings that stay fixed.
SWEEPS = {
    "lambda1": (np.linspace(0, 10, 11), "lambda2=8,p=1.5"),
    "lambda2": (np.linspace(1, 21, 11), "lambda1=4,p=1.5"),
    "p": (np.linspace(1.2, 5.2, 11), "lambda1=4,lambda2=7"),
}


def compare(page: Page, key: str, cases: list[Scene], *, with_paper: bool) -> None:
    rows = []
    for label, (method, paper) in RIVALS.items():
        found = scores(method, cases, [*SCORES, "qabf"]).mean(axis=0)
        cells = [f"{value:.2f}" for value in found]
        if with_paper and paper:
            cells[:4] = (
                f"{ours} ({theirs:.2f})" for ours, theirs in zip(cells, paper, strict=False)
            )
        rows.append([label, *cells])
    page.table(key, ["Method", *SCORES.values(), "Edges kept (Qabf)"], rows)


def sweep(scene: Scene) -> dict[str, np.ndarray]:
    """By parameter: values × scores."""
    return {
        name: np.vstack(
            [scores(f"variational:{fixed},{name}={v}", [scene], [*SCORES]) for v in values]
        )
        for name, (values, fixed) in SWEEPS.items()
    }


def on_real_pairs(page: Page) -> None:
    for frame in scenes("thermal/video/ir/1815.png"):
        camp = Scene([grey(frame), grey(frame.parent.parent / "vis" / frame.name)])
        compare(page, "camp", [camp], with_paper=True)
        rows = [
            [f"`{name}={SWEEPS[name][0][at]:g}`", f"`{SWEEPS[name][1]}`", *found[at]]
            for name, found in sweep(camp).items()
            for at in (0, 4, 10)
        ]
        page.table("sweep", ["Varied", "Fixed", *SCORES.values()], rows)
        rows = [
            [steps, *scores(f"variational:iterations={steps}", [camp], [*SCORES])[0]]
            for steps in (0, 10, 50, 200, 1000)
        ]
        page.table("iterations", ["Iterations", *SCORES.values()], rows)
    if folders := scenes("thermal/tno/*"):
        cases = [Scene([grey(f / "ir.png"), grey(f / "vis.png")]) for f in folders]
        compare(page, "tno", cases, with_paper=False)


def on_the_sample(page: Page) -> None:
    folder = ROOT / "examples" / "thermal"
    thermal = cv2.normalize(pixmeld.read(folder / "thermal.png"), None, 0, 255, cv2.NORM_MINMAX)
    sources = [
        cv2.resize(source, (360, 270), interpolation=cv2.INTER_AREA)
        for source in (thermal.astype(np.uint8), grey(folder / "visible.jpg"))
    ]
    methods = {
        "laplacian-pyramid": RIVALS["Laplacian pyramid"][0],
        "Start image (iterations=0)": "variational:iterations=0",
        "Without gain (lambda1=0)": "variational:lambda1=0",
        "variational": "variational",
    }
    pictures = dict(zip(("Thermal", "Visible"), sources, strict=True))
    page.sheet("steps", pictures | {k: pixmeld.fuse(sources, m) for k, m in methods.items()})

    with page.plot("sweep", (8, 2.8)) as figure:
        panels = figure.subplots(1, len(SWEEPS), sharey=True)
        for panel, (name, found) in zip(panels, sweep(Scene(sources)).items(), strict=True):
            found[:, -1] = 1 / found[:, -1]
            panel.plot(SWEEPS[name][0], (found - found.min(axis=0)) / np.ptp(found, axis=0))
            panel.set_xlabel(name)
        panels[0].set_ylabel("Score, stretched to 0..1")
        labels = [*SCORES.values()][:-1]
        figure.legend([*labels, "1 / distortion"], loc="outside upper center", ncols=4)


def main() -> None:
    page = Page("variational")
    on_the_sample(page)
    on_real_pairs(page)
