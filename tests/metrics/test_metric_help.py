"""Each metric documents itself, and can be sent to another process."""

import doctest
import inspect
import pickle
import pydoc
from dataclasses import replace

import pytest

from pixmeld import metrics

each_metric = pytest.mark.parametrize("metric", metrics.METRICS.values(), ids=list(metrics.METRICS))


@each_metric
def test_help_shows_the_metrics_own_page(metric):
    page = pydoc.render_doc(metric, renderer=pydoc.plaintext)
    assert "class Metric" not in page
    for part in (f"{metric.name}(fused, ", metric.summary, metric.citation, "Range: "):
        assert part in page
    for argument in inspect.signature(metric).parameters:
        assert f"    {argument}: " in page
    formula = metric.__doc__.split("\n\n")[2]
    assert not formula.startswith("F is the fused image")


@each_metric
@pytest.mark.filterwarnings("error")
def test_the_example_runs(metric):
    names = {}
    for example in doctest.DocTestParser().get_examples(metric.__doc__):
        exec(example.source, names)
    assert metric.bounds[0] <= names["value"] <= metric.bounds[1]


@each_metric
def test_a_metric_pickles(metric):
    assert pickle.loads(pickle.dumps(metric)) is metric


def test_a_metric_that_was_not_declared_pickles_by_value():
    own = replace(metrics.std, name="own", _measure=id)
    assert pickle.loads(pickle.dumps(own)) == own
