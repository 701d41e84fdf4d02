"""Yang, Dai and Zhou, 2013: curvelet multi-focus fusion beside other rules and transforms."""

import cv2
import numpy as np

import pixmeld
from examples import render
from experiments._measure import Scene, half_blurred, photographs, scores
from experiments._page import Page, grey, scenes, to_bytes
from pixmeld.transforms import Curvelet

RULES = "levels=3,rule=energy,window=5,lowpass=sml,consistency=majority"
METHODS = {
    "curvelet, mean + max": "curvelet:levels=3,rule=max,lowpass=mean,consistency=none",
    "curvelet": f"curvelet:{RULES}",
    "Laplacian": f"laplacian-pyramid:{RULES}",
    "DWT": f"dwt:{RULES}",
    "contourlet": f"contourlet:{RULES}",
}
# The paper's two pairs, in the order of METHODS.
PAPER_PSNR = ("35.07, 36.27", "40.99, 40.94", "38.91, 39.78", "39.17, 39.88", "39.81, 40.28")
INDICES = ("Mutual information", "Structure kept (Qw)", "Edges kept (Qe)")
VARIANTS = (
    "curvelet",
    "curvelet:lowpass=mean",
    "curvelet:rule=max",
    "curvelet:consistency=none",
    "curvelet:window=3",
    "curvelet:directions=6",
    "curvelet:directions=48",
    "curvelet:overlap=0.05",
    "curvelet:overlap=0.25",
    "contourlet:directions=4",
    "dtcwt",
)


def rendered(seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    frames, sharp = render.stack(render.random_scene("pair", (384, 384), rng), 2, 5, rng)
    return Scene([grey(frame) for frame in frames], grey(sharp))


def indices(method: str, cases: list[Scene]) -> list[str]:
    mi, qw, qe = scores(method, cases, ["mi", "piella_qw", "piella_qe"]).mean(axis=0)
    return [f"{mi:.2f}", f"{qw:.4f}", f"{qe:.4f}"]


def with_reference(page: Page, key: str, cases: list[Scene]) -> None:
    rows = [
        [
            label,
            *scores(method, cases, ["psnr", "mse"]).mean(axis=0),
            *indices(method, cases),
            paper,
        ]
        for (label, method), paper in zip(METHODS.items(), PAPER_PSNR, strict=True)
    ]
    header = ["Method", "PSNR, dB", "Mean squared error", *INDICES, "Paper's PSNR on its two pairs"]
    page.table(key, header, rows)


def real_pairs(page: Page) -> None:
    stacks = [sorted(folder.glob("src_*")) for folder in scenes("focus/lytro/*")]
    if cases := [Scene([grey(file) for file in files]) for files in stacks if len(files) == 2]:
        rows = [[label, *indices(method, cases)] for label, method in METHODS.items()]
        page.table("lytro", ["Method", *INDICES], rows)


def residuals(page: Page, scene: Scene) -> None:
    sheet = {"source A": scene.sources[0], "source B": scene.sources[1]}
    sheet["curvelet"] = pixmeld.fuse(scene.sources, METHODS["curvelet"])
    sheet["reference"] = scene.reference
    for label, method in METHODS.items():
        error = pixmeld.fuse(scene.sources, method) - scene.reference.astype(float)
        sheet[f"error x10: {label}"] = to_bytes(128 + 10 * error)
    page.sheet("residuals", {label: picture[64:320, 64:320] for label, picture in sheet.items()})


def anatomy(page: Page) -> None:
    """Rebuild the image of one coefficient of each band; its spectrum is that band's window."""
    size = 256
    plan = Curvelet().plan((size, size))
    bands = plan.forward(np.zeros((size, size)))
    atoms = []
    for band in bands.details:
        band[band.shape[0] // 2, band.shape[1] // 2] = 1
        atoms.append(plan.inverse(bands))
        band.fill(0)
    windows = np.abs(np.fft.fftshift(np.fft.fft2(atoms), (1, 2)))
    windows /= windows.max(axis=(1, 2), keepdims=True)
    hues = np.uint8([[(i * 69 % 180, 150, 235) for i in range(len(atoms))]])
    tiling = np.tensordot(windows**2, cv2.cvtColor(hues, cv2.COLOR_HSV2RGB)[0], (0, 0))
    sheet = {"the 42 windows in the spectrum": to_bytes(tiling)}
    for level in (1, 2, 3):
        atom = atoms[bands.levels.index(level) + 4 - level][96:160, 96:160]
        enlarged = cv2.resize(
            atom / np.abs(atom).max(), (size, size), interpolation=cv2.INTER_CUBIC
        )
        sheet[f"a curvelet of level {level}, 4x"] = to_bytes(128 + 127 * enlarged)
    page.sheet("windows", sheet, columns=4)


def main() -> None:
    page = Page("curvelet")
    blurred = [half_blurred(picture) for picture in photographs()]
    defocused = [rendered(seed) for seed in range(6)]
    with_reference(page, "rendered", defocused)
    with_reference(page, "blurred", blurred)
    real_pairs(page)
    rows = [
        [f"`{method}`", *(scores(method, cases, ["psnr"]).mean() for cases in (defocused, blurred))]
        for method in VARIANTS
    ]
    page.table("variants", ["Method", "Rendered pairs, dB", "Half-blurred photographs, dB"], rows)
    residuals(page, defocused[0])
    anatomy(page)
