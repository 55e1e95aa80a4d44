"""The one call: raw data of any kind through the chain, to images in memory."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np

from .config.errors import InputError
from .config.input_settings import InputSettings
from .config.settings import Settings
from .config.validation import naming
from .gadgets import chain
from .gadgets.messages import Image, RawScan
from .gadgets.readers.arrays.to_kspace import array_scan
from .gadgets.readers.arrays.variables import in_memory
from .gadgets.readers.generic.npy import read_array
from .gadgets.readers.generic.plain_array import NUMPY_AXES, load_array
from .gadgets.readers.joining import join_arrays
from .gadgets.readers.reading import read_scan, source_files
from .keywords import settings_from
from .result import Result

if TYPE_CHECKING:
    import torch

Part = Union[np.ndarray, "torch.Tensor", str, os.PathLike[str]]
Source = Part | Sequence[Part]


def reconstruct(
    source: Source,
    config: str | os.PathLike[str] | Settings | None = None,
    *,
    report: Callable[[str], object] | None = None,
    **settings: Any,
) -> Result:
    """Reconstruct a scan, with the same pixels as `cdl-lambda recon`.

    Each image is x = Ds + x_low, where the codes s minimise ½‖A(Ds + x_low) − y‖² + ‖Λs‖₁ for the measured k-space y,
    the dictionary D and the sparsity maps Λ that a network predicts (Schulz et al., arXiv:2602.21707).

    Parameters
    ----------
    source
        A raw file of any supported format, or complex k-space as an array or tensor, in any units. Its centre is at
        index N//2, and exact zeros were not measured. It is (ky, kx) or (slice, ky, kx), unless `axes` names each axis
        with a letter: x readout, y phase, z partition, s slice, c coil, a average, e contrast, r repetition.
        With `join="channels"`, `"averages"` or `"parts"`, a list of files or of arrays is read as one scan.
        With `join="shifted"` and `echo_shift_us`, two scans give the magnet's field, and its distortion is corrected.
    config
        The name of a preset, a YAML or XML file, or the `settings` of an earlier result.
    report
        Called with each note as it arises, perhaps from another thread. The result has all of them too.
    **settings
        Any setting, such as `strength=1.2` or `keep_noise=0.15`. Those of the sections `input` and `output` need no
        prefix: `axes="czyx"`, `field_of_view=(200, 200, 100)` in mm.

    Returns
    -------
    Result
        Its `images` are complex64 (image, y, x), and its `save` writes any output format.

    Raises
    ------
    InputError
        If the data or a setting cannot be used. The message names the cause.
    """
    chosen = settings_from(config, settings)
    notes: list[str] = []
    warnings: list[str] = []  # apart, since a report shows them beside their slices

    def note(sentence: str, among: list[str] = notes) -> None:
        among.append(sentence)
        if report:
            report(sentence)

    scan, files = _read(source, chosen.input, note)
    with naming(", ".join(file.name for file in files)) if files else nullcontext():
        xml, slabs = scan.xml, list(chain.prepare(scan, chosen, note))
    del scan  # lets go of the raw lines

    from .gadgets.recon.checking import ScanWarnings  # torch loads only for a scan that can be used

    def images() -> Iterator[Image]:
        checks = ScanWarnings()
        for image in chain.last_stage(chosen, note).images(slabs):
            checks.add(image)
            yield image
        for warning in checks.summary():
            note(f"warning: {warning}", warnings)

    return Result(images(), notes, warnings, chosen, xml, files, slabs, _paths_in(source))


def _read(source: Source, settings: InputSettings, report: Callable[[str], None]) -> tuple[RawScan, list[Path]]:
    """The scan, and the files that it came from."""
    parts = source if isinstance(source, list | tuple) else [source]
    paths = _paths_in(source)
    if len(paths) == len(parts):
        with naming(paths[0]) if len(paths) == 1 else nullcontext():  # of several files, the reader names the bad one
            files = source_files(paths, settings)
            return read_scan(paths, settings, report), [file.absolute() for file in files]
    if paths:
        raise InputError("the parts of one scan are all files or all arrays")
    first, *others = map(_as_array, parts)
    return _joined([first, *others], settings, report) if others else read_array(first, settings, report), []


def _paths_in(source: Source) -> list[Path]:
    parts = source if isinstance(source, list | tuple) else [source]
    return [Path(part).expanduser() for part in parts if isinstance(part, str | os.PathLike)]


def _joined(arrays: list[np.ndarray], settings: InputSettings, report: Callable[[str], None]) -> RawScan:
    if not settings.join:
        raise InputError("to read several arrays as one scan, set join to channels, averages, parts or shifted")
    notes: list[str] = []
    stored = [load_array(in_memory("", array), NUMPY_AXES, settings, notes.append) for array in arrays]
    for note in dict.fromkeys(notes):
        report(note)
    names = [f"array {index}" for index in range(len(arrays))]
    return array_scan(join_arrays(stored, names, settings.join), settings, report)


def _as_array(source: object) -> np.ndarray:
    if (torch := sys.modules.get("torch")) and isinstance(source, torch.Tensor):
        # numpy has neither complex32 nor bfloat16.
        return source.to(torch.complex64 if source.is_complex() else torch.float32).numpy(force=True)
    if not hasattr(source, "__array__"):
        raise InputError(f"k-space is an array, a tensor or the path of a raw file, not a {type(source).__name__}")
    return np.asarray(source)
