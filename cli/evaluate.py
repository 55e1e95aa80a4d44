"""`cdl-lambda evaluate`: methods side by side, on simulated and on real scans."""

import math
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from . import options
from .terminal import say


def evaluate(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the tables and figures.")],
    images: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[IMAGES]...", help="Images to simulate 2D scans of. Each file or folder is one set."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[LABEL=]METHOD",
            help="A preset, a config file, a model file, bart-tv or bm4d. Repeatable. "
            "[default: zero-filled, default, and bart-tv and bm4d where they can run]",
        ),
    ] = None,
    noise: Annotated[
        list[float] | None,
        typer.Option(metavar="σ²", help="Relative noise variance of the 2D scans. Repeatable. [default: 0.2]"),
    ] = None,
    validation: Annotated[
        Path | None, typer.Option(metavar="IMAGES", help="Other images, to tune the weight of bart-tv on.")
    ] = None,
    slices: Annotated[int, typer.Option(min=1, metavar="N", help="Slices to take from each file of IMAGES.")] = 1,
    size: Annotated[
        int, typer.Option(min=32, max=2048, metavar="N", help="Side of a 2D reference. Half of it is measured.")
    ] = 320,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The same seed gives the same phase, noise and spots.")
    ] = 0,
    lesions: Annotated[bool, typer.Option("--lesions", help="Also measure how much of small spots is kept.")] = False,
    volumes: Annotated[
        Path | None,
        typer.Option(metavar="IMAGES", help="A NIfTI volume, or a folder of them, to simulate 3D scans of."),
    ] = None,
    thickness: Annotated[
        list[float] | None,
        typer.Option(metavar="MM", help="Slice thickness of the 3D scans. Repeatable. [default: 1.5, 3 and 5]"),
    ] = None,
    partitions: Annotated[int, typer.Option(min=2, max=256, metavar="N", help="Slices of a 3D scan.")] = 12,
    matrix: Annotated[
        int, typer.Option(min=16, max=256, metavar="N", help="Side of a 3D scan, in pixels of 1.5 mm.")
    ] = 80,
    series: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Three or more measured repeats of one 3D scan. Repeatable."),
    ] = None,
    repeats: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A raw file with two repetitions, for the in vivo gain. Repeatable."),
    ] = None,
    scan: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A raw file to show, with its blur. Repeatable.")
    ] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting for all methods and raw files.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare methods on your own images and scans.

    \b
    Examples:
      cdl-lambda evaluate references/ -o scores --method default --method fast --lesions
      cdl-lambda evaluate --volumes head.nii.gz --thickness 2 -o scores-3d
    """
    images, repeats, scan, variances = images or [], repeats or [], scan or [], list(dict.fromkeys(noise or [0.2]))
    if not images and (lesions or not (repeats or scan or volumes or series)):
        others = " for --lesions" if lesions else ", --volumes, --series, --repeats or --scan"
        raise InputError(f"give reference images{others}")
    if thickness and not volumes:
        raise InputError("--thickness needs --volumes")
    if not all(0.1 <= millimetres <= 100 for millimetres in thickness or []):
        raise InputError("--thickness must be between 0.1 and 100 mm")
    if not all(0 < variance < math.inf for variance in variances):
        raise InputError("--noise must be more than 0")
    if size % 2:
        raise InputError(f"--size cannot be {size}; it must be even")
    for path in images:
        if validation and (_is_within(path, validation) or _is_within(validation, path)):
            raise InputError(f"the validation images overlap with {path}, which would flatter what is tuned on them")
    for path in filter(None, [*images, validation, volumes]):
        if _is_within(output, path):
            raise InputError(f"{output} lies in {path}, where its figures would pass for images; choose another folder")

    from ..gadgets.writers.atomic import atomic_file, check_writable
    from ..training.evaluation.cases import load_cases
    from ..training.evaluation.slabs import THICKNESSES, simulated_slabs
    from ..training.evaluation.study import FILES, Report, Study
    from ..training.evaluation.tables import text_table
    from .evaluated_methods import choose_methods, usual_methods
    from .evaluated_scans import read_repeats, read_series, read_single_coil

    for name in FILES:
        check_writable(output / name, overwrite)
    settings = options.settings_from(None, assignments)
    thicknesses = sorted(set(thickness or THICKNESSES))
    slabs = simulated_slabs(volumes, say, thicknesses, (partitions, matrix), seed) if volumes else []
    slabs += [read_series(name, path, settings) for name, path in _named(series or []).items()]
    study = Study(
        {name: load_cases(path, say, slices, size, seed) for name, path in _named(images).items()},
        variances,
        lesions,
        [read_repeats(name, path, settings) for name, path in _named(repeats).items()],
        [read_single_coil(name, path, settings) for name, path in _named(scan).items()],
        slabs,
    )
    tuning = load_cases(validation, say, slices, size, seed) if validation else []
    words = method or usual_methods(bool(tuning), bool(slabs))
    chosen = choose_methods(words, options.parse_assignments(assignments), tuning, variances)
    if settings.field_map or any(entry.has_field_map for entry in chosen.values()):
        say("field_map is not applied: scans are scored and shown as they were measured, with their distortion.")
    preamble = (
        f"# Evaluation\n\ncdl-lambda {version('cdl-lambda')}, references of {size}², seed {seed}. "
        "Entries are mean ± standard deviation.\n\n"
        + text_table([{"Method": label, "What ran": entry.description} for label, entry in chosen.items()])
    )
    with tempfile.TemporaryDirectory() as drafts:
        methods = {label: entry.method for label, entry in chosen.items()}
        print(Report(study, methods, Path(drafts), say).write(preamble))
        for name in FILES:
            if Path(drafts, name).exists():
                with atomic_file(output / name, overwrite) as target:
                    shutil.copyfile(Path(drafts, name), target)
            elif overwrite:
                (output / name).unlink(missing_ok=True)  # it would pass for a result of this run
    say(f"wrote {output}")


def _is_within(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def _named(paths: list[Path]) -> dict[str, Path]:
    """By their last part, or in full if that does not tell them apart."""
    short = {path.resolve().name: path for path in paths}
    return short if len(short) == len(paths) else {str(path): path for path in paths}
