"""What holds for a whole stack: its flicker, white and noise, and the guide."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import GREY_LEVEL, Array, Floats, quantile
from pixmeld.core.frame import Frame
from pixmeld.core.messages import Note
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Statistics
from pixmeld.methods.tasks.focus.constants import Constants
from pixmeld.methods.tasks.focus.detail import REACH, FocusMeasure, Tone
from pixmeld.methods.tasks.focus.flicker import GAMMA, find_flicker
from pixmeld.methods.tasks.focus.guide import Guide, make_guide
from pixmeld.methods.tasks.focus.rating import COARSEST_GUIDE
from pixmeld.methods.tasks.focus.regions import preview_level, source_level

_BLOCK = 4 * REACH
_BLOCKS_ACROSS = 16
_NOISE_FRAMES = 2
"""With one, whatever is sharp in it would pass for noise."""
_LEAST_NOISE = 0.01 * GREY_LEVEL**2
"""In detail, about what rounding to 8 bits leaves."""
_VISIBLE_GRAIN = 0.15 * GREY_LEVEL**2
"""In colour detail, about what noise of one grey level leaves. JPEG leaves far less."""


@dataclass(frozen=True)
class FocusStatistics(Statistics):
    """What holds for a whole focus stack. Levels are on 0..1."""

    order: tuple[int, ...]
    """The order in which to blend the frames. Those that are already decoded come first, and then
    the sharpest, beside which much of the others needs no mixing."""
    tones: tuple[Tone, ...]
    """How to read each frame."""
    highest: float
    """The greatest value in any channel."""
    noise: float
    """The focus measure that noise alone gives, with white as 1."""
    color_noise: float
    """The same for colour alone, unscaled; 0 if it is too faint to see."""
    guide: Guide | None
    """`None` if the previews are too small beside the rated level to say anything of it."""

    def matched(self, index: int, values: Floats) -> Floats:
        return self.tones[index].matched(values)


class _Blocks(NamedTuple):
    """A frame's statistics in squares spread over it; NaN where it does not cover one."""

    means: Array
    """Blocks × channels."""
    light: Array
    """The same, but averaged in linear light."""
    spread: Array
    """The standard deviation of the grey values."""
    detail: Array
    color_detail: Array
    """The part of the detail that is not in the luminance; only for frames rated at full size."""
    white: float
    """The brightest grey value, hot pixels aside."""
    highest: float
    """The greatest value in any channel."""


def survey_stack(
    stack: Stack, halvings: int, constants: Constants, *, deflicker: bool, in_tiles: bool
) -> FocusStatistics:
    """Measure the previews; and noise, which they lack, in the most blurred frames at full size."""
    level = preview_level(stack.shape)

    def of_preview(index: int) -> _Blocks:
        measure = FocusMeasure(max(0, halvings - level))
        side = _BLOCK << measure.halvings
        raster = sampling.subsample(stack.sources[index].preview(), _BLOCKS_ACROSS * side, side)
        return _blocks(stack.frame_of(index, raster), measure, with_color=not halvings)

    def at_full_size(index: int) -> _Blocks:
        source, side = stack.sources[index], _BLOCK << halvings
        if not in_tiles:
            source.keep_until_loaded()
        raster = sampling.sample(source, _BLOCKS_ACROSS * side, side)
        frame = stack.frame_of(index, raster)
        return _blocks(frame, FocusMeasure(halvings), with_color=not halvings)

    frames = parallel_map(of_preview, range(len(stack)), stage="Measuring", at_once=4)
    sharpness = [np.nansum(np.sqrt(frame.detail)) for frame in frames]
    ranked = np.argsort(sharpness, kind="stable").tolist()
    blurred = ranked[:_NOISE_FRAMES] if level else []
    full_size = parallel_map(at_full_size, blurred) or frames

    white = max(frame.white for frame in (*frames, *full_size))
    white = white if white > 1e-12 else 1.0
    # A level that several frames reach exactly is where the sensor clips: 4095, say.
    highest = max(frame.highest for frame in frames)
    clip = highest if sum(frame.highest == highest for frame in frames) > 1 else 1.0
    tones, notes = _tones(frames, Tone(white, float(clip) or 1.0), stack.channels, deflicker)
    preview_noise, noise = (
        max(_quiet([frame.detail for frame in group]) / white**2, _LEAST_NOISE)
        for group in (frames, full_size)
    )
    color_noise = _quiet([frame.color_detail for frame in full_size])
    guide = None
    if source_level(stack) + 1 <= halvings + COARSEST_GUIDE:
        source_noise = preview_noise if source_level(stack) else noise
        guide = make_guide(stack, halvings, tones, source_noise, constants)
    return FocusStatistics(
        order=tuple(dict.fromkeys([*blurred, *reversed(ranked)])),
        tones=tones,
        highest=float(max(highest, *(frame.highest for frame in full_size))),
        noise=noise,
        color_noise=color_noise if color_noise > _VISIBLE_GRAIN * white**2 else 0.0,
        guide=guide,
        messages=notes,
    )


