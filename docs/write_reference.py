"""Write `reference.md` from the docstrings and `--help`: python docs/write_reference.py."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import pixmeld
from pixmeld.cli import group
from pixmeld.core.options import Settings, spell
from pixmeld.methods.base import Method
from pixmeld.methods.registry import NAMES, default_method

PAGE = Path(__file__).with_name("reference.md")
_INTRODUCTION = """# Reference

Every command, method, metric and Python name. `pixmeld help COMMAND`, `pixmeld methods NAME` and
Python's `help` show the same text. This page is written by `docs/write_reference.py`.

[Commands](#commands) · [Methods](#methods) · [Metrics](#metrics) · [Python](#python)"""
_SECTION = re.compile(r"(Args|Attributes|Returns|Raises):\n(.*)", re.DOTALL)


def reference() -> str:
    """The whole page, in Markdown."""
    parts = [_INTRODUCTION, "## Commands", *_commands(), "## Methods", *_methods()]
    parts += ["## Metrics", *_metrics(), "## Python"]
    for name, value, is_member in public_objects():
        parts += _entry(name, value, "####" if is_member else "###")
    return "\n\n".join(parts) + "\n"


def public_objects(module: ModuleType = pixmeld) -> Iterator[tuple[str, Any, bool]]:
    """Each public function and class, and then the members that the class itself describes."""
    values = {f"{module.__name__}.{key}": getattr(module, key) for key in module.__all__}
    for name, value in sorted(values.items(), key=lambda item: inspect.isclass(item[1])):
        if inspect.isfunction(value) or inspect.isclass(value):
            yield name, value, False
        for key, member in vars(value).items() if inspect.isclass(value) else ():
            described = isinstance(member, property) or inspect.isfunction(member)
            if described and member.__doc__ and _is_public(value, key):
                yield f"{value.__name__}.{key}", member, True
    for value in filter(inspect.ismodule, values.values()):
        yield from public_objects(value)


def _is_public(kind: type, key: str) -> bool:
    """How the pipeline drives a method, or reads its options, is no promise to programs."""
    driven = any(issubclass(kind, base) and hasattr(base, key) for base in (Settings, Method))
    return key == "__call__" or not (key.startswith("_") or driven)


def is_only_returned(value: Any) -> bool:
    """Whether a class is one that programs are handed, and never make."""
    made_by_us = (pixmeld.Aligned, pixmeld.Comparison, pixmeld.Result, pixmeld.metrics.Metric)
    return inspect.isclass(value) and issubclass(value, (Exception, *made_by_us))


def _commands() -> Iterator[str]:
    root = click.Context(group, info_name="pixmeld", terminal_width=100, **group.context_settings)
    for verb in group.list_commands(root):
        command = group.get_command(root, verb)
        yield f"### pixmeld {verb}"
        yield _verbatim(command.get_help(click.Context(command, parent=root, info_name=verb)))


def _methods() -> Iterator[str]:
    yield "Give options after the name, as in `-m curvelet:levels=4,rule=max`."
    for method in map(default_method, NAMES):
        yield f"### {method.name}"
        yield " ".join(f"{text.rstrip('.')}." for text in (method.summary, method.citation) if text)
        rows = [
            f"| `{key}` | `{spell(value)}` | {declared.help} | {declared.allowed()} |"
            for key, (declared, value) in method.declared_options().items()
        ]
        if rows:
            yield "\n".join(["| Option | Default | Meaning | Values |", "|---|---|---|---|", *rows])


def _metrics() -> Iterator[str]:
    yield (
        "F is the fused image, S a source and R the reference. Values are on the scale of 0..255, "
        "and colour counts as its luminance unless said otherwise. Each metric is also a function "
        "in `pixmeld.metrics`, which takes the arguments of `Metric.__call__`."
    )
    for name, metric in pixmeld.metrics.METRICS.items():
        _, _, page = metric.__doc__.partition("\n\n")
        yield f"### {name}"
        yield from _markdown(page[: page.index("F is the fused image")])
        yield f"Needs: {metric.needs}. " + re.search(r"Range:.*\nCitation:.*", page)[0]


def _entry(name: str, value: Any, heading: str) -> Iterator[str]:
    yield f"{heading} `{name}`"
    if callable(value) and not is_only_returned(value):
        parameters = inspect.signature(value).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        call = f"{name.rpartition('.')[2]}{inspect.Signature(bare)}"
        yield _verbatim(textwrap.fill(call, 100, subsequent_indent="    "))
    yield from _markdown(inspect.getdoc(value))


def _markdown(docstring: str) -> Iterator[str]:
    """The paragraphs of a docstring in Google's style."""
    for paragraph in filter(None, docstring.strip().split("\n\n")):
        if section := _SECTION.fullmatch(paragraph):
            title, body = section[1], textwrap.dedent(section[2])
            if title == "Returns":
                yield f"Returns: {body}"
            else:
                yield {"Args": "Arguments"}.get(title, title) + ":"
                yield re.sub(r"^(\w+):", r"- `\1`:", body, flags=re.MULTILINE)
        elif paragraph.startswith((">>>", "    ")):
            yield _verbatim(textwrap.dedent(paragraph))
        else:
            yield paragraph


def _verbatim(text: str) -> str:
    return f"```text\n{text}\n```"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
