"""`pixmeld help`."""

import click


@click.command("help")
@click.argument("verb", required=False, metavar="[COMMAND]")
@click.pass_context
def command(context: click.Context, verb: str | None) -> None:
    """Show the commands, or the options of one.

    \b
    Examples:
      pixmeld help
      pixmeld help fuse
    """
    shown = context.find_root()
    if verb and isinstance(shown.command, click.Group):
        name, chosen, _ = shown.command.resolve_command(shown, [verb])
        shown = click.Context(chosen or shown.command, parent=shown, info_name=name)
    click.echo(shown.get_help())
