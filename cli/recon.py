"""`cdl-lambda recon`: raw files in, images out."""

import sys
import time
from itertools import chain
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from ..config.catalogue import locate
from ..config.errors import InputError
from ..config.settings import Settings
from . import options
from .setting_flags import Config, Flags, with_setting_flags
from .terminal import say, say_error, slice_progress

PIPE = "-"
Scan = tuple[Path, ...]  # one file or folder, or those that are joined


class Saved(NamedTuple):
    """Where to save what is found beside the images."""

    dictionary: Path | None
    field_map: Path | None


@with_setting_flags()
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
            help=f"A file whose extension chooses the format: {options.IMAGE_FORMATS}, or html for a report. "
            "Or a folder, for several inputs. Or - for an MRD stream.",
        ),
    ],
    *,
    extension: Annotated[
        str | None,
        typer.Option("--format", metavar="EXT", help="The extension of the outputs in a folder.  [default: mrd]"),
    ] = None,
    overwrite: options.Overwrite = False,
    join: options.Join = None,
    config: Config = None,
    flags: Flags,
    assignments: options.Assignments = None,
    save_dictionary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the dictionary that --adapt made, as .safetensors.")
    ] = None,
    save_field_map: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the field that --join shifted found, as .yaml.")
    ] = None,
) -> None:
    """Reconstruct raw files.

    \b
    Examples:
      cdl-lambda recon scan.mrd -o scan.nii.gz
      cdl-lambda recon scan.mrd -o report.html --strength 0.8 --keep-noise 0.15
      cdl-lambda recon scans/*.mat -o images --format dcm --config fast
      cdl-lambda recon scan.mrd -o scan.nii.gz --field-map magnet.yaml
    """
    settings = options.settings_from(config, assignments, join, **flags)
    if save_dictionary and ((len(inputs) > 1 and not settings.input.join) or inputs == [PIPE]):
        raise InputError("--save-dictionary needs exactly one input file")
    if save_field_map and (settings.input.join != "shifted" or inputs == [PIPE]):
        raise InputError("--save-field-map needs the two files of a pair, and --join shifted")
    if PIPE in (*inputs, output):
        if inputs != [PIPE] or output != PIPE or extension:
            raise InputError("a pipe is an MRD stream at both ends: write 'recon - -o -'")
        _run_pipe(settings)
        return

    sources = [Path(name).expanduser() for name in inputs]
    if len(sources) == 1:
        sources[0].stat()  # a mistyped name need not wait for any library

    from .targets import plan_targets

    if settings.input.join:
        targets = {tuple(sources): target for target in plan_targets(sources[:1], output, extension).values()}
    else:
        planned = plan_targets(sources, output, extension)
        targets = {(source,): planned[source] for source in _without_scratch_files(list(planned))}
    saved = Saved(*(path and path.expanduser() for path in (save_dictionary, save_field_map)))
    failures = _replay_all(targets, settings, overwrite, saved)
    if failures and len(targets) > 1:
        say(f"{failures} of {len(targets)} inputs failed")
    if failures:
        raise typer.Exit(1)


def _without_scratch_files(sources: list[Path]) -> list[Path]:
    """`recon mat/*.mat` takes in MaRGE's temp.mat, which is no scan. Named alone, it is read."""
    from ..gadgets.readers.consoles.marge import is_scratch_file

    skipped = [source for source in sources if len(sources) > 1 and is_scratch_file(source)]
    for source in skipped:
        say(f"skipped {source}: it is MaRGE's scratch file")
    return [source for source in sources if source not in skipped]


def _run_pipe(settings: Settings) -> None:
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError("an MRD stream is binary: redirect both stdin and stdout")
    from ..gadgets.transports.pipe import run_pipe

    run_pipe(sys.stdin.buffer, sys.stdout.buffer, settings)


def _replay_all(targets: dict[Scan, Path], settings: Settings, overwrite: bool, saved: Saved) -> int:
    """Returns the number of inputs that failed. Outputs and names are checked before any input is read."""
    from ..config.field_map_file import check_field_map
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
    if usable and settings.input.join != "shifted":
        check_field_map(settings.field_map)
    if usable and settings.method == "cdl":
        locate("models", settings.model)
        locate("dictionaries", settings.dictionary)
    return len(targets) - sum(_replay_one(*paths, settings, overwrite, saved) for paths in usable.items())


def _replay_one(scan: Scan, target: Path, settings: Settings, overwrite: bool, saved: Saved) -> bool:
    from ..gadgets.replay import UnusableMethod, replay
    from ..gadgets.writers.writing import output_name

    started, label = time.monotonic(), scan[0].name + f" and {len(scan) - 1} more" * (len(scan) > 1)
    try:
        with slice_progress(label) as progress:
            replay(
                scan,
                target,
                settings,
                overwrite=overwrite,
                save_dictionary=saved.dictionary,
                save_field_map=saved.field_map,
                report=lambda sentence: say(f"{label}: {sentence}"),
                progress=progress,
            )
    except UnusableMethod:
        raise  # a bad model or dictionary is one error, not one for each input
    except Exception as error:
        say_error(error, scan[0] if len(scan) == 1 else label)
        return False
    say(f"wrote {output_name(target, settings.output)} in {time.monotonic() - started:.1f} s")
    return True
