"""A large pair of 16-bit TIFFs in tiles, beside a smaller pair fused whole, per pixel.

At ten times the usual size that is 20,000 × 20,000, which needs 2.5 GB of temporary files.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from harness import PIXMELD, Cost, Ratio, picture, process_cost, show

_BLOCK = 512


def write_pair(folder: Path, side: int) -> list[Path]:
    paths = [folder / f"{side}-{seed}.tif" for seed in range(2)]
    for seed, path in enumerate(paths):
        block = (picture((_BLOCK, _BLOCK), seed) * 65535).astype(np.uint16)
        tiles = (block for _ in range(math.ceil(side / _BLOCK) ** 2))
        tifffile.imwrite(path, tiles, shape=(side, side), dtype="u2", tile=block.shape)
    return paths


def compare(large: int, small: int, *options: str) -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pairs = write_pair(folder, large), write_pair(folder, small)
        for method in ("laplacian-pyramid", "multimodal"):
            fuse = [*PIXMELD, "fuse", "-m", method, "--align", "none", "-o", folder / "out.tif"]
            ours, whole = (
                process_cost([*fuse, *pairs[0], *options], 1),
                process_cost([*fuse, *pairs[1]]),
            )
            scaled = Cost(whole.seconds * (large / small) ** 2, whole.megabytes)
            work, peer = f"{method}, {large:,}² in tiles", f"{small:,}² whole, per pixel"
            yield Ratio(work, ours, peer, scaled, goal=1 / 1.5)


def run(scale: float = 1) -> Iterator[Ratio]:
    return compare(round(20_000 * math.sqrt(scale / 10)), 4000, "--tile", "2048")


if __name__ == "__main__":
    show(run())
