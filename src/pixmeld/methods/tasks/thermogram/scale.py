"""The colour scale: which temperature gets which place in the palette."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.radiometry import Calibration
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Statistics
from pixmeld.methods.steady import eased

LARGEST_READING = 1e10
"""Beyond any count of 32 bits."""

_KNOTS = 129
_SAMPLE_SIDE = 1024
"""In pixels: nearly all of a sensor's frame, so that no small hot spot is missed."""
_PERCENTILES = (0.2, 99.995)
"""The ends of the scale. An inspector looks for the hottest spot, so little of it is cut."""
_LEAST_SPAN = 2.0
"""In degrees. A narrower scale would show an even wall as the sensor's noise."""
_EQUALIZED = 0.55
"""The share of the palette that is dealt out by area. The rest goes by degrees, so that a hot
spot keeps colours of its own."""
_PLATEAU = 7.0
"""No temperature counts for more than this many times the mean area, or an even background would
take the palette for its noise."""
_COLD_REACH = (2.0, 10.0)
"""A degree far below the scene counts for less, or a patch of sky at −60 °C would take half the
palette. Far is as far as the hottest spot lies above, within these many interquartile ranges."""
_COLD_SHARE = 0.1
"""The least that such a degree counts for."""
_FOLLOWING = 0.1
"""How much of the way to its own scale a video frame goes from that of the frame before."""


@dataclass(frozen=True)
class ColorScale(Statistics):
    """The temperatures at even steps along the palette, and how finely the thermal frame sees."""

    readings: Array
    """Rising: degrees Celsius if `calibration` is known, otherwise the source's stored values."""
    calibration: Calibration | None
    zoom: float
    """Pixels of the output to one of the thermal sensor."""

    def steadied(self, previous: Self) -> Self:
        if (self.calibration is None) != (previous.calibration is None):
            return self
        return eased(previous, self, _FOLLOWING, "readings")

    def stored_ends(self) -> tuple[float, float]:
        """The stored values between which the colour changes."""
        ends = self.readings[[0, -1]]
        if self.calibration:
            counts = np.arange(1 << 16)
            degrees = self.calibration.celsius(counts)
            known = np.isfinite(degrees)
            ends = np.interp(ends, degrees[known], counts[known]) + np.array([-1, 1])
        return float(ends[0]), float(ends[1])

    def positions(self, stored: Array) -> Array:
        """The place in the palette, from 0 to 1, of each stored value."""
        readings = self.calibration.celsius(stored) if self.calibration else stored
        return np.nan_to_num(np.interp(readings, self.readings, np.linspace(0, 1, _KNOTS)))


def measure_scale(stack: Stack, thermal: int, low: float | None, high: float | None) -> ColorScale:
    """The scale for the source `thermal`: linear if `low` or `high` is given, else fitted to it."""
    radiometry, name = stack.sources[thermal].radiometry, stack.names[thermal]
    calibration = radiometry.calibration if radiometry else None
    [frame] = stack.select([thermal]).samples(_SAMPLE_SIDE)
    shown = frame.luma()[frame.coverage > 0] if frame.coverage is not None else frame.luma()
    black, white = stack.ranges[thermal]
    if not shown.size:
        raise PixmeldError(f"{name} has no value in any pixel of the picture")
    if max(abs(black), abs(white)) > LARGEST_READING:
        raise PixmeldError(
            f"{name} spans {black:.3g} to {white:.3g}, which cannot be temperatures or counts; "
            "mark pixels without a value as NaN"
        )
    share = shown.ravel().astype(float)
    values: Array = black * (1 - share) + white * share
    if calibration:
        degrees = calibration.celsius(values)
        if np.isnan(degrees).all():
            calibration = None
        else:
            values = degrees[np.isfinite(degrees)].astype(float)
    coldest, hottest = np.percentile(values, _PERCENTILES)
    # An even frame gets the middle of the palette.
    least = _LEAST_SPAN if calibration else 1e-4 * max(abs(coldest), abs(hottest)) or 1.0
    margin = max(0, least - (hottest - coldest)) / 2
    start = coldest - margin if low is None else low
    end = hottest + margin if high is None else high
    if start >= end:
        given = f"high={high:g}" if low is None else f"low={low:g}"
        raise PixmeldError(
            f"{name} spans {coldest:.5g} to {hottest:.5g}{' °C' * bool(calibration)}, "
            f"all of it beyond {given}; give both low and high"
        )
    readings = np.linspace(start, end, _KNOTS)
    if low is None and high is None and not margin:
        readings = _equalized(values, readings)
    messages = [f"{name} is in colour, so its brightness stood in for temperature"]
    return ColorScale(
        readings,
        calibration,
        _zoom(stack, thermal),
        messages=tuple(messages * stack.colored[thermal]),
    )


def _equalized(values: Array, even: Array) -> Array:
    """The `even` steps, drawn closer together where more of the picture lies."""
    lower, upper = np.percentile(values, [25, 75])
    reach = np.clip(even[-1] - lower, *np.multiply(_COLD_REACH, upper - lower))
    below = np.maximum(lower - even[1:], 0) / max(reach, (even[-1] - even[0]) / 8)
    steps = _redistributed(even, np.maximum(1 / (1 + below**2), _COLD_SHARE))
    # Smoothed, since a sudden change of slope would show as a contour.
    areas = np.convolve(np.histogram(values, steps)[0], np.hanning(_KNOTS // 14), "same")
    areas = np.minimum(areas, _PLATEAU * areas.mean()) + 1e-9
    return _redistributed(steps, _EQUALIZED * areas / areas.mean() + 1 - _EQUALIZED)


def _redistributed(steps: Array, weights: Array) -> Array:
    """As many steps again, of which each old interval gets a number in proportion to its weight."""
    totals = np.r_[0, np.cumsum(weights)]
    return np.asarray(np.interp(np.linspace(0, totals[-1], len(steps)), totals, steps))


def _zoom(stack: Stack, thermal: int) -> float:
    warp = stack.alignment and stack.alignment.warps[stack.positions[thermal]]
    return float(np.sqrt(abs(np.linalg.det(warp.matrix[:2, :2])))) if warp else 1.0
