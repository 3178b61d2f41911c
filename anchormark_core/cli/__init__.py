"""The `anchormark` command."""

import io
import sys
import traceback
from typing import Any

import click

from ..common.errors import InputError
from ..common.text import printable
from ..common.version import __version__
from .bench import bench
from .keys import key
from .ledger import ledger
from .readers import calibrate, fit
from .replay import replay
from .seal import seal
from .serve import serve
from .verify import verify


class Commands(click.Group):
    """Status 1 means "not marked", so every failure must end with 2."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except BrokenPipeError:
            sys.stdout = io.StringIO()  # or Python would fail again, flushing it
        except (InputError, OSError) as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception:
            traceback.print_exc()  # a fault of ours, and not bad input
        context.exit(2)


@click.group(cls=Commands, commands=[seal, verify, serve, key, ledger, calibrate, replay, bench, fit])
@click.version_option(__version__, prog_name="AnchorMark")
def main() -> None:
    """Seal pictures with an AnchorMark watermark and read it back, with no model and no GPU."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
