"""Warning of an option that takes one value and was given several. Click would keep the last without a word."""

from collections import Counter

import click


def warn_of_repeats(command: click.Command, context: click.Context, arguments: list[str]) -> None:
    if isinstance(command, click.Group):
        inner = command.get_command(context, arguments[0]) if arguments else None
        if inner:
            warn_of_repeats(inner, context, arguments[1:])
        return
    try:
        parser = command.make_parser(click.Context(command))
        _, _, given = parser.parse_args(list(arguments))
    except click.UsageError:  # the command's own parsing will report it
        return
    for option, count in Counter(given).items():
        if count > 1 and isinstance(option, click.Option) and not option.multiple and not option.is_flag:
            click.echo(f"Warning: {option.opts[0]} takes one value and was given {count}. Only the last is used.", err=True)
