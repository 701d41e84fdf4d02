"""Time and memory per pixel of every method, at 1080p and at ten times as many pixels."""

import sys
import warnings

import numpy as np
from harness import cost, full_hd, picture

import pixmeld
from pixmeld.core.grids import PANSHARPEN
from pixmeld.methods.registry import NAMES, parse_method

OF_ONE_SIZE = [name for name in NAMES if parse_method(name).scene_kind != PANSHARPEN]
OF_ONE_SIZE.remove("thermogram")  # It needs one source to be thermal.


def main(methods=OF_ONE_SIZE):
    # The pictures are unrelated, of which some methods warn.
    warnings.simplefilter("ignore", pixmeld.PixmeldWarning)
    pairs = [
        [(picture(full_hd(scale), seed) * 255).astype(np.uint8) for seed in (0, 1)]
        for scale in (1, 10)
    ]
    print("| Method | 1080p | Memory | Time per pixel at ×10 | Memory per pixel at ×10 |")
    print("|---|---|---|---|---|")
    for method in methods:
        costs = []
        for pair, repeats in zip(pairs, (9, 3), strict=True):
            fuser = pixmeld.Fuser(method)
            costs.append(cost(lambda fuser=fuser, pair=pair: fuser(pair), repeats))
        small, large = costs
        print(
            f"| `{method}` | {small.seconds * 1e3:.1f} ms | {small.megabytes:.0f} MB "
            f"| {large.seconds / small.seconds / 10:.2f}× "
            f"| {large.megabytes / small.megabytes / 10:.2f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or OF_ONE_SIZE)
