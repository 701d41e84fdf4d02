"""What multimodal fusion does because a source is thermal. See docs/thermal.md for the why.

Cold says little: sky, glass and a black border are all dark. Warm says much if it is a thing, and
little if it is a whole road. Values are on 0..1.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from pixmeld._native import sensors
from pixmeld.core.arrays import GREY_LEVEL, Array, Floats
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Fused
from pixmeld.methods.tasks.multimodal.statistics import Heat, SensorStatistics
from pixmeld.transforms.pyramid import expanded

_WHOLLY_COLD, _PARTLY_COLD = 0.7, 1.05
"""As shares of `Heat.cold`: between them a thermal frame regains its say, without a contour."""
_LEAST_GAP, _GAP_SLOPE, _MOST_GAP = 0.03, 3, 0.35
"""How much brighter another source must be to replace a cold one wholly: the least where that is
black, and more by the slope times its value, up to the most. A dim photo then keeps out a black
border, while a dark car keeps its thermal detail."""
_AREA_LIFT = 0.6
"""How far a warm area may brighten a black photo. It falls with the square of the room below white,
so that a daylit road keeps its markings."""
_SURROUND = 5
"""In pixels, one level beyond the broad one: a fifth of the picture, so wider than a person."""
_AREA = 5
"""In the same pixels: what is warm throughout a square of this side is an area, not a thing."""
_TARGET_HEAT = (0.3, 0.55)
"""Of the way from the usual value to the hottest: where a thing begins to be a target, and is."""
_TARGET_CONTRAST = (8 * GREY_LEVEL, 34 * GREY_LEVEL)
"""The same, for how much warmer it is than its surround."""
_FULL_SPREAD = 64 * GREY_LEVEL
"""From usual to hottest. A flatter thermal frame needs less contrast, in proportion."""
_LEAST_BRIGHTENING = 0.12
"""Of the way to white. A target must hold its own against the photo's texture within it."""
_ORANGE = (1.0, 0.35, 0.0)
_TINT_HEAT = (1 / 3, 5 / 6)
"""Of the way from the usual value to the hottest: where the tint sets in, and is opaque."""
_TINT_LUMA, _TINT_PULL = 0.55, 0.5
"""Only mid-tones have room for a strong colour, so the tint pulls luminance half way to one."""


def raise_cold(
    planes: Floats,
    rival: Floats | None,
    coverages: Sequence[Array | None],
    statistics: SensorStatistics,
    mask: Array,
    rows: slice,
) -> None:
    """Flatten, in place, what is cold in a thermal plane and brighter in `rival`.

    That is by default the brightest plane. The edge of a cold sky is then no longer the strongest
    in the picture. `mask` gets 255 where the brightest plane should stand alone, all in `rows`.
    """
    thermal = np.flatnonzero(statistics.shows_cold).tolist()
    for index in thermal:
        weight, cold = min(statistics.shows_cold[index], 1), statistics.heat_of(index).cold
        levels = cold, _WHOLLY_COLD * cold, _PARTLY_COLD * cold
        settings = [float(v) for v in (weight, *levels, _LEAST_GAP, _GAP_SLOPE, _MOST_GAP)]
        arguments = planes, index, rival, coverages[index], settings, index == thermal[0], mask
        sensors.raise_cold(*arguments, rows.start, rows.stop)


def keep_areas(image: Floats, planes: Floats, statistics: SensorStatistics) -> None:
    """Keep a broad level of the result, in place, at the photo's brightness or a little above."""
    weights = statistics.shows_cold
    lowered, raised = np.zeros((2, *image.shape), np.float32)
    for index in np.flatnonzero(weights).tolist():
        photo = brightest_but(planes, index)
        excess = image - photo - _AREA_LIFT * (1 - photo) ** 2
        # Of two sources that may each be the thermal one, neither limits the other.
        certainty = max(weights[index] - np.delete(weights, index).max(), 0)
        np.maximum(lowered, float(certainty) * excess, out=lowered)
        np.maximum(raised, float(weights[index]) * (photo - image), out=raised)
    image += raised - lowered


def target_lift(
    image: Floats,
    thermal: Floats,
    coarse: Floats,
    coarse_photo: Floats,
    heat: Heat,
    independence: float,
) -> Floats:
    """What to add to a level of the result, for warm targets to be at least as bright as they are.

    Args:
        image: The level of the result.
        thermal: The same level of the thermal source.
        coarse: The thermal source, one level beyond the broad one.
        coarse_photo: That level of the brightest other source.
        heat: The thermal source's landmarks.
        independence: How little the sources have in common. Identical ones get no lift.
    """
    surround, photo = (cv2.medianBlur(plane, _SURROUND) for plane in (coarse, coarse_photo))
    # A warm area reaches a little past its blurred edge, or its rim would glow as a target.
    areas = cv2.erode(coarse, np.ones((_AREA, _AREA)))
    surround = np.maximum(surround, cv2.dilate(areas, np.ones((_AREA + 2, _AREA + 2))))
    # On a brighter surround than its own, a target goes as much of the way to white as that did.
    brightening = np.maximum(photo - surround, 0) / (1 + GREY_LEVEL - surround)
    brightening = np.maximum(brightening, _LEAST_BRIGHTENING * independence)
    maps = (expanded(m, image.shape) for m in (np.minimum(surround, heat.background), brightening))
    scale = min((heat.hottest - heat.usual) / _FULL_SPREAD, 1.0)
    settings = [*_between(heat, _TARGET_HEAT), *(scale * limit for limit in _TARGET_CONTRAST)]
    lift = np.empty_like(image)
    over_strips(sensors.target_lift, image.shape, image, thermal, *maps, settings, lift)
    return lift


def targets_from(heat: Heat) -> float:
    """The least value that can belong to a warm target."""
    return _between(heat, _TARGET_HEAT)[0]


def tinted(image: Floats, thermal: Floats, opacity: Floats | None, heat: Heat) -> Fused:
    """`image`, to be painted orange where `thermal` is warm, as far as `opacity` covers it."""
    # The photo stands in beyond the thermal view, and its bright sky is not heat.
    shown = thermal if opacity is None else thermal * (opacity > 0)
    start, end = _between(heat, _TINT_HEAT)
    ramp = np.clip((cv2.GaussianBlur(shown, (5, 5), 0) - start) / (end - start), 0, 1)
    paint = np.asarray(ramp * ramp * (3 - 2 * ramp) * (1 if opacity is None else opacity), "f4")
    luma = image + _TINT_PULL * paint * (_TINT_LUMA - image)
    return Fused(np.asarray(luma, np.float32), tint=(_ORANGE, paint))


def brightest_but(planes: Floats, index: int) -> Floats:
    """The greatest value at each pixel of all the planes but one."""
    brightest: Floats = np.delete(planes, index, axis=0).max(axis=0)
    return brightest


def _between(heat: Heat, shares: tuple[float, float]) -> list[float]:
    return [heat.usual + share * (heat.hottest - heat.usual) for share in shares]
