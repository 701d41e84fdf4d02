from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pictures import grey

import pixmeld
from pixmeld import Multiscale, rules, transforms
from pixmeld.core.errors import UsageError
from pixmeld.core.grids import PANSHARPEN
from pixmeld.core.options import spell
from pixmeld.methods.registry import NAMES, default_method, method_string, parse_method


def test_a_string_equals_its_object():
    method = parse_method(" curvelet : levels=4, rule = match,overlap=0.1,denoise=YES, ")
    transform = pixmeld.transforms.Curvelet(overlap=0.1)
    assert method == Multiscale(transform, levels=4, rule="match", denoise=True)
    assert parse_method(method_string(method)) == method


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("curvlet", "did you mean 'curvelet'"),
        ("dwt:level=3", "did you mean 'levels'"),
        ("dwt:rule=enrgy", "did you mean 'energy'"),
        ("dwt:levels=0", "from 1 to 16"),
        ("dwt:levels=2.5", "whole number"),
        ("dwt:window=4", "odd"),
        ("dwt:threshold=nan", "a number"),
        ("dwt:denoise=perhaps", "true or false"),
        ("dwt:levels", "needs a value"),
        ("dwt:levels=2,levels=3", "twice"),
        ("dwt:lowpass-step=2", "lowpass-step"),
        ("curvelet:lowpass-step=2,lowpass=energy", "lowpass-step"),
        ("curvelet:lowpass-window=4", "odd"),
        ("average:levels=2", "there are none"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(UsageError, match=message):
        parse_method(text)


def test_names_ignore_case():
    assert parse_method("DWT:levels=2") == Multiscale("Dwt", levels=2)
    assert method_string(parse_method("Low-Light")) == "low-light"


def test_a_rules_options_may_come_before_it_and_are_spelled_only_if_changed():
    method = parse_method("dwt:lowpass_step=2,lowpass=sml,lowpass-window=auto")
    assert method == Multiscale("dwt", lowpass=rules.Sml(step=2))
    assert method_string(method) == "dwt:lowpass=sml,lowpass-step=2"


def with_every_option_changed(kind):
    changed = {"window": 9, "step": 2, "threshold": 0.6, "levels": 2}
    changed |= {"wavelet": "haar", "directions": 8, "overlap": 0.1}
    return kind(**{key: changed[key] for key in kind().declared_options()})


def assert_replays(method):
    sources = list(np.random.default_rng(0).random((2, 48, 56), np.float32))
    result = pixmeld.explain(sources, method)
    np.testing.assert_array_equal(pixmeld.fuse(sources, result.method), result.image)


@pytest.mark.parametrize("role", ["rule", "lowpass"])
@pytest.mark.parametrize("name", sorted({*rules.__all__} - {"Accumulator", "Rule", "Selection"}))
@pytest.mark.parametrize("transform", ["dwt", "curvelet"])
def test_the_string_replays_any_built_in_rule(transform, name, role):
    assert_replays(Multiscale(transform, **{role: with_every_option_changed(getattr(rules, name))}))


@pytest.mark.parametrize("name", list(transforms.BY_NAME))
def test_the_string_replays_any_built_in_transform(name):
    assert_replays(Multiscale(with_every_option_changed(transforms.BY_NAME[name])))


def own(base, **members):
    return dataclass(frozen=True)(type("Own", (base,), members))()


@pytest.mark.parametrize(
    ("parts", "spelled"),
    [
        ({"rule": own(rules.Energy)}, "rule=custom-energy"),
        ({"rule": own(rules.Energy, name="mine")}, "rule=mine"),
        ({"lowpass": own(rules.Mean)}, "lowpass=custom-mean"),
        ({"lowpass": lambda bands: bands[0]}, "lowpass=custom"),
        ({"transform": own(transforms.Dwt)}, "custom-dwt:"),
        ({"transform": own(transforms.Dwt, name="Average")}, "custom-Average:"),
    ],
)
def test_a_users_part_is_never_spelled_as_a_built_in(parts, spelled):
    text = pixmeld.explain([grey((32, 32))] * 2, Multiscale(**parts)).method
    assert spelled in text
    with pytest.raises(UsageError):
        parse_method(text)


@settings(max_examples=300)
@given(st.sampled_from(["", *(f"{name}:" for name in NAMES), "dwt:levels="]), st.text())
def test_any_text_parses_or_is_a_usage_error(start, rest):
    try:
        method = parse_method(start + rest)
    except UsageError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert parse_method(method_string(method)) == method


def extreme_settings():
    # A thermogram needs a thermal frame and has 8 bits: tasks/test_thermogram.py tries its ends.
    for name in (name for name in NAMES if name != "thermogram"):
        for key, (declared, _) in default_method(name).declared_options().items():
            for value in declared.choices or declared.within or (True, False):
                yield f"{name}:{key}={spell(declared.kind(value))}"


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pixmeld.core.errors.PixmeldWarning")
@pytest.mark.parametrize("method", list(extreme_settings()))
def test_each_end_of_each_option_fuses_or_is_refused(method):
    image = grey((21, 34)) / 255
    try:
        fused = pixmeld.fuse([image, image[::-1]], method)
    except pixmeld.PixmeldError as error:
        assert method.split(":")[1].split("=")[0] in str(error)  # noqa: PT017
    else:
        # Sharpened bands are in their own units, which have no black or white.
        is_clipped = parse_method(method).scene_kind != PANSHARPEN
        assert 0 <= fused.min() <= fused.max() <= 1 if is_clipped else np.isfinite(fused.sum())
