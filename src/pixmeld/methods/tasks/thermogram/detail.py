"""What the photo lends a thermogram: sharper outlines, and edges to draw in."""

import math

import cv2
import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array, Floats

_LEAST_ZOOM = 1.5
"""A photo that is not this much finer than the thermal frame has no outline to lend."""
_LENS_BLUR, _WINDOW = 0.7, 1.5
"""σ in thermal pixels: of a thermal lens's blur, and of the window for comparing the two."""
_FAINTEST = 3 * GREY_LEVEL
"""A change in the photo that is fainter than this explains no change of temperature."""

_LINE, _SURROUND, _NEIGHBOURHOOD = 0.7, 1.7, 8.0
"""σ in line widths: of a line, of what it stands out from, and of what sets its contrast."""
_GRADIENT, _RUN = 1.0, 2.0
"""σ in line widths: of the smoothing before gradients, and of the run along which they agree."""
_SIDE_PER_LINE = 2000
"""Lines are one pixel wide up to this size of picture, and grow with it beyond."""
_NOISE_FLOOR = 3.0
"""An edge is this many times as steep as the photo's calmest quarter, which is taken for noise."""
_FAINTEST_SLOPE = (0.5 * GREY_LEVEL, 1.5 * GREY_LEVEL)
"""Per line width, the limits of that: above JPEG's blocks, and below a scene of texture alone."""
_CLEAR_EDGE = 3.5 * GREY_LEVEL
"""In even surroundings, detail of this height is drawn at about three quarters of full strength."""


def sharpened(thermal: Floats, photo: Floats, zoom: float) -> Floats:
    """`thermal` with the photo's fine outline wherever the two change together.

    The photo's detail is added with the local regression slope, as far as the regression fits. No
    pixel leaves the range of the temperatures around it, so no hot spot or halo is invented.

    Args:
        thermal: The thermal frame, enlarged to the photo's grid.
        photo: The photo's luminance.
        zoom: Pixels of that grid to one of the thermal sensor.
    """
    if zoom < _LEAST_ZOOM:
        return thermal
    height, width = thermal.shape
    size = math.ceil(width / zoom), math.ceil(height / zoom)

    def enlarged(plane: Array, interpolation: int = cv2.INTER_LINEAR) -> Array:
        return cv2.resize(plane, (width, height), interpolation=interpolation)

    heat, light = (cv2.resize(p, size, interpolation=cv2.INTER_AREA) for p in (thermal, photo))
    light = _blurred(light, _LENS_BLUR)
    # In double precision, since the variances are small differences of large sums.
    x, y = light.astype(float), heat.astype(float)
    mean_x, mean_y, xx, xy, yy = (_blurred(p, _WINDOW) for p in (x, y, x * x, x * y, y * y))
    var_x, cov = xx - mean_x**2 + _FAINTEST**2, xy - mean_x * mean_y
    explained = np.clip(cov**2 / (var_x * np.maximum(yy - mean_y**2, 1e-12)), 0, 1)
    result = enlarged(light, cv2.INTER_CUBIC)
    np.subtract(photo, result, out=result)
    result *= enlarged((explained**2 * cov / var_x).astype(np.float32))
    result += thermal
    around = np.ones((3, 3), np.uint8)
    np.maximum(result, np.minimum(enlarged(cv2.erode(heat, around)), thermal), out=result)
    np.minimum(result, np.maximum(enlarged(cv2.dilate(heat, around)), thermal), out=result)
    return result


def edge_lines(photo: Floats) -> Floats:
    """The photo's fine detail, from −1 (a dark line) to 1 (a light one), and 0 where it is even."""
    height, width = photo.shape
    step = max(1.0, max(height, width) / _SIDE_PER_LINE)
    if step > 1:
        size = math.ceil(width / step), math.ceil(height / step)
        photo = np.asarray(cv2.resize(photo, size, interpolation=cv2.INTER_AREA))
    detail = _blurred(photo, _LINE) - _blurred(photo, _SURROUND)
    # Gravel and foliage are all edges: there only the strongest are drawn.
    detail /= np.float32(_CLEAR_EDGE) + 2 * _blurred(np.abs(detail), _NEIGHBOURHOOD)
    detail *= _edge_likelihood(photo)
    if step > 1:
        detail = cv2.resize(detail, (width, height), interpolation=cv2.INTER_CUBIC)
    lines: Floats = np.tanh(detail, out=detail)
    return lines


def _edge_likelihood(photo: Floats) -> Array:
    """Near 1 where the gradients around a pixel share a direction, and 0 in noise."""
    smooth = _blurred(photo, _GRADIENT)
    dx, dy = (cv2.Sobel(smooth, cv2.CV_32F, x, 1 - x, scale=1 / 8) for x in (1, 0))
    # The difference of the structure tensor's eigenvalues.
    coherent = np.hypot(_blurred(dx * dx - dy * dy, _RUN), _blurred(2 * dx * dy, _RUN))
    noise = np.sqrt(np.quantile(coherent[::3, ::3], 0.25))
    floor = np.float32(np.clip(_NOISE_FLOOR * noise, *_FAINTEST_SLOPE))
    return np.asarray(np.square(coherent / (coherent + floor**2)))


def _blurred(plane: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(plane, (0, 0), sigma)
