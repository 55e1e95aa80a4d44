"""`cdl-lambda inspect`: what a raw file, a dictionary or a model holds."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.catalogue import shipped
from ..config.errors import InputError
from . import options
from .terminal import say_error

if TYPE_CHECKING:
    from ..config.input_settings import InputSettings
    from ..gadgets.messages import KSpace

NOISE_SLICES = 9  # the noise is estimated on this many, spread over the scan


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A raw file, or a dictionary or model by name or file.")],
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Show what a raw file, dictionary or model holds."""
    from ..config.assets import describe

    path, notes = file.expanduser(), list[str]()
    if not path.exists():
        path = (shipped("dictionaries") | shipped("models")).get(str(file), path)
    settings = options.settings_from(config, assignments)
    try:
        path.stat()
        facts = describe(path) if _is_asset(path) else _describe_scan(path, settings.input, notes)
    except (InputError, OSError) as error:
        _print_notes(notes)  # they may explain the refusal
        say_error(error, path)
        raise typer.Exit(1) from None
    width = max(map(len, facts)) + 1
    for name, value in facts.items():
        print(f"{name + ':':{width}}  {value}")
    _print_notes(notes)


def _print_notes(notes: list[str]) -> None:
    if notes:
        print("repairs and assumptions:", *dict.fromkeys(notes), sep="\n  - ")


def _is_asset(path: Path) -> bool:
    """A `.npy` file is a dictionary if it is real, and k-space if it is complex."""
    import numpy as np

    from ..config.dictionary_file import SUFFIXES

    if path.suffix.lower() != ".npy":
        return path.suffix.lower() in SUFFIXES
    try:
        return not np.iscomplexobj(np.load(path, mmap_mode="r"))
    except Exception:  # the raw reader names the cause
        return False


def _describe_scan(path: Path, settings: "InputSettings", notes: list[str]) -> dict[str, str]:
    from ..gadgets.readers.reading import read_scan
    from ..gadgets.sorting.sorter import sort_scan

    slabs = list(sort_scan(read_scan(path, settings, notes.append), settings, notes.append))
    first = slabs[0]
    coils, depth, height, width = first.data.shape
    axes = "readout × phase × partition" if depth > 1 else "readout × phase"
    counts = {name: len({getattr(slab.counters, name) for slab in slabs}) for name in vars(first.counters)}
    parts = [
        f"{count} {'slab' if depth > 1 and name == 'slice' else name}s" for name, count in counts.items() if count > 1
    ]
    averages = [slab.averages[slab.averages > 0] for slab in slabs]
    return {
        "matrix": f"{_times([width, height, depth] if depth > 1 else [width, height])} ({axes})",
        "field of view": f"{_times(first.geometry.field_of_view)} mm",
        "images": f"{len(slabs) * depth}" + (f" ({', '.join(parts)})" if parts else ""),
        "coils": str(coils),
        "k-space filled": _span(100 * counts.size / first.averages.size for counts in averages) + " %",
        "averages": _span(extreme for counts in averages if counts.size for extreme in (counts.min(), counts.max())),
        "noise": _describe_noise(slabs, notes),
    }


def _describe_noise(slabs: list["KSpace"], notes: list[str]) -> str:
    from ..gadgets.recon.planes import split_into_planes

    some = (slab for slab in slabs[:: -(-len(slabs) // NOISE_SLICES)] if slab.data.any())
    try:
        each = [split_into_planes(slab, notes.append) for slab in some]
    except ValueError as error:
        return f"unknown, because {error}"
    sources = " and the ".join(sorted({"noise scan" if planes.level_from_scan else "data" for planes in each}))
    return f"{_span(planes.noise_level for planes in each)} RMS per complex sample, from the {sources or 'data'}"


def _times(values: Iterable[float]) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def _span(values: Iterable[float]) -> str:
    ordered = [f"{value:.3g}" for value in sorted(values)] or ["0"]
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
