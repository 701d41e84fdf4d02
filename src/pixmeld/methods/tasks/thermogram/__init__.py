"""The task method for inspectors: temperatures as colours, with the photo's edges drawn in."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Floats, Shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.frame import Frame
from pixmeld.core.messages import Note
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Stretch
from pixmeld.methods.tasks.multimodal.stretch import with_own_ranges
from pixmeld.methods.tasks.thermal_repair import repaired
from pixmeld.methods.tasks.thermal_source import find_thermal
from pixmeld.methods.tasks.thermogram import palettes
from pixmeld.methods.tasks.thermogram.detail import edge_lines, sharpened
from pixmeld.methods.tasks.thermogram.legend import draw_legend
from pixmeld.methods.tasks.thermogram.scale import LARGEST_READING, ColorScale, measure_scale

_ANY_READING = (-LARGEST_READING, LARGEST_READING)
_TABLE_STEPS = 1 << 14
"""Colours that are looked up: finer than a sensor's counts over any usual scale."""
_DIMMEST_WHITE = 32
"""In stored levels. A darker photo is mostly noise, and is brightened no further."""
_DARKEST, _LIGHTEST = 0.55, 0.33
"""How far the strongest line goes towards black or white."""


@dataclass(frozen=True)
class Thermogram(Method[ColorScale]):
    """Show the thermal frame in a palette, sharpened along the photo's edges and with them drawn.

    One temperature has one colour throughout the picture, apart from the lines themselves.
    """

    name = "thermogram"
    summary = "Thermal + photo for inspection: temperatures in a palette, with edges and a legend"
    is_task = True
    scene_kind = "multimodal"

    palette: str = option("iron", "The colours, from cold to hot", choices=palettes.PALETTES)
    low: float | None = option(
        None,
        "The cold end of the scale: °C if calibrated, else the stored value",
        within=_ANY_READING,
        kind=float,
    )
    high: float | None = option(
        None,
        "The hot end. With either end given, the scale is linear",
        within=_ANY_READING,
        kind=float,
    )
    edges: float = option(1.0, "How strongly the photo's edges are drawn", within=(0, 2))
    legend: bool = option(True, "Draw the scale at the right edge")
    thermal: int | None = option(
        None, "Which source is the thermal one, from 1", within=(1, 2), kind=int
    )

    def repair(self, stack: Stack, *, range_given: bool) -> Stack:
        stack = repaired(stack, [self.false_color_source(stack)])
        stack = stack if range_given else with_own_ranges(stack)
        # A palette's colours have 8 bits, whatever the sources' numbers were.
        return replace(stack, dtype=np.dtype(np.uint8), data_range=(0.0, 255.0))

    def resolve(self, stack: Stack) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise UsageError(f"low must be below high, not {self.low:g} and {self.high:g}")
        return replace(self, thermal=self.false_color_source(stack) + 1)

    def false_color_source(self, stack: Stack) -> int:
        if len(stack) != 2:
            raise PixmeldError(
                f"thermogram takes one thermal frame and one photo, not {len(stack)} sources; "
                "give two, or use multimodal"
            )
        for source in stack.sources:
            if source.header.channels not in (1, 3):
                raise PixmeldError(
                    f"thermogram needs grey or RGB sources, but {source.name} has "
                    f"{source.header.channels} bands"
                )
        return self.thermal - 1 if self.thermal else find_thermal(stack, "thermogram:thermal=2")

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(takes_color=True, paints=True, gaps="weighted")

    def measure_ranges(self, stack: Stack) -> Stretch:
        return Stretch()

    def measure(self, stack: Stack, *, in_tiles: bool) -> ColorScale:
        return measure_scale(stack, self.false_color_source(stack), self.low, self.high)

    def plan(self, shape: Shape) -> Plan[ColorScale]:
        return _ThermogramPlan(self)


class _ThermogramPlan(Plan[ColorScale]):
    def __init__(self, method: Thermogram) -> None:
        self._method = method

    def fuse(self, stack: Stack, statistics: ColorScale, *, want_map: bool) -> Fused:
        method, scale = self._method, statistics
        index = method.false_color_source(stack)
        thermal, photo = stack[index], stack[1 - index]
        light = _exposed(photo)
        black, white = stack.ranges[index]
        low, high = scale.stored_ends()
        # From here on, 0 and 1 are the ends of the scale.
        heat = thermal.luma() - np.float32((low - black) / (white - black))
        heat *= np.float32((white - black) / (high - low))
        heat = _where_seen(photo, sharpened(heat, light, scale.zoom), heat)
        lines = _where_seen(photo, edge_lines(light), np.float32(0)) if method.edges else None
        table = palettes.colors(
            method.palette, scale.positions(np.linspace(low, high, _TABLE_STEPS))
        )
        image = _painted(heat, table, lines, method.edges)
        source_map = np.full(stack.shape, index, np.float32) if want_map else None
        if thermal.coverage is not None:
            # The edge is hard, and the photo grey, so that no colour suggests a false temperature.
            unseen = thermal.coverage == 0
            image[unseen] = light[unseen, None]
            if source_map is not None:
                source_map[unseen] = 1 - index
        unit = "°C" if scale.calibration else "counts" if stack.sources[index].radiometry else ""
        if method.legend and not draw_legend(image, method.palette, scale.readings, unit):
            return Fused(image, source_map, (Note("the picture is too small for a legend"),))
        return Fused(image, source_map)


def _exposed(photo: Frame) -> Floats:
    """The photo's luminance, brightened if it was taken in the dark or has bits to spare."""
    luma = photo.luma()
    least = _DIMMEST_WHITE * (photo.gain if photo.pixels.dtype.kind == "u" else GREY_LEVEL)
    white = max(float(np.quantile(luma[::7, ::7], 0.995)), least)
    return luma / np.float32(2 * white) if white < 0.5 else luma


def _where_seen(photo: Frame, seen: Floats, unseen: Floats | np.float32) -> Floats:
    """`seen` as far as the photo reaches, fading to `unseen` beyond."""
    if photo.coverage is None:
        return seen
    mixed: Floats = unseen + photo.opacity() * (seen - unseen)
    return mixed


def _painted(heat: Floats, table: Floats, lines: Floats | None, strength: float) -> Floats:
    """The colour in `table` of each value of `heat` on 0..1, with `lines` drawn over it."""
    image = np.empty((*heat.shape, 3), np.float32)

    def paint(top: int, bottom: int) -> None:
        steps = np.clip(heat[top:bottom], 0, 1) * (len(table) - 1) + 0.5
        part = table.take(steps.astype(np.intp), 0, image[top:bottom], "clip")
        if lines is not None:
            line = lines[top:bottom] * np.float32(strength)
            lighter = np.clip(line * _LIGHTEST, 0, 1)
            darker = np.maximum(line * -_DARKEST, 0)
            # Weak channels darken most, or a line on yellow would be a muddy olive.
            part *= np.maximum((1 - lighter)[..., None] - darker[..., None] * (2 - part), 0)
            part += lighter[..., None]

    over_strips(paint, image.shape)
    return image
