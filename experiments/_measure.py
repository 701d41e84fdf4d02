"""Scenes with a known answer, and the scores of a method on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from skimage import data

import pixmeld
from experiments._page import grey
from pixmeld import metrics


@dataclass(frozen=True)
class Scene:
    sources: list[np.ndarray]
    reference: np.ndarray | None = None


def scores(method: str | Callable, cases: Sequence[Scene], names: Sequence[str]) -> np.ndarray:
    """A row for each scene, and a column for each metric.

    Args:
        method: A method string, or a function from the sources to their fusion.
        cases: The scenes.
        names: The metrics.
    """
    rows = []
    for scene in cases:
        fused = method(scene.sources) if callable(method) else pixmeld.fuse(scene.sources, method)
        found = metrics.score(fused, scene.sources, metrics=names, reference=scene.reference)
        rows.append([found[name] for name in names])
    return np.array(rows)


def photographs() -> list[np.ndarray]:
    """Four of scikit-image's freely licensed photographs, in grey."""
    return [grey(load()) for load in (data.camera, data.astronaut, data.coffee, data.chelsea)]


def half_blurred(picture: np.ndarray) -> Scene:
    """One source is blurred on the left half, and the other on the right, with σ = 3."""
    blurred = cv2.GaussianBlur(picture, (0, 0), 3)
    left = np.arange(picture.shape[1]) < picture.shape[1] // 2
    return Scene([np.where(left, blurred, picture), np.where(left, picture, blurred)], picture)
