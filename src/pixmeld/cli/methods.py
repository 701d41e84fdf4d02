"""`pixmeld methods`."""

import shutil
import textwrap

import click


@click.command("methods")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the methods, or the options of one.

    \b
    Examples:
      pixmeld methods
      pixmeld methods curvelet
    """
    click.echo(_describe(name) if name else _overview())


def _overview() -> str:
    from pixmeld.methods.registry import NAMES, default_method

    methods = [default_method(name) for name in NAMES]
    lines = []
    for is_task, title in (
        (True, "Task methods (our best answer, which may improve between releases)"),
        (False, "Published methods (fixed and cited)"),
    ):
        lines.append(title)
        lines += [_row(m.name, m.summary) for m in methods if m.is_task == is_task]
        lines.append("")
    return "\n".join([*lines, "For a method's options: pixmeld methods NAME"])


def _describe(name: str) -> str:
    from pixmeld.core.options import spell
    from pixmeld.methods.registry import parse_method

    method = parse_method(name)
    lines = [f"{method.name}: {method.summary}", *textwrap.wrap(method.citation, 80), ""]
    options = method.declared_options()
    lines.append(f"Options, as in -m {method.name}:key=value,..." if options else "No options.")
    for key, (declared, value) in options.items():
        lines.append(_row(f"{key}={spell(value)}", f"{declared.help} [{declared.allowed()}]"))
    return "\n".join(lines)


def _row(term: str, text: str) -> str:
    """One entry of a list in two columns, wrapped to the terminal."""
    width = max(60, min(shutil.get_terminal_size().columns, 110))
    return textwrap.fill(text, width, initial_indent=f"  {term:<21} ", subsequent_indent=" " * 24)
