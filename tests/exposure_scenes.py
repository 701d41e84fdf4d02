"""Made-up brackets: a room with a window, a passer-by, and several distances of focus."""

import cv2
import numpy as np
import skimage.data

SIDE = 256


def light(photo, size=(SIDE, SIDE)):
    return (cv2.resize(photo, size, interpolation=cv2.INTER_AREA) / np.float32(255)) ** 2.2 + 0.02


def shot(radiance, stops):
    return np.rint(255 * np.clip(radiance * 2.0**stops, 0, 1) ** (1 / 2.2)).astype(np.uint8)


def bracket(radiance, stops=(-2, 0, 2)):
    return [shot(radiance, stop) for stop in stops]


def room(size=(SIDE, SIDE)):
    """Dim, with a window in the upper right that is sixteen times as bright."""
    radiance = light(skimage.data.immunohistochemistry(), size) * 0.2
    window = np.s_[size[1] // 8 : size[1] // 2, size[0] // 2 : size[0] * 7 // 8]
    radiance[window] = light(skimage.data.immunohistochemistry()[::-1], size)[window] * 3.2
    return radiance


def with_walker(radiance, left, top=150, brightness=0.12):
    """With a figure of 30 × 70 pixels, whose left edge may lie beyond the picture's."""
    figure = light(skimage.data.astronaut()[:280, 160:280], (30, 70)) * [2, 1, 0.3] * brightness
    turned = np.roll(radiance, -left, axis=1)
    turned[top : top + 70, :30] = figure
    return np.roll(turned, left, axis=1)


def distances(radiance, count):
    """The scene as each of `count` focus settings sees it: sharp in one upright strip."""
    strip = np.arange(radiance.shape[1])[:, None] * count // radiance.shape[1]
    blurred = cv2.GaussianBlur(radiance, (0, 0), 2.5)
    return [np.where(strip == index, radiance, blurred) for index in range(count)]
