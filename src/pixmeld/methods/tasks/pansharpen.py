"""Pansharpening by gains that follow the ground, with each band's own blur.

A band is `up(M - g P') + up(g) P`, where P' is the pan as the band's sensor would see it. The
gain g is fitted one scale down, where both are known: first over the whole scene, as a constant
plus a multiple of the band's ratio to the pan, and then locally as far as the detail there allows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Statistics
from pixmeld.methods.sharpening.bands import Band, PanScene, band_count, survey
from pixmeld.methods.sharpening.base import MTF_HELP, MTF_LIMITS, Injection, Sharpening

_MTF_CHOICES = (0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
"""Sensors have 0.2 to 0.35. Products that their vendor has sharpened reach 0.7."""
_USUAL_MTF = 0.3
_FEWEST_PIXELS = 256
"""Fewer coarse pixels tell neither the blur nor whether the pan fits the bands."""
_DETAIL_SIGMA, _DETAIL_SIDE = 0.85, 5
"""In coarse pixels. What this blur removes is the finest detail that a band has."""
_WINDOW_SIGMA, _WINDOW_SIDE = 1.3, 7
"""In coarse pixels, of the window in which local gains are fitted."""
_PRIOR_WEIGHT = 0.25
"""The scene's gain counts as much as a window with this share of the pan's mean detail energy."""
_OUTLIERS = 0.002
"""The share of pixels that may lie below the haze, or above the greatest ratio."""
_HAZE_MARGIN = 0.1
"""In standard deviations of the pan. Keeps the ratio to it finite in the deepest shadow."""
_KNEE = 0.75
"""Values are compressed below this share of the darkest of the 3×3 coarse pixels around them."""
_CRISP_MTF, _RESTORATION = 0.55, 2.0
"""Detail that the pan lacks is raised by the second times what a band's MTF lacks of the first.
In a crisper band, that would only raise colour noise."""
_LEAST_CORRELATION = 0.3
"""Between the details of the pan and its likest band. Registered scenes have over 0.8."""
_COLLAR_REACH = 15
"""In coarse pixels: the side of a square that holds every filter which a collar's edge disturbs."""
_LEAST_CLEAR = 0.1
"""The least share of the pixels outside the areas of zeros that must be left to fit."""
_TINY = 1e-30


class _Haze(NamedTuple):
    """The darkest levels, above which a band and the pan are in proportion."""

    band: float = 0.0
    pan: float = 0.0
    margin: float = 1.0
    greatest_ratio: float = np.inf

    def ratio(self, band: Floats, pan: Floats) -> Floats:
        ratio: Floats = np.maximum(band - self.band, 0)
        ratio /= np.maximum(pan - (self.pan - self.margin), self.margin)
        return np.minimum(ratio, self.greatest_ratio, out=ratio)


class _BandFit(NamedTuple):
    """What the whole scene tells of one band. The defaults inject nothing."""

    mtf: float = _USUAL_MTF
    haze: _Haze = _Haze()
    constant: float = 0.0
    slope: float = 0.0
    """The scene's gain is `constant` + `slope` × the ratio above the haze."""
    pan_energy: float = np.inf
    """The mean square of the reduced pan's detail."""
    correlation: float | None = None
    """Of the band's detail with the pan's, if there is enough of both to tell."""


@dataclass(frozen=True)
class BandFits(Statistics):
    """What the whole scene tells of each band."""

    bands: tuple[_BandFit, ...]


@dataclass(frozen=True)
class Pansharpen(Sharpening[BandFits]):
    """Sharpens each band by itself, in its own units, and keeps its shadows above zero."""

    name = "pansharpen"
    summary = "A panchromatic band and coarser ones: sharp bands in their own units"
    is_task = True

    mtf: float | None = option(None, MTF_HELP, within=MTF_LIMITS, kind=float)

    def measure(self, stack: Stack, *, in_tiles: bool) -> BandFits:
        choices = (self.mtf,) if self.mtf else _MTF_CHOICES
        count = band_count(stack)
        samples: list[list[Array]] = [[] for _ in range(count)]
        pan_samples: list[list[Array]] = [[] for _ in range(count)]
        for scene, numbers in survey(stack):
            shared: dict[object, Array] = {}
            for number in numbers:
                band = scene.bands[number]
                paired = _clear_of_collar(scene, band, choices[-1])
                key = band.grid, paired.shape, paired.tobytes(), id(band.valid)
                if key not in shared:
                    pans = (scene.reduced_pan(band, mtf)[0] for mtf in choices)
                    shared[key] = np.array([_scales(pan, paired) for pan in pans])
                samples[number].append(_scales(band.values, paired))
                pan_samples[number].append(shared[key])

        def fit_band(number: int) -> _BandFit:
            if not samples[number]:
                return _BandFit()
            own, pans = (np.concatenate(each[number], -1) for each in (samples, pan_samples))
            return _fit(own, pans, choices)

        fits = tuple(parallel_map(fit_band, range(count), at_once=4))
        found = [abs(fit.correlation) for fit in fits if fit.correlation is not None]
        if found and max(found) < _LEAST_CORRELATION:
            doubt = (
                f"the detail of {stack.names[0]} hardly matches that of any band, so little is "
                "sharpened; check that they show the same ground and are registered"
            )
            return BandFits(fits, messages=(doubt,))
        return BandFits(fits)

    def injections(self, scene: PanScene, statistics: BandFits) -> list[Injection]:
        pairs = zip(scene.bands, statistics.bands, strict=True)
        work = [(band, fit, *scene.reduced_pan(band, fit.mtf)) for band, fit in pairs]
        return parallel_map(lambda arguments: _injection(*arguments), work)


