"""`cdl-lambda watch`: reconstruct the files that a console writes."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from . import options
from .service import start_logging, stop_on_signal


def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the console saves scans. Subfolders count.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where the images go.")],
    extension: Annotated[str, typer.Option("--format", metavar="EXT", help="The extension of the outputs.")] = "mrd",
    patterns: Annotated[
        list[str] | None,
        typer.Option("--pattern", metavar="GLOB", help="Which names to take (all raw formats). Repeatable."),
    ] = None,
    settle: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="How long a file must stay unchanged.")] = 3.0,
    config: options.Config = None,
    dictionary: options.Dictionary = None,
    model: options.Model = None,
    join: options.Join = None,
    assignments: options.Assignments = None,
) -> None:
    """Reconstruct each raw file that appears in a folder, once."""
    settings = options.settings_from(config, assignments, join, dictionary=dictionary, model=model)

    from ..config.validation import suggestion
    from ..gadgets.transports.delivery import warm_up
    from ..gadgets.transports.watcher import Watcher
    from ..gadgets.writers.writing import WRITERS

    suffix = "." + extension.lower().lstrip(".")
    if suffix not in WRITERS:
        raise InputError(f"--format cannot be {extension!r}; {suggestion(suffix, WRITERS)}")
    start_logging()
    watcher = Watcher(folder, output, settings, suffix=suffix, patterns=patterns or None, settle_seconds=settle)
    with closing(watcher):
        stop_on_signal(watcher.stop)
        warm_up(settings)
        logging.getLogger(__name__).info("watching %s", folder)
        watcher.run()
