"""Scores of thermal + visible fusion on the TNO and VIFB pairs."""

import sys

import numpy as np
from harness import data_folder

import pixmeld

METRICS = ["qabf", "vif", "scd", "qcb", "qcv"]


def main(methods=("multimodal", "laplacian-pyramid", "average")):
    data = data_folder()
    if data is None:
        sys.exit("Set PIXMELD_DATA to the folder with the images.")
    print(f"| Set | Method | {' | '.join(METRICS)} |\n{'|---' * (len(METRICS) + 2)}|")
    for name in ("tno", "vifb"):
        scenes = sorted((data / "thermal" / name).iterdir())
        pairs = [[pixmeld.read(path) for path in sorted(scene.iterdir())] for scene in scenes]
        for method in methods:
            scores = [pixmeld.score(pixmeld.fuse(p, method), p, metrics=METRICS) for p in pairs]
            means = [np.mean([score[metric] for score in scores]) for metric in METRICS]
            cells = [f"{mean:.3f}" if mean < 10 else f"{mean:.0f}" for mean in means]
            print(f"| {name} | `{method}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