def _clear_of_collar(scene: PanScene, band: Band, mtf: float) -> Array:
    """The pixels to fit: those with data that are not near an area of zeros.

    Older products fill their collar with zeros without saying so. Its edge would outweigh all
    real detail.
    """
    paired = scene.paired(band)
    zeros = ((band.values == 0) | (scene.reduced_pan(band, mtf)[0] == 0)).astype(np.uint8)
    areas = cv2.erode(zeros, np.ones((3, 3), np.uint8))
    clear: Array = paired & (cv2.dilate(areas, np.ones((_COLLAR_REACH,) * 2, np.uint8)) == 0)
    # Zeros strewn all over are data, such as the shadows of a dark picture.
    return clear if clear.sum() >= _LEAST_CLEAR * np.sum(paired & (areas == 0)) else paired


def _blur(plane: Floats, sigma: float, side: int) -> Floats:
    blurred = cv2.GaussianBlur(plane, (side, side), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, np.float32)


def _detail(plane: Floats) -> Floats:
    return plane - _blur(plane, _DETAIL_SIGMA, _DETAIL_SIDE)


def _scales(plane: Floats, where: Array) -> Array:
    """Four rows: the values, their detail, the finest part of that, and the part that is left."""
    detail = _detail(plane)
    finest = _detail(detail)
    return np.array([each[where] for each in (plane, detail, finest, detail - finest)])


def _crispness(scales: Array) -> Array:
    """The logarithm of the finest detail's strength over the coarser's. No gain changes it."""
    strengths = np.abs(scales[..., 2:, :]).mean(axis=-1, dtype=float) + _TINY
    return np.asarray(np.log(strengths[..., 0] / strengths[..., 1]))


def _ranked(values: Array, share: float) -> float:
    """The value that this share of the others lies below."""
    place = round(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def _fit(band: Array, pans: Array, choices: tuple[float, ...]) -> _BandFit:
    """From the `_scales` of a band, and those of the pan as reduced with each MTF in `choices`."""
    if band.shape[1] == 0 or np.ptp(pans[0, 0]) <= 1e-5 * np.abs(pans[0, 0]).max():
        return _BandFit()
    is_enough = band.shape[1] >= _FEWEST_PIXELS and np.ptp(band[0]) > 1e-5 * np.abs(band[0]).max()
    misfits = _crispness(pans) - _crispness(band) if is_enough else np.subtract(choices, _USUAL_MTF)
    best = int(np.abs(misfits).argmin())
    values, pan = band[0], pans[best, 0]
    detail, pan_detail = band[1].astype(float), pans[best, 1].astype(float)

    darkest = (_ranked(each, _OUTLIERS) for each in (values, pan))
    haze = _Haze(*darkest)._replace(margin=_HAZE_MARGIN * float(pan.std(dtype=float)) + _TINY)
    greatest = _ranked(haze.ratio(values, pan), 1 - _OUTLIERS)
    haze = haze._replace(greatest_ratio=greatest)
    # With the ratio brought to 0..1, so that the two terms are comparable in any units.
    scale = greatest or 1.0
    terms = np.array([pan_detail, pan_detail * haze.ratio(values, pan) / scale])
    constant, slope = np.linalg.lstsq(terms @ terms.T, terms @ detail, rcond=1e-6)[0].tolist()
    energy = float(np.mean(pan_detail**2)) + _TINY
    correlation = np.mean(detail * pan_detail) / np.sqrt(energy * np.mean(detail**2) + _TINY**2)
    return _BandFit(
        choices[best], haze, constant, slope / scale, energy, correlation if is_enough else None
    )


def _injection(band: Band, fit: _BandFit, pan: Floats, valid: Array | None) -> Injection:
    """`pan` is reduced to the band's grid, and `valid` says where both have data."""
    values = band.values
    detail, pan_detail = _detail(values), _detail(pan)
    if valid is not None:
        detail *= valid
        pan_detail *= valid
    gain = fit.haze.ratio(values, pan)
    gain *= fit.slope
    gain += fit.constant
    # Ridge regression in a window, of what the scene's gain leaves unexplained.
    covariance = _blur((detail - gain * pan_detail) * pan_detail, _WINDOW_SIGMA, _WINDOW_SIDE)
    energy = _blur(pan_detail * pan_detail, _WINDOW_SIGMA, _WINDOW_SIDE)
    energy += _PRIOR_WEIGHT * fit.pan_energy
    gain += np.divide(covariance, energy, out=covariance)

    base = values - gain * pan
    if fit.mtf < _CRISP_MTF:
        detail -= gain * pan_detail
        base += _RESTORATION * (_CRISP_MTF - fit.mtf) * detail
    darkest = np.asarray(cv2.erode(values, np.ones((3, 3), np.uint8)), np.float32)
    darkest -= (1 - _KNEE) * np.abs(darkest)
    return Injection(base, gain, darkest)
