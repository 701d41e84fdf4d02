"""Draws a thermogram's legend: the palette as a bar, with round readings beside it."""

import math

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.methods.tasks.thermogram import palettes

_DIGITS_PER_SIDE = 80
"""A digit grows by one pixel for this many of the picture's size, the square root of its area."""
_SMALLEST_DIGIT = 8
"""In pixels. A picture without room for a legend of such digits gets none."""
_DRAWN_DIGIT = 64
"""In pixels. Text is drawn this large and then reduced, which smooths OpenCV's strokes."""
_BAR_HEIGHT, _TICK_SPACING = 30.0, 2.6
"""At most, and at least, in heights of a digit."""
_PANEL_OPACITY = 0.72
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw_legend(image: Floats, palette: str, readings: Array, unit: str) -> bool:
    """Draw at the right edge of an RGB `image`, and return whether there was room.

    Args:
        image: The picture on 0..1, which is changed.
        palette: One of `palettes.PALETTES`.
        readings: The rising values at even steps along the palette.
        unit: What to write above them, if anything.
    """
    height, width = image.shape[:2]
    digit = max(
        _SMALLEST_DIGIT, _SMALLEST_DIGIT // 2 + round(math.sqrt(height * width) / _DIGITS_PER_SIDE)
    )
    gap, heading = round(0.6 * digit), round(2.1 * digit) * bool(unit)
    bar_height = min(round(_BAR_HEIGHT * digit), height - heading - 4 * digit)
    if bar_height < 2 * _TICK_SPACING * digit:
        return False
    marks = ticks(readings, _TICK_SPACING * digit / bar_height)
    labels = [(position, _lettering(text, digit)) for position, text in marks]
    title = _lettering(unit, digit)
    label_width = max(title.shape[1] - digit, *(label.shape[1] for _, label in labels))
    panel_shape = bar_height + heading + 2 * digit, label_width + digit + 3 * gap
    if panel_shape[1] > width / 3:
        return False
    top, right = (height - panel_shape[0]) // 2, width - gap
    panel = image[top : top + panel_shape[0], right - panel_shape[1] : right]
    panel *= 1 - _PANEL_OPACITY * _rounded_box(panel_shape, gap)[..., None]

    bar_top, bar_left, line = heading + digit, label_width + 2 * gap, max(1, digit // 10)
    bar = panel[bar_top : bar_top + bar_height, bar_left : bar_left + digit]
    panel[bar_top - line : bar_top + bar_height + line, bar_left - line : -gap + line] = 0.75
    bar[...] = palettes.colors(palette, np.linspace(1, 0, bar_height))[:, None]
    for position, label in labels:
        row = bar_top + round((1 - position) * (bar_height - 1))
        panel[row - line // 2 : row - line // 2 + line, bar_left - gap // 2 : bar_left] = 0.75
        _write(panel, label, row, bar_left - gap)
    _write(panel, title, round(1.2 * digit), (panel_shape[1] + title.shape[1]) // 2)
    return True


def ticks(readings: Array, spacing: float) -> list[tuple[float, str]]:
    """The places, on 0..1, and texts of both ends and of the roundest readings that fit between."""
    low, high = float(readings[0]), float(readings[-1])
    magnitude = math.floor(math.log10(high - low))
    decimals = max(0, 2 - magnitude) if magnitude > 0 else 1 - magnitude
    marks = [(0.0, low), (1.0, high)]
    for step in 10.0**magnitude * np.array([10, 5, 1, 0.5, 0.1]):
        for value in np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step:
            place = float(np.interp(value, readings, np.linspace(0, 1, len(readings))))
            if all(abs(place - other) >= spacing for other, _ in marks):
                marks.append((place, value))
    # Adding zero turns −0.0 into 0.0.
    return [(place, f"{round(v, decimals) + 0.0:.{decimals}f}") for place, v in sorted(marks)]


def _lettering(text: str, digit: int) -> Array:
    """The ink of `text` on 0..1, twice as high as a digit. It may start with a degree sign."""
    size, stroke = _DRAWN_DIGIT, _DRAWN_DIGIT // 9
    scale = size / _digit_height(stroke)
    # OpenCV's fonts have no degree sign before version 5.
    letters, indent = text.removeprefix("°"), size // 2 * text.startswith("°")
    width = cv2.getTextSize(letters, _FONT, scale, stroke)[0][0] + indent + stroke
    ink = np.zeros((2 * size, width), np.uint8)
    cv2.putText(ink, letters, (indent, 3 * size // 2), _FONT, scale, (255,), stroke, cv2.LINE_AA)
    if indent:
        cv2.circle(ink, (size // 4, 11 * size // 16), size // 6, (255,), stroke, cv2.LINE_AA)
    reduced = math.ceil(width * digit / size), 2 * digit
    return cv2.resize(ink / np.float32(255), reduced, interpolation=cv2.INTER_AREA)


def _digit_height(stroke: int) -> float:
    """In pixels at a font scale of 1. It is measured, since OpenCV's versions differ in fonts."""
    ink = np.zeros((200, 200), np.uint8)
    cv2.putText(ink, "0", (20, 150), _FONT, 3, (255,), stroke)
    return cv2.boundingRect(ink)[3] / 3


def _write(panel: Floats, ink: Array, middle: int, right: int) -> None:
    top = middle - len(ink) // 2
    area = panel[top : top + len(ink), right - ink.shape[1] : right]
    area += (1 - area) * ink[: len(area), :, None]


def _rounded_box(shape: tuple[int, int], radius: int) -> Array:
    """1 inside a box of `shape` with rounded corners, and 0 outside."""
    y, x = (np.maximum(abs(np.arange(n) - (n - 1) / 2) - (n / 2 - radius), 0) for n in shape)
    return np.asarray(np.clip(radius + 0.5 - np.hypot(y[:, None], x), 0, 1), np.float32)
