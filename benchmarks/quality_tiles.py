"""How far each method's tiled result lies from its untiled one, in grey levels of 255.

The pair is made of scikit-image's photographs: blurred in turns, unequally bright and grainy.
"""

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from skimage import data

import pixmeld
from pixmeld import io
from pixmeld.core.grids import PANSHARPEN
from pixmeld.methods.registry import NAMES, parse_method
from pixmeld.parallel.tiles import fuse_tiles
from pixmeld.pipeline.prepare import prepare

_TILE = 512


def sources() -> list[np.ndarray]:
    """A long strip, so that even wide margins leave several tiles."""
    photographs = [data.camera(), data.brick(), data.moon(), data.grass(), data.astronaut()[..., 1]]
    scene = np.hstack(photographs)[:401, :2501].astype(np.float32)
    blurred = cv2.GaussianBlur(scene, (0, 0), 3)
    near = np.add(*np.indices(scene.shape)) % 700 < 350
    pair = np.where(near, scene, blurred), np.where(near, blurred, scene) * 0.6 + 60
    grain = np.random.default_rng(0).normal(0, 2, (2, *scene.shape))
    return list(np.clip((pair + grain) * 257, 0, 65535).astype(np.uint16))


def main(methods: list[str] | None = None) -> None:
    pair = sources()
    print("| Method | Margin | Largest error | RMS error | Step at the joins |")
    print("|---|---|---|---|---|")
    names = [name for name in NAMES if parse_method(name).scene_kind != PANSHARPEN]
    whole_only = ("auto", "exposure", "mertens", "thermogram", "gtf")
    for method in methods or [name for name in names if name not in whole_only]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "out.tif")
            job, _ = fuse_tiles(prepare(pair), path, parse_method(method), tile=_TILE)
            error = (io.read(path).astype(float) - pixmeld.explain(pair, method).image) / 257
        step = np.diff(error, axis=1)[:, _TILE - 1 :: _TILE]
        margin = getattr(job.tiling(), "margin", None)
        figures = np.abs(error).max(), np.sqrt(np.mean(error**2)), np.sqrt(np.mean(step**2))
        print(f"| `{method}` | {margin} | {' | '.join(f'{x:.2f}' for x in figures)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
