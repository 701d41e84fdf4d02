"""Makes microscopy.jpg from a rendered fluorescence stack: filaments that climb through z."""

import cv2
import numpy as np
from thermal import HERE, panel

import pixmeld

SHAPE, SLICES = (360, 480), 12


def specimen(rng):
    """For each depth, what glows there in two channels."""
    planes = np.zeros((SLICES, 2, *SHAPE), np.float32)
    for _ in range(45):
        point, heading = rng.uniform(0, SHAPE[::-1]), rng.uniform(0, 2 * np.pi)
        for _ in range(50):
            heading += rng.normal(0, 0.12)
            start, point = point, point + 5 * np.array([np.cos(heading), np.sin(heading)])
            ends = [np.rint(end).astype(int).tolist() for end in (start, point)]
            cv2.line(planes[depth_at(start), 0], *ends, 1.0, 2)
    for centre in rng.uniform(0, SHAPE[::-1], (120, 2)):
        cv2.circle(planes[depth_at(centre), 1], centre.astype(int).tolist(), 3, 1.0, -1)
    return planes


def depth_at(point):
    return int(np.clip(point[0] / SHAPE[1] * SLICES, 0, SLICES - 1))


def slice_at(focus, planes, rng):
    green, magenta = (
        sum(
            cv2.GaussianBlur(plane[channel], (0, 0), 0.8 + 0.9 * abs(depth - focus))
            for depth, plane in enumerate(planes)
        )
        for channel in (0, 1)
    )
    counts = rng.poisson(np.dstack([magenta, green, magenta]) * 220 + 6)
    return counts.clip(0, 255).astype(np.uint8)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    planes = specimen(rng)
    stack = [slice_at(focus, planes, rng) for focus in range(SLICES)]
    panels = {
        "One of 12 slices": stack[2],
        "Maximum projection": np.max(stack, axis=0),
        "focus": pixmeld.fuse(stack, "focus"),
    }
    tiles = [panel(image, title) for title, image in panels.items()]
    pixmeld.write(HERE / "microscopy.jpg", np.hstack(tiles), quality=85)
