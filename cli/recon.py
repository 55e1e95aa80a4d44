"""`cdl-lambda recon`: raw files in, images out."""

import sys
import time
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import InputError
from . import options
from .terminal import say, say_error, slice_progress

if TYPE_CHECKING:
    from ..config.settings import Settings

PIPE = "-"
Scan = tuple[Path, ...]  # one file or folder, or those that are joined


def recon(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Raw files or the folders of scans, or - for an MRD stream.")
    ],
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
    join: options.Join = None,
    assignments: options.Assignments = None,
    extension: Annotated[
        str | None, typer.Option("--format", metavar="EXT", help="The extension of outputs in a folder (mrd).")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct raw files."""
    flags = {"dictionary": dictionary, "model": model, "upsample": upsample, "strength": strength}
    settings = options.settings_from(
        config, assignments, join, **flags, keep_filters=keep_filters, adapt=adapt, lambda_maps=lambda_maps
    )
    if save_dictionary and ((len(inputs) > 1 and not settings.input.join) or inputs == [PIPE]):
        raise InputError("--save-dictionary needs exactly one input file")
    if PIPE in (*inputs, output):
        if inputs != [PIPE] or output != PIPE or extension:
            raise InputError("a pipe is an MRD stream at both ends: write 'recon - -o -'")
        _run_pipe(settings)
        return

    from .targets import plan_targets

    sources = [Path(name).expanduser() for name in inputs]
    if settings.input.join:
        targets = {tuple(sources): target for target in plan_targets(sources[:1], output, extension).values()}
    else:
        planned = plan_targets(sources, output, extension)
        targets = {(source,): planned[source] for source in _without_scratch_files(list(planned))}
    failures = _replay_all(targets, settings, overwrite, save_dictionary and save_dictionary.expanduser())
    if failures and len(targets) > 1:
        say(f"{failures} of {len(targets)} inputs failed")
    if failures:
        raise typer.Exit(1)


def _without_scratch_files(sources: list[Path]) -> list[Path]:
    """`recon mat/*.mat` takes in MaRGE's temp.mat, which is no scan. Named alone, it is read."""
    from ..gadgets.readers.marge_raw import is_scratch_file

    skipped = [source for source in sources if len(sources) > 1 and is_scratch_file(source)]
    for source in skipped:
        say(f"skipped {source}: it is MaRGE's scratch file")
    return [source for source in sources if source not in skipped]


def _run_pipe(settings: "Settings") -> None:
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError("an MRD stream is binary: redirect both stdin and stdout")
    from ..gadgets.transports.pipe import run_pipe

    run_pipe(sys.stdin.buffer, sys.stdout.buffer, settings)


def _replay_all(targets: dict[Scan, Path], settings: "Settings", overwrite: bool, saved: Path | None) -> int:
    """Returns the number of inputs that failed. Faults that are cheap to find are reported before torch loads."""
    from ..gadgets.writers.writing import check_output

    # A shipped name is no file, and is passed over.
    protected = [*chain(*targets), Path(settings.dictionary).expanduser(), Path(settings.model).expanduser()]
    usable = {}
    for scan, target in targets.items():
        try:
            for source in scan:
                source.stat()
            check_output(target, overwrite, protected, settings.output)
            usable[scan] = target
        except (InputError, OSError) as error:
            say_error(error)
    if usable:
        from ..gadgets.recon.cdl_gadget import CdlGadget

        CdlGadget(settings)  # a bad model or dictionary is one error, not one for each input
    return len(targets) - sum(_replay_one(*paths, settings, overwrite, saved) for paths in usable.items())


def _replay_one(scan: Scan, target: Path, settings: "Settings", overwrite: bool, saved: Path | None) -> bool:
    from ..gadgets.replay import replay
    from ..gadgets.writers.writing import output_name

    started, label = time.monotonic(), scan[0].name + f" and {len(scan) - 1} more" * (len(scan) > 1)
    try:
        with slice_progress(label) as progress:
            replay(
                scan,
                target,
                settings,
                overwrite=overwrite,
                save_dictionary=saved,
                report=lambda sentence: say(f"{label}: {sentence}"),
                progress=progress,
            )
    except Exception as error:
        say_error(error, scan[0] if len(scan) == 1 else None)
        return False
    say(f"wrote {output_name(target, settings.output)} in {time.monotonic() - started:.1f} s")
    return True
