"""A batch of thermal-sized pairs, as a whole process, beside its codecs alone and a plain loop."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import PIXMELD, Ratio, picture, process_cost, show

# What people write for themselves: one scene after another, with no record and no recovery.
_LOOP = """
import sys, cv2, pixmeld
from pathlib import Path
root, method = Path(sys.argv[1]), sys.argv[2]
for path in (root / "ir").iterdir():
    sources = [path, root / "vis" / path.name]
    if method == "codecs":
        cv2.imwrite(root / "loop.png", cv2.add(*(cv2.imread(p, 0) for p in sources)))
    else:
        pixmeld.write(root / "loop.png", pixmeld.fuse(sources, method))
"""
_METHOD = "laplacian-pyramid"


def run(scale: float = 1) -> Iterator[Ratio]:
    count = round(300 * scale)
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        for seed, band in enumerate(("ir", "vis")):
            (root / band).mkdir()
            cv2.imwrite(root / band / "0.png", (255 * picture((480, 640), seed)).astype(np.uint8))
            for number in range(1, count):
                shutil.copyfile(root / band / "0.png", root / band / f"{number}.png")
        batch = [*PIXMELD, "batch", root / "ir", root / "vis", "-m", _METHOD, "-o", root / "out"]
        work = f"Batch of {count:,} 640×480 PNG pairs"
        ours = process_cost(batch, repeats=1)
        for method, peer in ((_METHOD, "a loop over pixmeld.fuse"), ("codecs", "its codecs alone")):
            loop = process_cost([sys.executable, "-c", _LOOP, root, method], repeats=1)
            yield Ratio(work, ours, peer, loop)
        yield Ratio(f"{work}, run again", process_cost(batch), "the first run", ours)


if __name__ == "__main__":
    show(run())
