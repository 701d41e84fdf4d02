"""Makes noisy.jpg and low-light.jpg from scikit-image's photographs."""

import sys
from pathlib import Path

import cv2
import numpy as np
from skimage import data

import pixmeld

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1]))
from experiments.spatial_correlation import simulated_bands  # noqa: E402
from tests.noise_cases import blurred, speckled, stored  # noqa: E402


def save(name, panels):
    """Four grey pictures in two rows, pixel for pixel, each under its title."""
    tiles = []
    for title, image in panels.items():
        tile = np.pad(image, ((28, 4), (4, 4)), constant_values=255)
        cv2.putText(tile, title, (4, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 30, 1, cv2.LINE_AA)
        tiles.append(tile)
    pixmeld.write(HERE / name, np.block([tiles[:2], tiles[2:]]), quality=85)


def with_fusions(sources, method):
    return sources | {m: pixmeld.fuse(sources.values(), m) for m in ("multimodal", method)}


if __name__ == "__main__":
    photo = data.camera()
    sources = {
        "Sharp, with speckle": speckled(photo, np.random.default_rng(0), looks=8),
        "Clean, but blurred": stored(blurred(photo, 3)),
    }
    panels = with_fusions(sources, "noisy")
    save("noisy.jpg", {title: image[50:330, 60:480] for title, image in panels.items()})

    photo = cv2.resize(data.coffee(), (420, 280), interpolation=cv2.INTER_AREA)
    sources = dict(zip(("First band", "Second band"), simulated_bands(photo), strict=True))
    save("low-light.jpg", with_fusions(sources, "low-light"))
