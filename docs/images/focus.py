"""Makes before-after.jpg and the pictures of the focus guide."""

import sys
from pathlib import Path

import cv2
import numpy as np

import pixmeld

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
sys.path.append(str(EXAMPLES))
import render  # noqa: E402


def save(name, panels):
    """Side by side and pixel for pixel, each under its title."""
    tiles = []
    for title, image in panels.items():
        tile = np.pad(image, ((28, 4), (4, 4), (0, 0)), constant_values=255)
        cv2.putText(tile, title, (4, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (30,) * 3, 1, cv2.LINE_AA)
        tiles.append(tile)
    pixmeld.write(HERE / name, np.hstack(tiles), quality=85)


def halved(image):
    return cv2.resize(image, None, None, 0.5, 0.5, cv2.INTER_AREA)


if __name__ == "__main__":
    paths = sorted((EXAMPLES / "focus").iterdir())
    result = pixmeld.explain(pixmeld.align(paths), "focus")
    near = pixmeld.read(paths[0])
    save(
        "before-after.jpg",
        {"One of five frames": pixmeld.read(paths[1]), "pixmeld fuse": result.image},
    )

    depth = cv2.applyColorMap(np.uint8(25 + result.source_map * 205 / 4), cv2.COLORMAP_TURBO)
    confidence = np.dstack([np.uint8(255 * result.confidence)] * 3)
    panels = {"First frame": near, "Source map": depth[..., ::-1], "Confidence": confidence}
    save("focus-map.jpg", {title: halved(image) for title, image in panels.items()})

    rng = np.random.default_rng(1000)
    frames, _ = render.stack(render.random_scene("glints", (400, 400), rng), 10, 12, rng)
    panels = {"One of ten frames": frames[2]}
    panels |= {method: pixmeld.fuse(frames, method) for method in ("laplacian-pyramid", "focus")}
    save("focus-halos.jpg", {title: image[50:350, 50:350] for title, image in panels.items()})
