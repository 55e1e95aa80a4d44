"""Write images in the format that the name's extension chooses."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from ...config.errors import InputError
from ...config.validation import suggestion
from ..messages import Image
from .atomic import atomic_file, atomic_folder, check_writable
from .dicom_image import FILE_PATTERN, write_dicom
from .mrd_image import write_mrd
from .nifti_image import arrange_on_grid, write_nifti
from .npy_image import check_one_matrix, write_npy
from .png_image import write_png
from .report.page import write_report
from .series import in_order

Writer = Callable[[Path, list[Image], bytes], None]

WRITERS: dict[str, Writer] = {
    ".mrd": write_mrd,
    ".h5": write_mrd,
    ".npy": write_npy,
    ".nii": write_nifti,
    ".nii.gz": write_nifti,
    ".dcm": write_dicom,
    ".png": write_png,
    ".html": write_report,
}
_LAYOUT_CHECKS: dict[Writer, Callable[[list[Image]], object]] = {
    write_npy: check_one_matrix,
    write_nifti: arrange_on_grid,
}


def output_suffix(path: Path) -> str | None:
    return next((suffix for suffix in WRITERS if path.name.lower().endswith(suffix)), None)


def is_report(path: Path) -> bool:
    return _writer(path) is write_report


def holds_lambda_maps(path: Path) -> bool:
    """As extra series. One array has no place for them."""
    return _writer(path) not in _LAYOUT_CHECKS


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that could not be written, or whose writing would destroy something else."""
    is_folder = _writer(path) is write_dicom
    check_not_input(path, inputs)
    check_writable(path, overwrite, folder=is_folder)
    if is_folder and path.is_dir():
        foreign = [entry.name for entry in path.iterdir() if not (entry.match(FILE_PATTERN) and entry.is_file())]
        if foreign:
            raise InputError(f"{path} holds {min(foreign)}, which is not ours to replace; choose another name")


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    """Links and other spellings of an input count as that input."""
    target = Path(os.path.realpath(path))
    if not os.path.lexists(target):
        return
    for source in filter(os.path.exists, inputs):
        if any(target.samefile(place) for place in (source, *source.resolve().parents)):
            raise InputError(f"writing {path} would replace the input {source}; choose another name")


def check_layout(path: Path, images: list[Image]) -> None:
    """Refuse images that the format cannot hold. Only their shapes, counters and geometry are looked at."""
    if not images:
        raise InputError("there are no images to write")
    if check := _LAYOUT_CHECKS.get(_writer(path)):
        check(images)


def write_images(path: Path, images: Iterable[Image], xml: bytes, overwrite: bool, notes: Sequence[str] = ()) -> None:
    """Write all of `images` or nothing. The output is checked before the first image is asked for.

    A report shows `notes`, which may grow until the last image has come.
    """
    check_output(path, overwrite)
    ordered, write = in_order(images), _writer(path)
    check_layout(path, ordered)
    atomic = atomic_folder if write is write_dicom else atomic_file
    if write is write_report:
        write = partial(write_report, notes=notes)
    try:
        with atomic(path, overwrite) as draft:
            write(draft, ordered, xml)
    except OSError as error:
        # pydicom raises a wordy copy of the system's error.
        reason = error.strerror or getattr(error.__cause__, "strerror", None) or error
        raise InputError(f"cannot write {path}: {reason}") from error


def _writer(path: Path) -> Writer:
    suffix = output_suffix(path)
    if suffix is None:
        raise InputError(f"the extension of {path} is not an output format; {suggestion(path.suffix, WRITERS)}")
    return WRITERS[suffix]
