"""Converts HDR video (ITU-R BT.2100: PQ and HLG) to the standard range of BT.709.

HDR's reference white of 203 cd/m² (ITU-R BT.2408) would land on white. A shoulder bends the last
stop below it, so that the highlights above it keep some shape.
"""

import functools

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats

TRANSFERS = {16: "PQ", 18: "HLG"}
"""By their codes in ITU-T H.273."""

_REFERENCE_WHITE, _HLG_PEAK, _PQ_PEAK = 203, 1000, 10_000
"""In cd/m²."""
_HLG_SYSTEM_GAMMA = 1.2
_DISPLAY_GAMMA = 2.4
_KNEE = 0.5
"""The light, as a share of white, up to which tones stay as they are."""
_BT2020_LUMINANCE = np.array([0.2627, 0.6780, 0.0593], np.float32)
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)


def to_standard_range(pixels: Array, transfer: str, *, wide_gamut: bool) -> Array:
    """16-bit RGB for an ordinary screen, from 16-bit RGB in a transfer of `TRANSFERS`."""
    light: Array = _light_by_code(transfer)[pixels]
    if transfer == "HLG":
        light *= ((light @ _BT2020_LUMINANCE) ** (_HLG_SYSTEM_GAMMA - 1))[..., None]
        light *= _HLG_PEAK / _REFERENCE_WHITE
    if wide_gamut:
        light = np.maximum(cv2.transform(light, _BT2020_TO_BT709), 0)
    # One gain for all channels keeps the hue.
    brightest = np.maximum(functools.reduce(np.maximum, cv2.split(light)), _KNEE)
    excess = brightest - _KNEE
    light *= ((_KNEE + excess / (1 + excess / (1 - _KNEE))) / brightest)[..., None]
    return np.asarray(cv2.pow(light, 1 / _DISPLAY_GAMMA) * 65535 + 0.5).astype(np.uint16)


@functools.cache
def _light_by_code(transfer: str) -> Floats:
    """For PQ the displayed light as a share of reference white; for HLG the scene's, on 0..1."""
    signal = np.linspace(0, 1, 65536)
    if transfer == "HLG":
        above_half = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, above_half).astype(np.float32)
    root = signal ** (1 / 78.84375)
    share = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610)
    return np.asarray(share * _PQ_PEAK / _REFERENCE_WHITE, np.float32)
