"""Thermal + visible fusion on four public sets: skies, warm targets, and the usual metrics.

Each cell is the mean, and in brackets the worst scene. Every third pair was held out when the
constants of `multimodal` were chosen. Name methods on the command line to score others.
"""

import sys
from collections import defaultdict

import cv2
import numpy as np
from harness import data_folder
from scipy import ndimage

import pixmeld

SETS = {"tno": "TNO", "vifb": "VIFB", "road": "RoadScene", "msrs": "MSRS"}
METRICS = ["qabf", "vif", "scd", "qcb", "qcv"]
COLUMNS = ["sky", "dim", *METRICS]
LOWER_IS_BETTER = {"sky", "dim", "qcv"}
DIM = 25
"""In grey levels: a target this much darker than in the thermal frame is dim."""


def grey(image):
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def blurred(image, sigma):
    return cv2.GaussianBlur(image.astype(np.float32), (0, 0), sigma)


def targets(thermal):
    """Masks of the warm blobs that stand 30 levels above their surround, from 80 px to 3%."""
    smooth = blurred(thermal, 1.5)
    median, hottest = np.percentile(smooth, [50, 99.9])
    warm = smooth > median + 0.55 * (hottest - median)
    warm &= smooth > cv2.medianBlur(thermal, 101) + 30.0
    labels, _ = ndimage.label(warm)
    for label, area in enumerate(np.bincount(labels.ravel())):
        if label and 80 <= area <= 0.03 * warm.size:
            blob = labels == label
            away = cv2.distanceTransform(np.uint8(~blob), cv2.DIST_L2, 3)
            around = thermal[(away > 4) & (away < 14) & ~warm]
            if around.size and thermal[blob].mean() > around.mean() + 30:
                yield blob


def sky(photo, thermal):
    """The mask of what is bright, flat and cold in the upper half, and reaches the top."""
    smooth = blurred(photo, 1)
    is_flat = np.hypot(*np.gradient(smooth)) < 2
    found = (smooth > 130) & is_flat & (thermal < np.minimum(smooth - 60, np.median(thermal)))
    found[len(found) // 2 :] = False
    labels, _ = ndimage.label(ndimage.binary_opening(found, iterations=3))
    return found & (labels > 0) & np.isin(labels, labels[:8])


def measure(scene, method):
    """For each column, the scene's values: one, one for each target, or none without a sky."""
    thermal, photo = (pixmeld.read(path) for path in sorted(scene.iterdir()))
    fused, photo, thermal = map(grey, (pixmeld.fuse([photo, thermal], method), photo, thermal))
    found = {k: [v] for k, v in pixmeld.score(fused, [photo, thermal], metrics=METRICS).items()}
    found["dim"] = [fused[b].mean() < thermal[b].mean() - DIM for b in targets(thermal)]
    mask = sky(photo, thermal)
    found["sky"] = [abs(fused[mask].mean() - photo[mask].mean())] if mask.mean() > 0.03 else []
    return found


def row(scenes):
    values = defaultdict(list)
    for scene in scenes:
        for column in filter(scene.get, COLUMNS):
            values[column].append(scene[column])
    for column in COLUMNS:
        if not values[column]:
            yield "none"
            continue
        worst = (max if column in LOWER_IS_BETTER else min)(map(np.mean, values[column]))
        form = {"sky": ".1f", "dim": ".1%", "qcv": ".0f"}.get(column, ".3f")
        yield f"{np.concatenate(values[column]).mean():{form}} ({worst:{form}})"


def main(methods=("multimodal", "laplacian-pyramid", "average")):
    data = data_folder()
    if data is None:
        sys.exit("Set PIXMELD_DATA to the folder with the images.")
    print(f"| Set | Pairs | Method | {' | '.join(COLUMNS)} |\n{'|---' * (len(COLUMNS) + 3)}|")
    for folder, name in SETS.items():
        scenes = sorted((data / "thermal" / folder).iterdir())
        for method in methods:
            found = [measure(scene, method) for scene in scenes]
            print(f"| {name} | {len(found)} | `{method}` | {' | '.join(row(found))} |")
            if method == "multimodal":
                held = found[2::3]
                print(f"| {name} | {len(held)} held out | `{method}` | {' | '.join(row(held))} |")


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))
