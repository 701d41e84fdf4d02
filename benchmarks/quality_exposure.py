"""MEF-SSIM and lost pixels on MEFB's pairs, unaligned, beside enfuse if it is installed."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from harness import data_folder

import pixmeld


def lost(fused, frames):
    """The share of the pixels that are black or white, although some frame shows them."""
    fused, *frames = (cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in (fused, *frames))
    black, white = fused <= 5, fused >= 250
    return np.mean(black & (np.max(frames, 0) > 20) | white & (np.min(frames, 0) < 235))


def fused_by(method, frames):
    if method != "enfuse":
        return pixmeld.fuse(frames, method)
    with tempfile.TemporaryDirectory() as folder:
        output, *paths = (Path(folder, f"{n}.tif") for n in range(len(frames) + 1))
        for path, frame in zip(paths, frames, strict=True):
            pixmeld.write(path, frame)
        subprocess.run(["enfuse", "-o", output, *paths], capture_output=True, check=True)
        return np.ascontiguousarray(pixmeld.read(output)[..., :3])


def main():
    data = data_folder()
    if data is None:
        sys.exit("Set PIXMELD_DATA to the folder with the images.")
    methods = ["exposure", "mertens", *["enfuse"] * bool(shutil.which("enfuse"))]
    print(f"| Set | Method | MEF-SSIM | Worst | Lost | Worst |\n{'|---' * 6}|")
    for name in ("brackets/pairs", "exposure"):
        scenes = sorted((data / name).iterdir())
        pairs = [[pixmeld.read(p)[..., :3].copy() for p in sorted(s.iterdir())] for s in scenes]
        for method in methods:
            results = [(fused_by(method, pair), pair) for pair in pairs]
            scores = np.array([pixmeld.metrics.mef_ssim(*result) for result in results])
            losses = np.array([lost(*result) for result in results])
            print(
                f"| {name} | `{method}` | {scores.mean():.4f} "
                f"| {scores.min():.3f} {scenes[scores.argmin()].name} | {losses.mean():.1%} "
                f"| {losses.max():.1%} {scenes[losses.argmax()].name} |"
            )


if __name__ == "__main__":
    main()
