"""`cdl-lambda send`: replay a raw file to an MRD server."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from ..config.validation import naming
from . import options
from .serve import LOOPBACK, SERVER_PORT
from .setting_flags import Flags, with_setting_flags
from .terminal import say


@with_setting_flags(remote=True)
def send(
    sources: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="A raw file of any format, or several with --join.")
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
    from ..gadgets.transports.client.image_saving import write_dicom_files, write_received
    from ..gadgets.transports.client.request import Request
    from ..gadgets.transports.client.sending import check_settings_arrive, exchange, ready_to_send, scan_messages
    from ..gadgets.writers.mrd_image import MAP_KEY
    from ..gadgets.writers.writing import check_output, holds_lambda_maps, is_report, output_name, output_suffix

    request = Request.of(config, options.overrides_from(assignments, join, **flags))
    settings = request.local_settings()
    files, style = source_files(sources, settings.input), settings.output
    check_output(output, overwrite, files, style)
    if is_report(output):
        raise InputError("a report needs more than the images that a server sends; make it with `cdl-lambda recon`")
    with naming(sources[0]) if len(sources) == 1 else nullcontext():
        scan, request = ready_to_send(read_scan(files, settings.input, say), request, say)
    messages = scan_messages(scan, request, pace)
    check_settings_arrive(host, port, request)
    answer = exchange(host, port, messages, say)
    errors = answer.errors or ([] if answer.images or answer.dicom_files else ["the server sent no images"])
    keeps_dicom = bool(answer.dicom_files) and output_suffix(output) == ".dcm"
    if answer.dicom_files and not keeps_dicom:
        errors.append(f"the server sent DICOM files, which {output.name} cannot hold; write .dcm")
    elif keeps_dicom and answer.images:
        errors.append("the server sent MRD images beside its DICOM files; write .mrd to get those")
    for error in errors:
        say(f"error: {error}")
    if keeps_dicom:
        write_dicom_files(output, answer.dicom_files, overwrite, style)
        say(f"wrote {output_name(output, style)}")
    elif answer.images:
        write_received(output, answer.images, scan.xml, overwrite, style)
        say(f"wrote {output_name(output, style)}")
        if not holds_lambda_maps(output) and any(MAP_KEY in image.meta for image in answer.images):
            say(f"left out the Λ-maps, which {output.name} cannot hold")
    if errors:
        raise typer.Exit(1)
