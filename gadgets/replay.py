"""One scan through the chain, to one output."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config.errors import InputError
from ..config.settings import Settings
from .messages import Image
from .readers.reading import read_scan, source_files
from .writers.field_map import check_field_map_target, write_field_map
from .writers.lambda_series import map_images
from .writers.writing import check_layout, check_output, holds_lambda_maps, is_report, write_images


class UnusableMethod(InputError):
    """The model, the dictionary or the device is at fault, so no other scan would fare better."""


def replay(
    source: str | Path | Sequence[str | Path],
    target: str | Path,
    settings: Settings,
    *,
    overwrite: bool = False,
    save_dictionary: str | Path | None = None,
    save_field_map: str | Path | None = None,
    report: Callable[[str], None] = lambda sentence: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """`report` gets one sentence per repair or warning, and `progress` the slices done and the slices in all.

    `source` is a raw file or a scan's folder, or with `input.join` several of them.
    The outputs are checked and the whole file is sorted first, so that no fault waits for torch to load,
    or for a long reconstruction.
    """
    given = [source] if isinstance(source, str | os.PathLike) else source
    sources = [Path(one) for one in given]
    files, target = source_files(sources, settings.input), Path(target)
    check_output(target, overwrite, files, settings.output)
    if save_field_map is not None:
        check_field_map_target(Path(save_field_map), settings, overwrite, files)
    map_count = maps_to_write(target, settings)
    notes: list[str] = []

    def note(sentence: str) -> None:
        notes.append(sentence)
        report(sentence)

    scan = read_scan(sources, settings.input, note)

    from . import chain  # each stage loads its libraries only when the scan has come that far

    xml, slabs = scan.xml, list(chain.prepare(scan, settings, note, use="report" if is_report(target) else "images"))
    del scan  # lets go of the raw lines

    from .recon.checking import ScanWarnings
    from .recon.loaded_method import Method
    from .writers.adapted_dictionary import check_dictionary_target, write_adapted

    if save_dictionary is not None:
        for file in files:
            check_dictionary_target(Path(save_dictionary), settings, overwrite, file)
    try:
        gadget = chain.last_stage(settings, note, explain=is_report(target))
    except InputError as error:
        raise UnusableMethod(*error.args) from None
    if len(slabs) > 1 and settings.method != "zero-filled":
        # Whether the slabs fit into one array shows in the plain inverse FFT, which costs next to nothing.
        plain = chain.last_stage(settings.model_copy(update={"method": "zero-filled", "upsample": 1}))
        unmoved = [replace(slab, distortion=None) for slab in slabs]
        check_layout(target, [_shape_only(image) for image in plain.images(unmoved)])
    total = sum(slab.data.shape[1] for slab in slabs)

    def images() -> Iterator[Image]:
        warnings = ScanWarnings()
        progress(0, total)
        for done, image in enumerate(gadget.images(slabs), 1):
            progress(done, total)
            warnings.add(image)
            yield image
            yield from map_images(image, map_count)
        for warning in warnings.summary():
            report(f"warning: {warning}")

    write_images(target, images(), xml, overwrite, notes, settings.output, sources)
    if save_field_map is not None:
        report(write_field_map(Path(save_field_map), slabs, overwrite))
    if save_dictionary is not None:
        assert gadget.adaptation is not None and isinstance(gadget.method, Method)
        report(write_adapted(Path(save_dictionary), gadget.adaptation, gadget.method, overwrite))


def maps_to_write(target: Path, settings: Settings) -> int:
    """The number of extra series of Λ-maps. A format that cannot hold them is refused."""
    count = settings.lambda_maps if settings.method == "cdl" and not is_report(target) else 0
    if count and not holds_lambda_maps(target):
        raise InputError(f"{target.name} cannot hold the extra series of lambda_maps; write .mrd, .dcm, .png or .html")
    return count


def _shape_only(image: Image) -> Image:
    return replace(image, pixels=np.broadcast_to(np.complex64(0), image.pixels.shape))
