"""Variational fusion beside its NumPy twin, and the other published methods beside `dtcwt`."""

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import Ratio, cost, full_hd, picture, show

import pixmeld

_TWIN = Path(__file__).parent.parent / "tests" / "variational_twin.py"
# How many times as long as `dtcwt` each may take.
_ALLOWED = {
    "noisy": 8,
    "interband-entropy": 30,
    "intraband-entropy": None,
    "low-light": None,
    "spatial-correlation": None,
}


def run(scale: float = 1) -> Iterator[Ratio]:
    shape, rng = full_hd(scale), np.random.default_rng(0)
    # Both are noisy, or `noisy` would skip part of its work.
    noise = 0.05 * rng.standard_normal((2, *shape), np.float32)
    pair = [np.clip(picture(shape, seed) + noise[seed], 0, 1) for seed in range(2)]

    twin = partial(runpy.run_path(str(_TWIN))["fuse"], [255 * image for image in pair])
    ours = cost(partial(pixmeld.Fuser("variational"), pair), 5)
    yield Ratio("`variational`, two grey images", ours, "its NumPy twin", cost(twin, 1), 10)

    peer = cost(partial(pixmeld.Fuser("dtcwt"), pair))
    for method, times in _ALLOWED.items():
        ours = cost(partial(pixmeld.Fuser(method), pair), 3)
        yield Ratio(f"`{method}`, two grey images", ours, "our `dtcwt`", peer, times and 1 / times)


if __name__ == "__main__":
    show(run())
