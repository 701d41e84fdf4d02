"""Programs keep working: whatever `public_surface.txt` lists must stay as it is.

To record an addition, run this file as a script. Never delete a line by hand.
"""

import dataclasses
import inspect
from pathlib import Path

import click

import pixmeld
from pixmeld.cli import group
from pixmeld.core.options import Settings, spell
from pixmeld.methods.base import Method
from pixmeld.methods.registry import NAMES, default_method

RETURNED = ("Aligned", "Comparison", "Metric", "Result")
# How the pipeline drives a method or reads its options is no promise to programs.
PROTOCOLS = {
    kind: {*dir(kind), *inspect.get_annotations(kind)} - {*dir(object), "name"}
    for kind in (Settings, Method)
}
RECORD = Path(__file__).with_name("public_surface.txt")


def parameters(name, function):
    """A line each, so that a new optional argument changes none of them."""
    yield name
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(listed):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({where}: {parameter.name}{default})"
    yield f"{name} requires {sum(p.default is p.empty for p in listed)}"


def members(name, kind):
    yield name
    # The others are only ever returned or raised.
    if not issubclass(kind, Exception) and kind.__name__ not in RETURNED:
        yield from parameters(name, kind)
    if dataclasses.is_dataclass(kind):
        yield from (
            f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_"
        )
    for base in (base for base in kind.__mro__ if base.__module__.startswith("pixmeld")):
        for key, value in {**inspect.get_annotations(base), **vars(base)}.items():
            hidden = key.startswith("_") or any(
                issubclass(kind, owner) and key in names for owner, names in PROTOCOLS.items()
            )
            if not hidden or key == "__call__":
                line = f"{name}.{key}"
                yield from parameters(line, value) if inspect.isfunction(value) else [line]


def python_names(module):
    for key in module.__all__:
        name, value = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(value):
            yield from python_names(value)
        elif inspect.isclass(value):
            yield from members(name, value)
        else:
            yield from parameters(name, value) if inspect.isfunction(value) else [name]


def flags():
    context = click.Context(group)
    for verb in group.list_commands(context):
        for option in group.get_command(context, verb).params:
            if isinstance(option, click.Option):
                takes = "" if option.is_flag else " VALUE"
                needed = " (required)" if option.required else ""
                yield from (f"pixmeld {verb} {flag}{takes}{needed}" for flag in option.opts)
            else:
                yield f"pixmeld {verb} takes {'many' if option.nargs < 0 else option.nargs}"


def method_strings():
    for method in map(default_method, NAMES):
        yield f"-m {method.name}"
        for key, (declared, value) in method.declared_options().items():
            # The defaults of task methods may improve.
            yield f"-m {method.name}:{key}" + ("" if method.is_task else f" is {spell(value)}")
            yield from (f"-m {method.name}:{key}={choice}" for choice in declared.choices or ())


def surface():
    return {
        *python_names(pixmeld),
        *flags(),
        *method_strings(),
        *(f"metric {m}" for m in pixmeld.metrics.METRICS),
    }


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def test_nothing_public_has_changed():
    assert sorted(recorded() - surface()) == []


def test_nothing_is_public_by_accident():
    assert sorted(surface() - recorded()) == []


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | surface())) + "\n", "utf-8")
