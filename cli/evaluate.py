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
    output: Annotated[Path, typer.Option("--output", "-o", help="Folder for the tables and figures.")],
    images: Annotated[
        list[Path] | None, typer.Argument(help="Reference images to simulate scans of. Each file or folder is one set.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="[LABEL=]METHOD", help="A preset, a config file, a model file or bart-tv. Repeatable."),
    ] = None,
    noise: Annotated[
        list[float] | None, typer.Option(metavar="σ²", help="Relative noise variance (0.2). Repeatable.")
    ] = None,
    validation: Annotated[Path | None, typer.Option(help="Other images, to tune the weight of bart-tv on.")] = None,
    slices: Annotated[int, typer.Option(min=1, help="Slices to take from each volume.")] = 1,
    size: Annotated[int, typer.Option(min=32, max=2048, help="Side of the reference. Half of it is measured.")] = 320,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same phase, noise and spots.")] = 0,
    lesions: Annotated[bool, typer.Option("--lesions", help="Also measure how much of small spots is kept.")] = False,
    repeats: Annotated[
        list[Path] | None, typer.Option(help="A raw file with two repetitions, for the in vivo gain. Repeatable.")
    ] = None,
    scan: Annotated[list[Path] | None, typer.Option(help="A raw file to show, with its blur. Repeatable.")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting for all methods and raw files.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare methods on your own images and scans."""
    images, repeats, scan, variances = images or [], repeats or [], scan or [], list(dict.fromkeys(noise or [0.2]))
    if not images and (lesions or not (repeats or scan)):
        raise InputError("give reference images" + (" for --lesions" if lesions else ", --repeats or --scan"))
    if not all(0 < variance < math.inf for variance in variances):
        raise InputError("--noise must be more than 0")
    if size % 2:
        raise InputError(f"--size cannot be {size}; it must be even")
    for path in images:
        if validation and (_is_within(path, validation) or _is_within(validation, path)):
            raise InputError(f"the validation images overlap with {path}, which would flatter what is tuned on them")
    for path in filter(None, [*images, validation]):
        if _is_within(output, path):
            raise InputError(f"{output} lies in {path}, where its figures would pass for images; choose another folder")

    from ..gadgets.writers.atomic import atomic_file, check_writable
    from ..training.evaluation.cases import load_cases
    from ..training.evaluation.study import FILES, Report, Study
    from ..training.evaluation.tables import markdown
    from .evaluated_methods import choose_methods
    from .evaluated_scans import read_repeats, read_single_coil

    for name in FILES:
        check_writable(output / name, overwrite)
    reading = options.settings_from(None, assignments).input
    study = Study(
        {name: load_cases(path, say, slices, size, seed) for name, path in _named(images).items()},
        variances,
        lesions,
        [read_repeats(name, path, reading) for name, path in _named(repeats).items()],
        [read_single_coil(name, path, reading) for name, path in _named(scan).items()],
    )
    tuning = load_cases(validation, say, slices, size, seed) if validation else []
    chosen = choose_methods(method or [], options.parse_assignments(assignments), tuning, variances)
    preamble = (
        f"# Evaluation\n\ncdl-lambda {version('cdl-lambda')}, references of {size}², seed {seed}. "
        "Entries are mean ± standard deviation.\n\n"
        + markdown([{"Method": label, "What ran": entry.description} for label, entry in chosen.items()])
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
