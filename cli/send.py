"""`cdl-lambda send`: replay a raw file to an MRD server."""

from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from . import options
from .serve import LOOPBACK, SERVER_PORT
from .terminal import say


def send(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An MRD file: HDF5 or a stream.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUTPUT", help="Its extension chooses the format: any of recon's but .html."
        ),
    ],
    host: Annotated[str, typer.Option(help="The server's name or address.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The server's port.")] = SERVER_PORT,
    config: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="A preset or chain on the server, or a local XML or YAML file.")
    ] = "default.xml",
    dictionary: Annotated[str | None, typer.Option(metavar="NAME", help="A dictionary that the server offers.")] = None,
    assignments: options.Assignments = None,
    pace: Annotated[
        str | None,
        typer.Option(metavar="MS|recorded", help="Milliseconds per line, or follow the file's time stamps."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Send a raw file to an MRD server, and save the images."""
    from ..config.input_settings import InputSettings
    from ..gadgets.readers.reading import read_scan
    from ..gadgets.transports.client import exchange, requested_output, scan_messages
    from ..gadgets.transports.received import write_received
    from ..gadgets.writers.mrd_image import MAP_KEY
    from ..gadgets.writers.writing import check_output, holds_lambda_maps, is_report, output_name

    parameters = options.parse_assignments(assignments) | ({"dictionary": dictionary} if dictionary else {})
    style = requested_output(config, parameters)
    check_output(output, overwrite, [source], style)
    if is_report(output):
        raise InputError("a report needs more than the images that a server sends; make it with `cdl-lambda recon`")
    group = parameters.pop("input.key", None)  # the one setting that is about the file
    scan = read_scan(source, InputSettings(key=None if group is None else str(group)), say)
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
