"""Reading and writing, beside OpenCV. Ours also checks the data and carries the metadata."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from harness import Ratio, cost, full_hd, picture, show

import pixmeld


def run(scale: float = 1) -> Iterator[Ratio]:
    scene = picture(full_hd(scale), channels=3)
    same_jpeg = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
    with tempfile.TemporaryDirectory() as folder:
        for suffix, bits in (("jpg", 8), ("png", 8), ("tif", 8), ("tif", 16)):
            image = (scene * (2**bits - 1)).astype(np.dtype(f"uint{bits}"))
            path, kind = str(Path(folder, f"image.{suffix}")), f"{bits}-bit colour .{suffix}"
            ours = cost(partial(pixmeld.write, path, image), 3)
            peer = cost(partial(cv2.imwrite, path, image, same_jpeg * (suffix == "jpg")), 3)
            yield Ratio(f"Write {kind}", ours, "cv2.imwrite", peer)
            ours = cost(partial(pixmeld.read, path), 3)
            peer = cost(partial(cv2.imread, path, cv2.IMREAD_UNCHANGED), 3)
            yield Ratio(f"Read {kind}", ours, "cv2.imread", peer)


if __name__ == "__main__":
    show(run())
