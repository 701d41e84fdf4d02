"""Fits the constants of `focus` to rendered stacks, and prints the record for `constants.py`.

    python benchmarks/fit_focus.py [STEPS]

It lowers the sum of the logarithms of the scenes' squared errors by Gauss–Newton steps in the
logarithms of the constants. Rendered scenes reward darkness more than real ones do, and a soft
patch costs them little, so each constant is also drawn towards a cautious value, which was chosen
with real stacks in view. After a new fit, look at real stacks as well as at `quality_focus.py`.
"""

import sys

import numpy as np
from rendered_stacks import KINDS, errors, scenes

import pixmeld
from pixmeld.methods.tasks.focus import Focus
from pixmeld.methods.tasks.focus.constants import Constants

SEEDS = range(3)
CAUTIOUS = Constants(
    detail_power=3.5,
    wider_share=0.25,
    coarse_power=3.3,
    coarse_ceiling=0.04,
    tone_penalty=150,
    spill_penalty=15,
    spill_level=0.025,
    veil_power=130,
    veil_fade=2,
    region_decay=0.25,
    highlight_power=300,
)
CAUTION = 1.0
"""A constant may move by a factor of e to gain this much: 4.3 dB, summed over all the scenes."""
_NUDGE = 0.05


def residuals(scene, logarithms):
    class Trial(Focus):
        constants = Constants(*np.exp(logarithms).tolist())

    frames, truth = scene
    # As floats, whose result is not rounded, so that a small change shows.
    return errors(255 * pixmeld.fuse(frames, Trial()), truth).ravel()


def loss(stacks, logarithms):
    fit = sum(np.log(np.mean(residuals(scene, logarithms) ** 2)) for scene in stacks)
    return fit + CAUTION * np.sum((logarithms - np.log(CAUTIOUS)) ** 2)


def direction(stacks, logarithms):
    nudges = _NUDGE * np.eye(len(logarithms))
    curvature = CAUTION * np.eye(len(logarithms))
    slope = CAUTION * (logarithms - np.log(CAUTIOUS))
    for scene in stacks:
        here = residuals(scene, logarithms)
        changes = np.array([residuals(scene, logarithms + n) - here for n in nudges]) / _NUDGE
        curvature += changes @ changes.T / (here @ here)
        slope += changes @ here / (here @ here)
    return -np.linalg.solve(curvature, slope)


def fit(stacks, steps):
    """The constants after `steps`, from stacks of frames on 0..1 with their pictures on 0..255."""
    logarithms = np.log(CAUTIOUS)
    for _ in range(steps):
        step = direction(stacks, logarithms)
        trials = [logarithms + length * step for length in (0, 1, 2)]
        losses = [loss(stacks, trial) for trial in trials]
        logarithms = trials[np.argmin(losses)]
        print(f"loss {losses[0]:.3f} to {min(losses):.3f}", file=sys.stderr)
    return Constants(*(float(f"{value:.2g}") for value in np.exp(logarithms)))


if __name__ == "__main__":
    rendered = [scene for kind in KINDS for scene in scenes(kind, SEEDS)]
    stacks = [(list(np.float32(frames) / 255), truth) for frames, truth in rendered]
    print("FITTED =", fit(stacks, int(sys.argv[1]) if sys.argv[1:] else 2))
