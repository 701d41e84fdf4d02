"""What holds for a whole stack: its flicker, white, and the noise."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import GREY_LEVEL, Array, quantile
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Statistics
from pixmeld.methods.tasks.focus.detail import REACH, FocusMeasure, Tone
from pixmeld.methods.tasks.focus.rating import TOE

_BLOCK = 4 * REACH
_BLOCKS_ACROSS = 16
_FEWEST_BLOCKS = 6
_GAMMA = 2.2
_NOISE_FRAMES = 2
"""With one, whatever is sharp in it would pass for noise."""
_LEAST_NOISE = 0.01 * GREY_LEVEL**2
"""In detail, about what rounding to 8 bits leaves."""
_VISIBLE_GRAIN = 0.15 * GREY_LEVEL**2
"""In colour detail, about what noise of one grey level leaves. JPEG leaves far less."""
_LEAST_FLICKER = 0.004
"""A grey level at white."""


@dataclass(frozen=True)
class FocusStatistics(Statistics):
    """What holds for a whole focus stack. Levels are on 0..1."""

    order: tuple[int, ...]
    """The order in which to blend the frames: those that are already decoded come first."""
    gains: Array
    """Frames × channels: the factors that even out flicker."""
    white: float
    """The brightest luminance, hot pixels aside."""
    highest: float
    """The greatest value in any channel."""
    clip: float
    """The value at which the sensor clips."""
    noise: float
    """The focus measure that noise alone gives, with `white` as 1."""
    color_noise: float
    """The same for colour alone, unscaled; 0 if it is too faint to see."""
    steady_light: bool
    """Whether no frame is darker in places than defocus explains."""


class _Blocks(NamedTuple):
    """A frame's statistics in squares spread over it; NaN where it does not cover one."""

    means: Array
    """Blocks × channels."""
    light: Array
    """The same, but averaged in linear light."""
    detail: Array
    color_detail: Array
    """The part of the detail that is not in the luminance; only for frames rated at full size."""
    white: float
    """The brightest luminance, hot pixels aside."""
    highest: float
    """The greatest value in any channel."""


def survey_stack(
    stack: Stack, halvings: int, *, deflicker: bool, in_tiles: bool
) -> FocusStatistics:
    """Measure the previews; and noise, which they lack, in the most blurred frames at full size."""
    factor = sampling.preview_factor(stack.shape)

    def of_preview(index: int) -> _Blocks:
        level = max(0, halvings + 1 - factor.bit_length())
        side = _BLOCK << level
        raster = sampling.subsample(stack.sources[index].preview(), _BLOCKS_ACROSS * side, side)
        return _blocks(stack.frame_of(index, raster), FocusMeasure(level))

    def at_full_size(index: int) -> _Blocks:
        source, side = stack.sources[index], _BLOCK << halvings
        if not in_tiles:
            source.keep_until_loaded()
        raster = sampling.sample(source, _BLOCKS_ACROSS * side, side)
        return _blocks(stack.frame_of(index, raster), FocusMeasure(halvings))

    frames = parallel_map(of_preview, range(len(stack)), stage="Measuring", at_once=4)
    blurred, full_size = [], frames
    if factor > 1:
        sharpness = [np.nansum(np.sqrt(frame.detail)) for frame in frames]
        blurred = np.argsort(sharpness, kind="stable")[:_NOISE_FRAMES].tolist()
        full_size = parallel_map(at_full_size, blurred)

    notes = []
    white = max(frame.white for frame in (*frames, *full_size))
    white = white if white > 1e-12 else 1.0
    flicker = np.ones((len(stack), stack.channels), np.float32)
    if deflicker:
        flicker *= _flicker(frames, white)
    if change := float(abs(flicker - 1).max()):
        notes.append(f"evened out flicker of up to {change:.1%} in exposure or white balance")
    preview_noise, noise = (
        max(_quiet([frame.detail for frame in group]) / white**2, _LEAST_NOISE)
        for group in (frames, full_size)
    )
    shaded = _shaded(frames, flicker / white, preview_noise * white**2)
    if shaded is not None:
        notes.append(
            f"{stack.names[shaded]} is darker in places than defocus explains, "
            "so halos are suppressed less well"
        )
    # A level that several frames reach exactly is where the sensor clips: 4095, say.
    highest = max(frame.highest for frame in frames)
    clip = highest if sum(frame.highest == highest for frame in frames) > 1 else 1.0
    color_noise = _quiet([frame.color_detail for frame in full_size])
    return FocusStatistics(
        order=tuple(dict.fromkeys([*blurred, *range(len(stack))])),
        gains=flicker,
        white=white,
        highest=float(max(highest, *(frame.highest for frame in full_size))),
        clip=float(clip),
        noise=noise,
        color_noise=color_noise if color_noise > _VISIBLE_GRAIN * white**2 else 0.0,
        steady_light=shaded is None,
        messages=tuple(notes),
    )


