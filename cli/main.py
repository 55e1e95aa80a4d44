"""The `cdl-lambda` program. Commands import what is heavy only when they run."""

import gc
import io
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Annotated

import typer

from . import demo, evaluate, inspect, learn_dictionary, listing, marge, recon, send, serve, simulate, train, watch
from .help_page import PlainHelp
from .terminal import say, say_error, say_warning, saying_when_compiling

FAILED, MISUSED, INTERRUPTED = 1, 2, 130

_SETTINGS = "`cdl-lambda list --settings` lists every setting, and docs/reference/configuration.md explains them."
_RECIPE_KEYS = "`cdl-lambda list` shows the shipped recipes, and docs/reference/training.md lists their keys."

# Plain help is quicker than rich's boxes, and has room for its sentences.
app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
    epilog=f"`cdl-lambda COMMAND --help` shows a command's options. {_SETTINGS}",
)
_command = partial(app.command, cls=PlainHelp)
_command()(demo.demo)
_command(epilog=_SETTINGS)(recon.recon)
_command(epilog=_SETTINGS)(serve.serve)
_command(epilog=_SETTINGS)(send.send)
_command(epilog=_SETTINGS)(watch.watch)
_command(epilog=_SETTINGS)(marge.marge)
_command(epilog=_SETTINGS)(inspect.inspect)
_command("list")(listing.list_shipped)
_command()(simulate.simulate)
_command(epilog=_RECIPE_KEYS)(learn_dictionary.learn_dictionary)
_command(epilog=_RECIPE_KEYS)(train.train)
_command(epilog=_SETTINGS)(evaluate.evaluate)
_COMMANDS_WITH_A_LOG = ("serve", "watch")


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context, show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Low-field MRI reconstruction with CDL-Λ. For research use only.

    \b
    Examples:
      cdl-lambda demo
      cdl-lambda recon scan.mrd -o scan.nii.gz
    """
    if show_version or context.invoked_subcommand is None:
        typer.echo(f"cdl-lambda {version('cdl-lambda')}" if show_version else context.get_help())
        raise typer.Exit
    if context.invoked_subcommand not in _COMMANDS_WITH_A_LOG:
        context.with_resource(saying_when_compiling())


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


class _SparingModules:
    """Loading torch and numba makes a million lasting objects. Searching them for garbage takes a quarter of a run."""

    def __init__(self) -> None:
        self._loaded = 0

    def __call__(self, phase: str, details: object) -> None:
        if phase == "start" and len(sys.modules) > self._loaded:
            self._loaded = len(sys.modules)
            gc.freeze()


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Λ
    warnings.showwarning = say_warning  # type: ignore[assignment]
    gc.callbacks.append(_SparingModules())
    code = run()
    gc.freeze()  # or Python would search everything for garbage once more as it exits
    sys.exit(code)
