"""The constants of `focus` that are fitted together, by `benchmarks/fit_focus.py`."""

from typing import NamedTuple


class Constants(NamedTuple):
    """A rating is the logarithm of a weight. Grey values are shares of the stack's white."""

    detail_power: float
    """Weights go as this power of the fine detail."""
    wider_share: float
    """How much the detail of a window twice as wide adds to that at the pixel."""
    coarse_power: float
    """The power of the next coarser detail, which tells focus in soft or noisy frames."""
    coarse_ceiling: float
    """The contrast beyond which it counts no more, or the blur of a strong edge would win."""
    tone_penalty: float
    """The rating that a frame loses per mean squared difference from the guide's tone."""
    spill_penalty: float
    """The most that a frame loses for being brighter than the guide, beside a highlight."""
    spill_level: float
    """The excess of grey that costs half of that."""
    veil_power: float
    """Under a veil, weights fall as this power of the grey value."""
    veil_fade: float
    """A veil counts half where the detail is this many times weaker than the texture beside it."""
    region_decay: float
    """In the guide, how much each doubling of the window counts beside the one before."""
    highlight_power: float
    """In the guide beside a highlight, weights fall as this power of the surround's grey value."""


FITTED = Constants(
    detail_power=4.6,
    wider_share=0.25,
    coarse_power=3.0,
    coarse_ceiling=0.038,
    tone_penalty=210.0,
    spill_penalty=19.0,
    spill_level=0.022,
    veil_power=110.0,
    veil_fade=1.9,
    region_decay=0.23,
    highlight_power=290.0,
)