def _blocks(frame: Frame, measure: FocusMeasure) -> _Blocks:
    step = 1 << measure.halvings
    values = replace(frame, pixels=frame.pixels[::step, ::step]).values()
    planes = np.clip(np.moveaxis(values, 2, 0), 0, 1, order="C")
    if frame.coverage is not None:
        planes[:, frame.coverage[::step, ::step] == 0] = np.nan
    means = np.array([_block_means(plane) for plane in planes]).T
    light = np.array([_block_means(plane**_GAMMA) for plane in planes]).T ** (1 / _GAMMA)
    measures = measure.measure(frame, Tone(), 1)
    # The blocks of a sample were not neighbours, so detail near their edges is false.
    detail = _block_means(measures.detail, REACH)
    detail[np.isnan(means[:, 0])] = np.nan
    color_detail = np.zeros_like(detail)
    if frame.channels > 1 and not measure.halvings:
        color_detail = detail - _block_means(measure.band(measures.trimmed_luma), REACH)
    highest = np.fmax.reduce(planes, axis=None, initial=0)
    return _Blocks(means, light, detail, color_detail, float(measures.trimmed_luma.max()), highest)


def _block_means(plane: Array, margin: int = 0) -> Array:
    """Of whole blocks, without their margins. A side shorter than a block is one block."""
    height, width = (min(_BLOCK, length) for length in plane.shape)
    rows, columns = plane.shape[0] // height, plane.shape[1] // width
    blocks = plane[: rows * height, : columns * width].reshape(rows, height, columns, width)
    if min(height, width) > 2 * margin > 0:
        blocks = blocks[:, margin:-margin, :, margin:-margin]
    means: Array = blocks.mean(axis=1).mean(axis=2).ravel()
    return means


def _flicker(frames: list[_Blocks], white: float) -> Array:
    """Frames × channels: the gains that take each frame to the median of all, or ones."""
    means, light = [frame.means for frame in frames], [frame.light for frame in frames]
    if len({values.shape for values in means}) > 1:
        means, light = ([v.mean(axis=1, keepdims=True) for v in kind] for kind in (means, light))
    by_channel = np.moveaxis(np.array([means, light]) / white, 3, 0)
    gains, certain = zip(*(_gains(*channel) for channel in by_channel), strict=True)
    # All channels or none, or matching would cast a colour.
    return np.transpose(gains) if any(certain) else np.ones(1)


def _gains(means: Array, light: Array) -> tuple[Array, bool]:
    """One channel's gains from frames × blocks, and whether some frame certainly needs its own."""
    # Not blocks that are clipped, or mostly noise, or whose light comes from a few specks.
    usable = ((light < 0.97) & (means > 0.03) & (means > 0.8 * light)).all(axis=0)
    count = np.count_nonzero(usable)
    if count < 3 * _FEWEST_BLOCKS:
        return np.ones(len(means)), False
    totals = np.log((light[:, ~np.isnan(light).any(axis=0)] ** _GAMMA).sum(axis=1)) / _GAMMA
    plain, linear = (np.log(values[:, usable]) for values in (means, light))
    kinds = plain, linear, totals, quantile(linear, 0.05, axis=1)
    plain, linear, totals, darkest = (quantile(values) - values for values in kinds)
    overall = quantile(linear, axis=1)
    residuals = abs(linear - overall[:, None])
    steadiest = np.argsort(residuals.max(axis=0), kind="stable")[: count // 3]
    shifts = quantile(linear[:, steadiest], axis=1)
    # Defocus moves light between blocks, and moves means by way of the tone curve. Only flicker
    # shifts all of these alike, and by more than three standard errors.
    estimates = np.sign(shifts) * [shifts, overall, quantile(plain, axis=1), totals, darkest]
    margin = 5.5 * quantile(residuals, axis=1) / np.sqrt(count)
    certain = bool((estimates.min(axis=0) > np.maximum(margin, _LEAST_FLICKER)).any())
    return np.where(abs(shifts) > _LEAST_FLICKER / 2, np.exp(shifts), 1), certain


def _shaded(frames: list[_Blocks], gains: Array, noise: float) -> int | None:
    """A frame that has lost light, to a shadow or a confocal pinhole, if there is one.

    Defocus only moves light: a frame that is darker where it is blurred is brighter elsewhere.
    """
    lumas = np.array([(f.means * g).mean(axis=1) for f, g in zip(frames, gains, strict=True)])
    details = np.nan_to_num([frame.detail for frame in frames], nan=-1)
    best = details.max(axis=0)
    # In a smooth block, the frame with the most detail may be one that a halo crosses.
    detailed = best > np.maximum(20 * noise, quantile(best, 0.95) / 30)
    ratios = (lumas + TOE) / (np.take_along_axis(lumas, details.argmax(axis=0)[None], 0) + TOE)
    darker = (ratios < 0.8) & (details < best / 10) & detailed
    gained = 3 * (ratios > 1.1).sum(axis=1)
    lost = darker.sum(axis=1) - gained
    # A sharp frame is also darker than the discs of defocused highlights. But those differ from
    # frame to frame: so the other frames must agree, or else most frames must have lost light.
    agreed = (abs(ratios - 1) < 0.1).sum(axis=0) >= 0.75 * (len(frames) - 1)
    lost_alone = (darker & agreed).sum(axis=1) - gained
    enough = max(_FEWEST_BLOCKS, np.count_nonzero(detailed) / 12)
    return int(lost.argmax()) if max(lost_alone.max(), quantile(lost)) >= enough else None


def _quiet(details: list[Array]) -> float:
    """The detail that noise leaves: in quiet blocks, each in the frame where it is most blurred."""
    least = np.fmin.reduce(details)
    # Clipped blocks have no noise.
    least = least[least > 0]
    return float(quantile(least, 0.25)) if least.size else 0.0
