"""`cdl-lambda recon`: raw files in, images out."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import InputError
from . import options
from .terminal import say, say_error, slice_progress

if TYPE_CHECKING:
    from ..config.settings import Settings

PIPE = "-"


def recon(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="Raw files, or - for an MRD stream.")],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="OUTPUT",
            help="Ends in .mrd, .h5, .nii, .nii.gz, .dcm, .npy, .png or .html; a folder for several inputs; or -.",
        ),
    ],
    config: options.Config = None,
    dictionary: options.Dictionary = None,
    model: options.Model = None,
    upsample: options.Upsample = None,
    strength: options.Strength = None,
    keep_filters: Annotated[
        str | None, typer.Option(metavar="N", help="Use only the N filters that this scan needs most. Faster.")
    ] = None,
    adapt: Annotated[
        bool | None, typer.Option("--adapt/--no-adapt", help="Tune the dictionary on the scan. About a minute.")
    ] = None,
    save_dictionary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the dictionary that --adapt made, as .safetensors.")
    ] = None,
    lambda_maps: Annotated[
        str | None, typer.Option(metavar="N", help="Add series with the Λ-maps of the N most important filters.")
    ] = None,
    assignments: options.Assignments = None,
    extension: Annotated[
        str | None, typer.Option("--format", metavar="EXT", help="The extension of outputs in a folder (mrd).")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct raw files."""
    flags = {"dictionary": dictionary, "model": model, "upsample": upsample, "strength": strength}
    settings = options.settings_from(
        config, assignments, **flags, keep_filters=keep_filters, adapt=adapt, lambda_maps=lambda_maps
    )
    if save_dictionary and (len(inputs) > 1 or inputs == [PIPE]):
        raise InputError("--save-dictionary needs exactly one input file")
    if PIPE in (*inputs, output):
        if inputs != [PIPE] or output != PIPE or extension:
            raise InputError("a pipe is an MRD stream at both ends: write 'recon - -o -'")
        _run_pipe(settings)
        return

    from .targets import plan_targets

    targets = plan_targets([Path(name).expanduser() for name in inputs], output, extension)
    failures = _replay_all(targets, settings, overwrite, save_dictionary and save_dictionary.expanduser())
    if failures and len(targets) > 1:
        say(f"{failures} of {len(targets)} inputs failed")
    if failures:
        raise typer.Exit(1)


def _run_pipe(settings: "Settings") -> None:
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError("an MRD stream is binary: redirect both stdin and stdout")
    from ..gadgets.transports.pipe import run_pipe

    run_pipe(sys.stdin.buffer, sys.stdout.buffer, settings)


def _replay_all(targets: dict[Path, Path], settings: "Settings", overwrite: bool, saved: Path | None) -> int:
    """Returns the number of inputs that failed. Faults that are cheap to find are reported before torch loads."""
    from ..gadgets.writers.writing import check_output

    # A shipped name is no file, and is passed over.
    protected = [*targets, Path(settings.dictionary).expanduser(), Path(settings.model).expanduser()]
    usable = {}
    for source, target in targets.items():
        try:
            source.stat()
            check_output(target, overwrite, protected)
            usable[source] = target
        except (InputError, OSError) as error:
            say_error(error)
    if usable:
        from ..gadgets.recon.cdl_gadget import CdlGadget

        CdlGadget(settings)  # a bad model or dictionary is one error, not one for each input
    return len(targets) - sum(_replay_one(*paths, settings, overwrite, saved) for paths in usable.items())


def _replay_one(source: Path, target: Path, settings: "Settings", overwrite: bool, saved: Path | None) -> bool:
    from ..gadgets.replay import replay

    started = time.monotonic()
    try:
        with slice_progress(source.name) as progress:
            replay(
                source,
                target,
                settings,
                overwrite=overwrite,
                save_dictionary=saved,
                report=lambda sentence: say(f"{source.name}: {sentence}"),
                progress=progress,
            )
    except Exception as error:
        say_error(error, source)
        return False
    say(f"wrote {target} in {time.monotonic() - started:.1f} s")
    return True
