"""Makes exposure.jpg: a rendered bracket through which a ball rolls, fused in three ways."""

from pathlib import Path

import cv2
import numpy as np
import skimage.data

import pixmeld

SIZE = 390, 260


def light(photo):
    return (cv2.resize(photo, SIZE, interpolation=cv2.INTER_AREA) / 255) ** 2.2


def frame(stops, ball_at):
    """A bright view above a table in the shade."""
    scene = light(skimage.data.coffee()) * 0.12
    scene[:110] = light(skimage.data.rocket())[90:200] * 12
    y, x = np.mgrid[: SIZE[1], : SIZE[0]]
    distance = np.hypot(x - ball_at, y - 215)
    shading = np.exp(-np.hypot(x - ball_at + 8, y - 205) / 22)[..., None]
    scene += np.clip(26 - distance, 0, 1)[..., None] * (shading * [0.03, 0.12, 0.25] - scene)
    return np.rint(255 * np.clip(scene * 2.0**stops, 0, 1) ** (1 / 2.2)).astype(np.uint8)


def panel(title, image):
    bar = np.full((28, SIZE[0], 3), 255, np.uint8)
    cv2.putText(bar, title, (2, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (30, 30, 30), 1, cv2.LINE_AA)
    return np.pad(np.vstack([bar, image]), ((0, 4), (4, 4), (0, 0)), constant_values=255)


if __name__ == "__main__":
    frames = {f"{stops:+} stops": frame(stops, 75 + 14 * stops) for stops in (-2, 0, 2)}
    methods = ("mertens", "exposure:deghost=false", "exposure")
    fused = {method: pixmeld.fuse(frames.values(), method) for method in methods}
    rows = [np.hstack([panel(*item) for item in row.items()]) for row in (frames, fused)]
    pixmeld.write(Path(__file__).with_suffix(".jpg"), np.vstack(rows), quality=85)