def _tones(
    frames: list[_Blocks], plain: Tone, channels: int, deflicker: bool
) -> tuple[tuple[Tone, ...], tuple[Note, ...]]:
    """How to read each frame, and what to say of that."""
    white = plain.white
    flicker = deflicker and find_flicker(
        [frame.means / white for frame in frames],
        [frame.light / white for frame in frames],
        [frame.spread / white for frame in frames],
    )
    if not flicker:
        return (plain,) * len(frames), ()
    change = abs(flicker.gains - 1).max()
    gains = flicker.gains * np.ones(channels)
    return (
        tuple(plain._replace(flicker=own, steady=flicker.steady * white) for own in gains),
        (Note(f"evened out flicker of up to {change:.1%} in exposure or white balance"),),
    )


def _blocks(frame: Frame, measure: FocusMeasure, *, with_color: bool) -> _Blocks:
    step = 1 << measure.halvings
    values = replace(frame, pixels=frame.pixels[::step, ::step]).values()
    planes = np.clip(np.moveaxis(values, 2, 0), 0, 1, order="C")
    found = measure.measure(replace(frame, coverage=None), Tone(), trim=True)
    # The blocks of a sample were not neighbours, so detail near their edges is false.
    detail = _block_means(found.detail, REACH)
    color_detail = np.zeros_like(detail)
    if frame.channels > 1 and with_color:
        color_detail = detail - _block_means(measure.band(found.grey), REACH)
    if frame.coverage is not None:
        planes[:, frame.coverage[::step, ::step] == 0] = np.nan
    means = np.array([_block_means(plane) for plane in planes]).T
    light = np.array([_block_means(plane**GAMMA) for plane in planes]).T ** (1 / GAMMA)
    variance = _block_means(found.grey**2) - _block_means(found.grey) ** 2
    detail[np.isnan(means[:, 0])] = color_detail[np.isnan(means[:, 0])] = np.nan
    highest = np.fmax.reduce(planes, axis=None, initial=0)
    spread, white = np.sqrt(np.maximum(variance, 0)), float(found.grey.max())
    return _Blocks(means, light, spread, detail, color_detail, white, highest)


def _block_means(plane: Array, margin: int = 0) -> Array:
    """Of whole blocks, without their margins. A side shorter than a block is one block."""
    height, width = (min(_BLOCK, length) for length in plane.shape)
    rows, columns = plane.shape[0] // height, plane.shape[1] // width
    blocks = plane[: rows * height, : columns * width].reshape(rows, height, columns, width)
    if min(height, width) > 2 * margin > 0:
        blocks = blocks[:, margin:-margin, :, margin:-margin]
    means: Array = blocks.mean(axis=1).mean(axis=2).ravel()
    return means


def _quiet(details: list[Array]) -> float:
    """The detail that noise leaves: in quiet blocks, each in the frame where it is most blurred."""
    least = np.fmin.reduce(details)
    # Clipped blocks have no noise.
    least = least[least > 0]
    return float(quantile(least, 0.25)) if least.size else 0.0
