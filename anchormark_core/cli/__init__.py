"""The `anchormark` command."""

import io
import sys
import traceback
from importlib import import_module
from typing import Any

import click

from ..common.errors import InputError, cause_in_words
from ..common.home import personal_home
from ..common.scratch import sweep_drafts, sweep_home
from ..common.text import printable
from ..common.version import __version__
from .process import is_closed_pipe, prepare_output, signals_as_interrupts
from .repeated_options import warn_of_repeats

# Each command's module and summary. A module is loaded only when its command is run.
COMMANDS = {
    "seal": ("seal", "Make sure that pictures and clips carry your mark."),
    "copies": ("copies", "Make a copy for each buyer, by which a leak names them."),
    "verify": ("verify", "Look for your mark in files and folders."),
    "protect": ("protect", "Put Apply and Seal into a ComfyUI graph."),
    "serve": ("serve", "Serve a page that seals and checks files."),
    "key": ("keys", "Make keys, and move them in and out of ComfyUI."),
    "certificate": ("certificate", "Make or import a certificate for Content Credentials."),
    "ledger": ("ledger", "List what Seal has recorded, have it stamped, and forget it."),
    "evidence": ("evidence", "Check the dates in a bundle of evidence."),
    "backup": ("backup", "Export and import the ledger and learned readers."),
    "calibrate": ("fit_readers", "Fit a reader from a ComfyUI output folder."),
    "fit": ("fit_readers", "Fit a reader for each family in a case list."),
    "replay": ("replay", "Verify real pictures as if they had been marked."),
    "bench": ("bench", "Run experiments."),
    "bench-releases": ("bench_releases", "List the copies that were lost or gained since earlier commits."),
}


class Commands(click.Group):
    """The commands, each loaded when it is run. Status 1 means "not marked", so every failure must end with 2."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        module_name, _ = COMMANDS[name]
        module = import_module(f".{module_name}", __name__)
        return getattr(module, name.replace("-", "_"))

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def resolve_command(self, context: click.Context, arguments: list[str]) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(context, arguments)
        if command:
            warn_of_repeats(command, context, rest)
        return name, command, rest

    def main(self, *arguments: Any, **options: Any) -> Any:
        """Run a command with its arguments as they were typed.

        On Windows, Click would expand `$` and brackets in every argument, a message too. Paths are expanded by `options`.
        """
        prepare_output()
        with signals_as_interrupts():
            return super().main(*arguments, **{**options, "windows_expand_args": False})

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (InputError, OSError) as error:
            if isinstance(error, OSError) and is_closed_pipe(error):
                sys.stdout = io.StringIO()  # or Python would fail again, flushing it
            else:
                click.echo(f"Error: {printable(str(error))}", err=True)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception as error:
            traceback.print_exc()
            click.echo(f"Error: {printable(cause_in_words(error))}", err=True)
        context.exit(2)


@click.group(cls=Commands)
@click.version_option(__version__, prog_name="AnchorMark")
def main() -> None:
    """Seal pictures with an AnchorMark watermark and read it back, with no model and no GPU."""
    sweep_drafts()
    sweep_home(personal_home())
