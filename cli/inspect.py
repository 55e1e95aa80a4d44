"""`cdl-lambda inspect`: what a raw file, a dictionary or a model holds."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.catalogue import DICTIONARY_SUFFIXES, shipped
from ..config.errors import InputError
from ..config.printable import printable
from . import options
from .setting_flags import Config
from .terminal import say_error

if TYPE_CHECKING:
    from ..config.input_settings import InputSettings
    from ..config.settings import Settings
    from ..gadgets.messages import KSpace

SMALLEST_MATRIX = 16  # two filters of this size are less likely than k-space
NOISE_SLICES = 9  # the noise is estimated on this many, spread over the scan


def inspect(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A raw file or a scan's folder, or a dictionary or model by name or file."
        ),
    ],
    config: Config = None,
    join: options.Join = None,
    assignments: options.Assignments = None,
) -> None:
    """Show what a raw file, dictionary or model holds.

    \b
    Examples:
      cdl-lambda inspect scan.mrd
      cdl-lambda inspect scan.npy --set input.axes=zyx
      cdl-lambda inspect k16-9
    """
    paths, notes = [file.expanduser() for file in files], list[str]()
    if not paths[0].is_file():
        paths[0] = (shipped("dictionaries") | shipped("models")).get(str(files[0]), paths[0])
    settings = options.settings_from(config, assignments, join)
    if len(paths) > 1 and not settings.input.join:
        raise InputError("inspect takes one file, or with --join the files of one scan")
    try:
        for path in paths:
            path.stat()
        is_asset = len(paths) == 1 and _is_asset(paths[0], settings.input)
        facts = _describe_asset(paths[0]) if is_asset else _describe_scan(paths, settings, notes)
    except (InputError, OSError) as error:
        _print_notes(notes)  # they may explain the refusal
        say_error(error, paths[0] if len(paths) == 1 else None)
        raise typer.Exit(1) from None
    width = max(map(len, facts)) + 1
    for name, value in facts.items():
        print(printable(f"{name + ':':{width}}  {value}"))
    _print_notes(notes)


def _print_notes(notes: list[str]) -> None:
    if notes:
        print("repairs and assumptions:", *map(printable, dict.fromkeys(notes)), sep="\n  - ")


def _is_asset(path: Path, settings: "InputSettings") -> bool:
    """A NumPy file is a dictionary if it holds one real array, unless that is k-space in two parts."""
    from ..gadgets.readers.arrays.variables import part_axis
    from ..gadgets.readers.generic.npy import list_arrays

    if path.suffix.lower() not in (".npy", ".npz"):
        return path.suffix.lower() in DICTIONARY_SUFFIXES
    try:
        (array,) = list_arrays(path)
    except Exception:  # the raw reader names the cause
        return False
    has_parts = part_axis(array.shape, settings.axes) is not None and sorted(array.shape)[-2] >= SMALLEST_MATRIX
    return array.is_real and not has_parts


def _describe_asset(path: Path) -> dict[str, str]:
    from ..config.assets import describe

    return describe(path)


def _describe_scan(paths: list[Path], settings: "Settings", notes: list[str]) -> dict[str, str]:
    """The k-space as `recon` would reconstruct it, after cleaning."""
    from ..gadgets.chain import prepare
    from ..gadgets.readers.reading import read_scan

    scan = read_scan(paths, settings.input, notes.append)
    slabs = list(prepare(scan, settings, notes.append, use="plain"))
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
    } | _describe_protocol(scan.xml)


def _describe_protocol(xml: bytes) -> dict[str, str]:
    from ..gadgets.messages.header import parse_header

    header = parse_header(xml)
    name, hertz = (
        header.text("measurementInformation/protocolName"),
        header.number("experimentalConditions/H1resonanceFrequency_Hz") or 0,
    )
    facts = [" ".join(name.split())] if name else []
    facts += [f"{time} {ms:g} ms" for time in ("TR", "TE", "TI") if (ms := header.number(f"sequenceParameters/{time}"))]
    facts += [f"{hertz / 1e6:.4g} MHz"] if 1e3 < hertz < 2e9 else []  # some consoles write it in another unit
    return {"protocol": ", ".join(facts)} if facts else {}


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
