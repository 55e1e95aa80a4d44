"""The `cdl-lambda` program. Commands import what is heavy only when they run."""

import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from . import demo, evaluate, inspect, learn_dictionary, listing, recon, send, serve, simulate, train, watch
from .terminal import say, say_error, say_warning

FAILED, MISUSED, INTERRUPTED = 1, 2, 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(recon.recon)
app.command()(serve.serve)
app.command()(send.send)
app.command()(watch.watch)
app.command()(inspect.inspect)
app.command("list")(listing.list_shipped)
app.command()(simulate.simulate)
app.command()(learn_dictionary.learn_dictionary)
app.command()(train.train)
app.command()(evaluate.evaluate)


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context, show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Low-field MRI reconstruction with CDL-Λ. For research use only."""
    if show_version or context.invoked_subcommand is None:
        typer.echo(f"cdl-lambda {version('cdl-lambda')}" if show_version else context.get_help())
        raise typer.Exit


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. Any failure is one line on stderr."""
    try:
        return app(args=arguments, prog_name="cdl-lambda", standalone_mode=False) or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except typer.Abort as abort:
        if isinstance(abort.__cause__, EOFError):
            say("error: a file or stream ended early")
            return FAILED
        return INTERRUPTED
    except Exception as error:
        # Depending on its version, typer raises click's usage errors or those of its own copy of click.
        if hasattr(error, "format_message"):
            say(f"error: {' '.join(error.format_message().split())} (see --help)")
            return MISUSED
        say_error(error)
        return FAILED


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Λ
    warnings.showwarning = say_warning  # type: ignore[assignment]
    sys.exit(run())
