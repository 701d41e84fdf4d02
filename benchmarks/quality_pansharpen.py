"""The pansharpening methods by Wald's protocol, and their shadows at full resolution.

Both the pan and the bands are reduced by the ratio, sharpened, and compared with the real bands.
"""

import math

import cv2
import numpy as np
from harness import data_folder

import pixmeld

METHODS = ("pansharpen", "mtf-glp", "gsa", "brovey", "brovey:weights=equal")
_MTF, _BORDER = 0.3, 4


def scenes(folder):
    """Each scene's name, ratio, pan and bands, cut so that their corners coincide."""
    pan, bands = (pixmeld.read(folder / "rotterdam-park" / n) for n in ("pan.tif", "ms.tif"))
    yield "WorldView-2", 4, pan[:592, :592].astype("f4"), bands[:148, :148].astype("f4")
    pan, *bands = (pixmeld.read(folder / f"landsat8/B{n}.tif") for n in (8, 2, 3, 4, 5))
    # Landsat's pan has its pixels' centres, not their corners, on those of the bands.
    yield "Landsat 8", 2, between(pan.astype("f4")), np.dstack(bands).astype("f4")


def between(image):
    """Values half a pixel down and to the right."""
    return (image[:-1, :-1] + image[1:, :-1] + image[:-1, 1:] + image[1:, 1:]) / 4


def reduced(image, ratio):
    """As a sensor with the usual MTF would see it. `between` adds a variance of a quarter."""
    sigma = math.sqrt(ratio**2 * -2 * math.log(_MTF) / math.pi**2 - 0.25)
    first = ratio // 2 - 1
    return between(cv2.GaussianBlur(image, (0, 0), sigma))[first::ratio, first::ratio]


def main():
    if not (data := data_folder()):
        print("Skipped: set PIXMELD_DATA.")
        return
    print("| Scene | Method | SAM | ERGAS | Q2n | Negative samples at full resolution |")
    print("|---|---|---|---|---|---|")
    inner = (slice(_BORDER, -_BORDER),) * 2
    for name, ratio, pan, bands in scenes(data / "pan"):
        small = cv2.resize(pan, bands.shape[1::-1], interpolation=cv2.INTER_AREA)
        for method in METHODS:
            sharp = np.maximum(pixmeld.fuse([small, reduced(bands, ratio)], method), 0)
            sam, ergas, q2n = pixmeld.score(
                sharp[inner],
                reference=bands[inner],
                metrics="sam,ergas,q2n",
                data_range=65535,
                alpha=False,
            ).values()
            negative = np.mean(pixmeld.fuse([pan, bands], method) < 0)
            scores = f"{sam:.2f} | {ergas * 4 / ratio:.2f} | {q2n:.3f} | {negative:.1%}"
            print(f"| {name} | `{method}` | {scores} |")


if __name__ == "__main__":
    main()
