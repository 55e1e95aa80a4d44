"""`cdl-lambda watch`: reconstruct the files that a console writes."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from . import options
from .service import start_logging, stop_on_signal
from .setting_flags import Config, Flags, with_setting_flags


@with_setting_flags()
def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the console saves scans. Subfolders count.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where the images go.")],
    *,
    extension: Annotated[
        str,
        typer.Option("--format", metavar="EXT", help=f"The extension of the outputs: {options.IMAGE_FORMATS} or html."),
    ] = "mrd",
    patterns: Annotated[
        list[str] | None,
        typer.Option("--pattern", metavar="GLOB", help="Which names to take. Repeatable.  [default: all raw formats]"),
    ] = None,
    settle: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="How long a file must stay unchanged.")] = 3.0,
    join: options.Join = None,
    config: Config = None,
    flags: Flags,
    assignments: options.Assignments = None,
) -> None:
    """Reconstruct each new raw file in a folder, once.

    \b
    Examples:
      cdl-lambda watch scans -o images --format nii.gz
      cdl-lambda watch scans -o reports --format html --pattern '*.mat' --keep-noise 0.15
    """
    settings = options.settings_from(config, assignments, join, **flags)

    from ..config.validation import suggestion
    from ..gadgets.replay import maps_to_write
    from ..gadgets.transports.stream.delivery import warm_up
    from ..gadgets.transports.watcher.folder_watcher import Watcher
    from ..gadgets.writers.writing import WRITERS

    suffix = "." + extension.lower().lstrip(".")
    if suffix not in WRITERS:
        raise InputError(f"--format cannot be {extension!r}; {suggestion(suffix, WRITERS)}")
    maps_to_write(Path(f"*{suffix}"), settings)  # or every scan would be refused
    start_logging()
    watcher = Watcher(folder, output, settings, suffix=suffix, patterns=patterns or None, settle_seconds=settle)
    with closing(watcher):
        stop_on_signal(watcher.stop)
        warm_up(settings)
        logging.getLogger(__name__).info("watching %s", folder)
        watcher.run()
