import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pictures import grey

import pixmeld
from pixmeld.core.errors import UsageError
from pixmeld.core.options import spell
from pixmeld.methods.registry import NAMES, default_method, method_string, parse_method


def test_a_string_equals_its_object():
    method = parse_method(" curvelet : levels=4, rule = match,overlap=0.1,denoise=YES, ")
    transform = pixmeld.transforms.Curvelet(overlap=0.1)
    assert method == pixmeld.Multiscale(transform, levels=4, rule="match", denoise=True)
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
        ("average:levels=2", "there are none"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(UsageError, match=message):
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
    for name in NAMES:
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
        assert 0 <= fused.min() <= fused.max() <= 1
