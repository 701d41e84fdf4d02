"""`pansharpen` beside GDAL's `gdal_pansharpen.py` with all threads, from files to a file.

`python benchmarks/bench_pansharpen.py [SIDE [RATIO]]` takes a pan of 16,000 × 16,000 by default,
as ten times the usual size does. That needs 3 GB of temporary files, which are removed.
"""

import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import tifffile
from harness import PIXMELD, Ratio, picture, process_cost, show

_BLOCK = 512


def write_scene(folder: Path, side: int, ratio: int) -> list[Path]:
    """Tiled GeoTIFFs of a pan and four bands, with 11 bits and a sensor's noise."""
    ground = 2000 * (
        0.7 * picture((_BLOCK, _BLOCK))[..., None] + 0.3 * picture((_BLOCK,) * 2, 1, 4)
    )
    soft = cv2.GaussianBlur(ground, (0, 0), 0.4 * ratio)
    bands = cv2.resize(soft, (_BLOCK // ratio,) * 2, interpolation=cv2.INTER_AREA)
    paths, rng = [folder / "pan.tif", folder / "bands.tif"], np.random.default_rng(0)
    for path, block, step in zip(paths, (ground.mean(2), bands), (1, ratio), strict=True):
        block = (block + rng.normal(20, 4, block.shape)).astype(np.uint16)
        keys = [1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32631]
        tifffile.imwrite(
            path,
            (block for _ in range(math.ceil(side / _BLOCK) ** 2)),
            shape=(side // step, side // step, *block.shape[2:]),
            dtype="u2",
            tile=block.shape[:2],
            photometric="minisblack",
            planarconfig="contig" if step > 1 else None,
            extratags=[
                (33550, "d", 3, (step / 2, step / 2, 0)),
                (33922, "d", 6, (0, 0, 0, 500_000, 5_700_000, 0)),
                (34735, "H", len(keys), keys),
            ],
        )
    return paths


def compare(side: int, ratio: int = 4) -> Iterator[Ratio]:
    script = shutil.which("gdal_pansharpen.py")
    if not script:
        print("Skipped: gdal_pansharpen.py is not installed.")
        return
    # GDAL's bindings belong to the system's Python, which a virtual environment would hide.
    python = shutil.which("python3", path=Path(script).parent) or sys.executable
    with tempfile.TemporaryDirectory() as name:
        sources, output = write_scene(Path(name), side // ratio * ratio, ratio), Path(name, "o.tif")
        ours = process_cost([*PIXMELD, "fuse", *sources, "-o", output, "--tile", 2048], 1)
        output.unlink()
        options = ["-q", "-threads", "ALL_CPUS", "-co", "TILED=YES"]
        peer = process_cost([python, script, *options, *sources, output], 1)
    work = f"pansharpen, {side:,}² and four bands at 1:{ratio}"
    yield Ratio(work, ours, "gdal_pansharpen.py", peer, goal=1)


def run(scale: float = 1) -> Iterator[Ratio]:
    return compare(round(16_000 * math.sqrt(scale / 10)))


if __name__ == "__main__":
    show(compare(*map(int, sys.argv[1:] or ["16000"])))
