"""The settings of a multiscale fusion: a transform and its rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pixmeld import rules, transforms
from pixmeld.core.arrays import Shape
from pixmeld.core.errors import unknown
from pixmeld.core.options import Option, option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, Plan, Tiling
from pixmeld.methods.published.multiscale_plan import MultiscalePlan, Recipe, Shrinkage
from pixmeld.methods.published.presets import PRESETS, Preset, RatioPyramid
from pixmeld.rules.base import WINDOWS, Rule
from pixmeld.rules.function import FunctionRule, RuleFunction
from pixmeld.transforms.base import MOST_LEVELS, Transform

# Denoising in tiles takes its thresholds from this much of the image, in blocks of this side.
_NOISE_SAMPLE, _NOISE_BLOCK = 2048, 512
_FADING_REACH = 16
"""In coarsest coefficients: a filter that never ends has faded enough by here for tiles."""


@dataclass(frozen=True)
class Multiscale(Method[Shrinkage]):
    """Split each source into bands, combine the bands by a rule, and rebuild the image.

    Each part is a name or an object from `pixmeld.transforms` or `pixmeld.rules`. A rule may also
    be a function from one band of all the sources (sources × height × width) to the fused band.
    Whatever is left out is as in the published method of the transform's name.

    >>> Multiscale("dtcwt", rule="match", consistency="majority").window
    3
    """

    transform: str | Transform = field(default="laplacian-pyramid")
    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, MOST_LEVELS), kind=int
    )
    window: int | None = option(
        None, "Side of the rule's window, in coefficients", within=WINDOWS, odd=True, kind=int
    )
    rule: str | Rule | RuleFunction | None = option(
        None, "How detail bands combine", choices=rules.DETAIL_RULES, kind=str
    )
    threshold: float | None = option(
        None, "For rule=match: the match above which sources are mixed", within=(0.5, 1), kind=float
    )
    lowpass: str | Rule | RuleFunction | None = option(
        None, "How the low-pass bands combine", choices=rules.LOWPASS_RULES, kind=str
    )
    consistency: str | None = option(
        None,
        "With majority, a coefficient follows the source that most of its neighbours chose",
        choices=("none", "majority"),
        kind=str,
    )
    denoise: bool = option(False, "Shrink each source's coefficients first (BayesShrink)")

    def __post_init__(self) -> None:
        super().__post_init__()
        transform = _as_transform(self.transform)
        preset = PRESETS.get(transform.name, Preset())
        settled = {
            "transform": transform,
            "name": transform.name,
            "summary": preset.summary,
            "citation": preset.citation,
            "levels": self.levels or transform.levels,
            "window": self.window or getattr(self.rule, "window", preset.window),
            "rule": self.rule or preset.rule,
            "threshold": self.threshold or getattr(self.rule, "threshold", rules.Match.threshold),
            "lowpass": self.lowpass or preset.lowpass,
            "consistency": self.consistency or preset.consistency,
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def _check(self, declared: Option, name: str) -> object:
        value = getattr(self, name)
        if name in ("rule", "lowpass") and (isinstance(value, Rule) or callable(value)):
            return value() if isinstance(value, type) else value
        return super()._check(declared, name)

    def declared_options(self) -> dict[str, tuple[Option, object]]:
        own = super().declared_options()
        for name in ("rule", "lowpass"):
            declared, value = own[name]
            own[name] = (
                declared,
                value if isinstance(value, str) else getattr(value, "name", "custom"),
            )
        return own | {
            k: v for k, v in _transform_of(self).declared_options().items() if k not in own
        }

    def with_options(self, values: Mapping[str, Any]) -> Self:
        own = super().declared_options()
        transform = _transform_of(self).with_options({k: values[k] for k in values.keys() - own})
        return replace(self, transform=transform, **{k: values[k] for k in values.keys() & own})

    def resolve(self, stack: Stack) -> Self:
        transform = _transform_of(self).sized_for(stack.shape)
        return self if transform.levels == self.levels else replace(self, levels=transform.levels)

    def measure(self, stack: Stack, *, in_tiles: bool) -> Shrinkage:
        if not (self.denoise and in_tiles):
            return Shrinkage()
        thresholds = [
            MultiscalePlan(recipe_of(self), frame.shape).thresholds(frame, stack.channels)
            for frame in stack.samples(_NOISE_SAMPLE, _NOISE_BLOCK)
        ]
        return Shrinkage(np.array(thresholds))

    def plan(self, shape: Shape) -> Plan:
        return MultiscalePlan(recipe_of(self), shape)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(takes_color=True, tiling=tiling_of(recipe_of(self)))


def recipe_of(method: Multiscale) -> Recipe:
    """The method's parts as objects, each with the settings that the method gives it."""
    detail = _as_rule(method.rule, rules.DETAIL_RULES)
    if isinstance(detail, rules.Match):
        detail = detail.with_options({"threshold": method.threshold})
    detail = detail.with_options({"window": method.window})
    vote = max(3, detail.window) if method.consistency == "majority" else 0
    lowpass = _as_rule(method.lowpass, rules.LOWPASS_RULES)
    return Recipe(_transform_of(method), detail, lowpass, vote, method.denoise)


def tiling_of(recipe: Recipe) -> Tiling:
    """The margin that the transform, the rules' windows and the majority vote need together."""
    radius = max(recipe.detail.decision_radius(), recipe.lowpass.decision_radius())
    radius += recipe.vote // 2
    reach, period = recipe.transform.tile_reach(radius), recipe.transform.tile_period()
    return Tiling((_FADING_REACH + radius) * period if reach is None else reach, period)


def _transform_of(method: Multiscale) -> Transform:
    return replace(_as_transform(method.transform), levels=method.levels)


def _as_transform(transform: object) -> Transform:
    if isinstance(transform, type) and issubclass(transform, Transform):
        transform = transform()
    if isinstance(transform, Transform):
        return transform
    if transform == RatioPyramid.name:
        return RatioPyramid()
    name = {"laplacian": "laplacian-pyramid", "contrast": "contrast-pyramid"}.get(
        str(transform), str(transform)
    )
    if name not in list(transforms.BY_NAME):
        raise unknown("transform", transform, transforms.BY_NAME)
    return transforms.BY_NAME[name]()


def _as_rule(rule: str | Rule | RuleFunction | None, named: Mapping[str, Rule]) -> Rule:
    if isinstance(rule, Rule):
        return rule
    return FunctionRule(rule) if callable(rule) else named[str(rule)]
