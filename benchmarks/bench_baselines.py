"""`gff` and `nsct` beside plain NumPy and SciPy versions of them."""

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import Ratio, cost, full_hd, picture, show

import pixmeld

_TWINS = Path(__file__).parent.parent / "tests" / "baseline_twins.py"


def run(scale: float = 1) -> Iterator[Ratio]:
    twins = runpy.run_path(str(_TWINS))
    pair = np.array([picture(full_hd(scale), seed) for seed in range(2)])
    for name, twin in (
        ("gff", partial(twins["gff"], pair)),
        ("nsct", partial(twins["nsct"], *pair)),
    ):
        ours = cost(partial(pixmeld.Fuser(name), pair), 3)
        yield Ratio(f"`{name}`, two grey images", ours, "NumPy and SciPy", cost(twin, 1), 3)


if __name__ == "__main__":
    show(run())
