"""Makes thermal.jpg from the samples."""

import warnings
from pathlib import Path

import cv2
import numpy as np

import pixmeld

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"


def panel(image, title):
    if image.dtype == np.uint16:
        image = (image >> 8).astype(np.uint8)
    image = np.dstack([image] * 3) if image.ndim == 2 else image
    image = cv2.resize(
        image, (480, 480 * len(image) // image.shape[1]), interpolation=cv2.INTER_AREA
    )
    bar = np.full((28, 480, 3), 255, np.uint8)
    cv2.putText(bar, title, (2, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (30, 30, 30), 1, cv2.LINE_AA)
    return np.pad(np.vstack([bar, image]), ((0, 4), (4, 4), (0, 0)), constant_values=255)


def save(name, panels):
    tiles = [panel(image, title) for title, image in panels.items()]
    pixmeld.write(HERE / name, np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])]), quality=85)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pixmeld.PixmeldWarning)
    pair = [pixmeld.read(EXAMPLES / "thermal" / name) for name in ("visible.jpg", "thermal.png")]
    save(
        "thermal.jpg",
        {
            "Visible": pair[0],
            "Thermal, stretched for display": cv2.normalize(
                pair[1], None, 0, 65535, cv2.NORM_MINMAX
            ),
            "multimodal": pixmeld.fuse(pair),
            "multimodal:tint=true": pixmeld.fuse(pair, "multimodal:tint=true"),
        },
    )
