"""`cdl-lambda send`: replay a raw file to an MRD server."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from ..config.settings import Settings
from ..config.validation import naming, validate
from . import options
from .serve import LOOPBACK, SERVER_PORT
from .setting_flags import Flags, with_setting_flags
from .terminal import say


@with_setting_flags(remote=True)
def send(
    sources: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="An MRD file (HDF5 or a stream), or several with --join.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="OUTPUT",
            help=f"A file whose extension chooses the format: {options.IMAGE_FORMATS}.",
        ),
    ],
    *,
    overwrite: options.Overwrite = False,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The server's name or address.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The server's port.")] = SERVER_PORT,
    pace: Annotated[
        str | None,
        typer.Option(
            metavar="MS|recorded", help="Milliseconds per line, or follow the file's time stamps.  [default: 0]"
        ),
    ] = None,
    join: options.Join = None,
    config: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="A preset or chain on the server, or a local XML or YAML file. default.xml means the server's own.",
        ),
    ] = "default.xml",
    flags: Flags,
    assignments: options.Assignments = None,
) -> None:
    """Send a raw file to an MRD server; save the images.

    \b
    Examples:
      cdl-lambda send scan.mrd -o scan.nii.gz
      cdl-lambda send scan.mrd -o scan.dcm --port 9010 --config fast --strength 1.2
    """
    from ..gadgets.readers.reading import read_scan, source_files
    from ..gadgets.transports.client.image_saving import write_received
    from ..gadgets.transports.client.sending import exchange, requested_output, scan_messages
    from ..gadgets.writers.mrd_image import MAP_KEY
    from ..gadgets.writers.writing import check_output, holds_lambda_maps, is_report, output_name

    parameters = options.overrides_from(assignments, join, **flags)
    style = requested_output(config, parameters)
    # These two settings are about the files, which the server never sees.
    about_files: dict[str, object] = {
        key: parameters.pop(key) for key in ("input.key", "input.join") if key in parameters
    }
    reading = validate(Settings, about_files).input
    files = source_files(sources, reading)
    check_output(output, overwrite, files, style)
    if is_report(output):
        raise InputError("a report needs more than the images that a server sends; make it with `cdl-lambda recon`")
    with naming(sources[0]) if len(sources) == 1 else nullcontext():
        scan = read_scan(files, reading, say)
    answer = exchange(host, port, scan_messages(scan, config, parameters, pace), say)
    errors = answer.errors or ([] if answer.images else ["the server sent no images"])
    for error in errors:
        say(f"error: {error}")
    if answer.images:
        write_received(output, answer.images, scan.xml, overwrite, style)
        say(f"wrote {output_name(output, style)}")
        if not holds_lambda_maps(output) and any(MAP_KEY in image.meta for image in answer.images):
            say(f"left out the Λ-maps, which {output.name} cannot hold")
    if errors:
        raise typer.Exit(1)
