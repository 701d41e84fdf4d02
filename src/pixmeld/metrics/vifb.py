"""The convention of the VIFB and MEFB benchmarks, under which their tables come out.

They score red, green and blue separately and average, take natural logarithms in `mi`, and have
formulas of their own for `sf`, `rmse` and `psnr`.

Zhang, Ye and Xiao, "VIFB: a visible and infrared image fusion benchmark", 2020.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pixmeld.metrics.base import Metric, measure_of, measured_by
from pixmeld.metrics.picture import PEAK, Case, Picture, cached

TABLE = (
    *("ag", "cross_entropy", "ei", "entropy", "mi", "psnr", "qabf"),
    *("qcb", "qcv", "rmse", "sf", "ssim", "std"),
)
"""The columns of VIFB's table."""

_Measure = Callable[[Case], float]


def adapted(metrics: Mapping[str, Metric], has_reference: bool) -> dict[str, Metric]:
    """`metrics` as the benchmarks compute them. Without a reference, errors are of the sources."""
    changed: dict[str, _Measure] = {
        name: partial(_by_channel, measure_of(one))
        for name, one in metrics.items()
        # MEFB takes this one on the luminance.
        if one.needs != "reference" and name != "mef_ssim"
    }
    bits = changed["mi"]
    changed |= {"mi": lambda case: math.log(2) * bits(case), "sf": _spatial_frequency}
    changed["source_psnr"] = partial(_by_channel, _psnr)
    found = {**metrics, **{name: measured_by(metrics[name], changed[name]) for name in changed}}
    if not has_reference:
        of_sources = {"psnr": changed["source_psnr"], "ssim": changed["source_ssim"]}
        for name, measure in (of_sources | {"rmse": partial(_by_channel, _rmse)}).items():
            found[name] = measured_by(replace(metrics[name], needs="sources"), measure)
    return found


@cached
def _channel_cases(case: Case) -> list[Case]:
    def channel(picture: Picture, index: int) -> Picture:
        pixels = picture.frame.pixels
        if pixels.shape[2] == 1:
            return picture
        one = np.ascontiguousarray(pixels[..., index % pixels.shape[2], None])
        return replace(picture, frame=replace(picture.frame, pixels=one))

    # A grey result is scored against the luminance of a coloured source.
    if case.fused.frame.channels == 1:
        return [case]
    return [
        Case(channel(case.fused, i), tuple(channel(source, i) for source in case.sources), None)
        for i in range(case.fused.frame.channels)
    ]


def _by_channel(measure: _Measure, case: Case) -> float:
    return float(np.mean([measure(each) for each in _channel_cases(case)]))


def _spatial_frequency(case: Case) -> float:
    """Of the channels laid side by side, seams included."""
    wide = np.hstack(list(np.moveaxis(case.fused.channels(), 2, 0))).astype(float)
    return math.sqrt(sum(np.square(np.diff(wide, axis=axis)).sum() for axis in (0, 1)) / wide.size)


def _rmse(case: Case) -> float:
    """The root is taken before the division by the number of pixels."""
    fused = case.fused.grey().astype(float)
    roots = [np.sqrt(np.square(fused - source.grey()).sum()) for source in case.sources]
    return float(np.mean(roots) / fused.size)


def _psnr(case: Case) -> float:
    return 10 * math.log10(PEAK**2 / error) if (error := _rmse(case)) else math.inf
