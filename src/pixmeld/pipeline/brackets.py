"""Recognises the brackets that look like focus stacks: narrow ones, and those that refocus too."""

from collections.abc import Callable

import numpy as np

from pixmeld.core.stack import Stack
from pixmeld.io.capture import capture_of
from pixmeld.methods.exposure_groups import LEAST_STEP, is_bracketed_stack, relative_stops

_WIDEST_FLICKER = 1.0
"""In stops. Without EXIF, exposures must lie further apart than this to count as meant."""
_LEAST_RESPONSE = 0.3
"""The share of a step in the settings that must show in the picture, if it is mostly clipped."""


def is_hidden_bracket(stack: Stack, differ_in_focus: Callable[[Stack], bool]) -> bool:
    """Whether frames of one size are a bracket by their EXIF, or a bracket at each distance.

    `differ_in_focus` tells that of a pair of frames.
    """
    shots = [capture_of(source) for source in stack.sources]
    settings = np.array([shot.stops for shot in shots], float)
    if np.isnan(settings).any() or len({shot.camera for shot in shots}) > 1:
        return is_bracketed_stack(stack, _WIDEST_FLICKER)
    order = np.argsort(settings, kind="stable").tolist()
    steps = np.diff(settings[order])
    if steps.min() < LEAST_STEP:
        # A flash can be bracketed too, which leaves the settings as they are.
        return is_bracketed_stack(stack, 0 if steps.max() >= LEAST_STEP else _WIDEST_FLICKER)
    # Automatic exposure changes the settings too, but to keep the picture as bright as it was.
    if (np.diff(relative_stops(stack)[order]) < _LEAST_RESPONSE * np.minimum(steps, 1)).any():
        return False
    # Two frames may also be a foreground and a background, each with its own exposure.
    return len(stack) > 2 or not differ_in_focus(stack)
