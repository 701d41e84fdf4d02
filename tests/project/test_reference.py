"""`help` explains every argument, and the reference page says what the code does."""

import inspect
import re
import runpy

import pytest
from pictures import ROOT

import pixmeld

writer = runpy.run_path(str(ROOT / "docs/write_reference.py"))
PUBLIC = {name: value for name, value, _ in writer["public_objects"]()} | dict(
    pixmeld.metrics.METRICS
)


def test_the_reference_is_current():
    page = writer["PAGE"].read_text("utf-8")
    assert page == writer["reference"](), "run: python docs/write_reference.py"


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_each_argument(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert text
    if writer["is_only_returned"](value):
        names = inspect.get_annotations(value)
    else:
        names = inspect.signature(value).parameters if callable(value) else ()
    wanted = {name for name in names if name != "self" and not name.startswith("_")}
    assert wanted - set(re.findall(r"^ +(\w+): \S", text, re.MULTILINE)) == set()
