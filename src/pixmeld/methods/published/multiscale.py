"""The settings of a multiscale fusion: a transform and its rules."""

from collections.abc import Collection, Mapping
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
from pixmeld.methods.registry import NAMES
from pixmeld.rules.base import WINDOWS, Rule
from pixmeld.rules.function import FunctionRule, RuleFunction
from pixmeld.transforms.base import MOST_LEVELS, Transform

_NOISE_SAMPLE, _NOISE_BLOCK = 2048, 512
"""In pixels a side: denoising in tiles takes its thresholds from such a sample, in such blocks."""
_FADING_REACH = 16
"""In coarsest coefficients: a filter that never ends has faded enough by here for tiles."""

_ALL_RULES = rules.DETAIL_RULES | rules.LOWPASS_RULES
_RULES = {
    "rule": _ALL_RULES | {"max": rules.Max(), "brightest": rules.Brightest()},
    "lowpass": rules.LOWPASS_RULES | _ALL_RULES | {"max-abs": rules.Max()},
}
"""Every built-in rule by its name in each role. `max` is by magnitude only in the detail bands."""


@dataclass(frozen=True)
class Multiscale(Method[Shrinkage]):
    """Split each source into bands, combine the bands by a rule, and rebuild the image.

    Whatever is left out is as in the published method of the transform's name.

    Args:
        transform: A name (laplacian-pyramid, contrast-pyramid, ratio-pyramid, dwt, dtcwt,
            curvelet or contourlet), or a `pixmeld.transforms.Transform`.
        levels: The number of detail levels, from 1 to 16. By default the transform's own, or
            else as many as suit the size of the image.
        window: The side of the square in which `rule` judges a coefficient: odd, up to 63.
            It replaces the window of a rule object.
        rule: How the detail bands combine. A name (usually max, energy, match, window-max or
            soft), a `pixmeld.rules.Rule`, or a function from one band of all the sources
            (sources × height × width) to the fused band.
        threshold: For the rule match: the similarity, from 0.5 to 1, above which the sources
            are mixed rather than chosen between.
        lowpass: How the low-pass bands combine. A name (usually mean, max or sml), a rule
            object, which keeps its own settings, or a function as for `rule`.
        consistency: none, or majority: a coefficient then comes from the source that most of
            its neighbours in `window` chose.
        denoise: Whether to shrink each source's coefficients first, by BayesShrink.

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
        None, "How detail bands combine", choices=_RULES["rule"], kind=str
    )
    threshold: float | None = option(
        None, "For rule=match: the match above which sources are mixed", within=(0.5, 1), kind=float
    )
    lowpass: str | Rule | RuleFunction | None = option(
        None, "How the low-pass bands combine", choices=_RULES["lowpass"], kind=str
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
            "name": _transform_name(transform),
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
        if name in _RULES and (isinstance(value, Rule) or callable(value)):
            return value() if isinstance(value, type) else value
        return super()._check(declared, name)

    def declared_options(self) -> dict[str, tuple[Option, object]]:
        """Its own options, then the transform's, then the rules' as in `lowpass-window`."""
        own = super().declared_options()
        options = own | _transform_of(self).declared_options() | own
        for role in _RULES:
            rule = _rule_of(self, role)
            name = _rule_name(rule, _RULES[role])
            options[role] = own[role][0], name
            default = _RULES[role].get(name)
            # A rule that looks at one coefficient at a time has no use for its window.
            if default is None or not default.decision_radius():
                continue
            for key, (declared, usual) in default.declared_options().items():
                if role == "lowpass" or key not in own:
                    help = f"{declared.help}, for {role}={name}; by default {usual}"
                    value = None if getattr(rule, key) == usual else getattr(rule, key)
                    options[f"{role}-{key}"] = declared._replace(help=help, automatic=True), value
        return options

    def with_options(self, values: Mapping[str, Any]) -> Self:
        method = self
        for key, value in values.items():
            role, _, setting = key.partition("-")
            if key in super().declared_options():
                change = {key: value}
            elif role in _RULES and setting:
                rule = _rule_of(method, role)
                value = getattr(type(rule), setting) if value is None else value
                change = {role: rule.with_options({setting: value})}
            else:
                change = {"transform": _as_transform(method.transform).with_options({key: value})}
            method = replace(method, **change)
        return method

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
        if self.name == "nsct":
            from pixmeld.methods.published.band_by_band import BandByBand

            return BandByBand(recipe_of(self), shape)
        return MultiscalePlan(recipe_of(self), shape)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(takes_color=True, tiling=tiling_of(recipe_of(self)))


def recipe_of(method: Multiscale) -> Recipe:
    """The method's parts as objects, each with the settings that the method gives it."""
    detail = _rule_of(method, "rule")
    if isinstance(detail, rules.Match):
        detail = detail.with_options({"threshold": method.threshold})
    detail = detail.with_options({"window": method.window})
    vote = max(3, detail.window) if method.consistency == "majority" else 0
    return Recipe(_transform_of(method), detail, _rule_of(method, "lowpass"), vote, method.denoise)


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
    name = str(transform).lower()
    name += "-pyramid" if name in ("laplacian", "contrast") else ""
    if name == RatioPyramid.name:
        return RatioPyramid()
    if name not in list(transforms.BY_NAME):
        raise unknown("transform", transform, transforms.BY_NAME)
    return transforms.BY_NAME[name]()


def _rule_of(method: Multiscale, role: str) -> Rule:
    rule = getattr(method, role)
    if isinstance(rule, Rule):
        return rule
    return FunctionRule(rule) if callable(rule) else _RULES[role][rule]


def _transform_name(transform: Transform) -> str:
    name = transform.name
    built_in = name in PRESETS and type(transform) is type(_as_transform(name))
    return name if built_in else _custom_name(name, NAMES)


def _rule_name(rule: Rule, named: Mapping[str, Rule]) -> str:
    names = {type(each): name for name, each in named.items()}
    return names.get(type(rule)) or _custom_name(rule.name, named)


def _custom_name(name: str, taken: Collection[str]) -> str:
    """A user's class may inherit or borrow a built-in name, under which it would not replay."""
    return f"custom-{name}" if name.lower() in taken else name
