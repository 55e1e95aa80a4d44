"""Where the files of the output NAME.dcm go: into a folder of that name, or beside it with NAME as their prefix."""

import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from ...config.errors import InputError
from .atomic import atomic_folder, atomic_group, check_not_input, check_writable

_IN_FOLDER = "[0-9]*-[0-9][0-9][0-9][0-9]*.dcm"
_NUMBERS = r"[0-9]{2,}-[0-9]{4,}\.dcm"


def check_dicom_target(path: Path, overwrite: bool, inputs: Iterable[Path], in_folder: bool) -> None:
    if not in_folder:
        inputs = list(inputs)
        for file in loose_files(path) or [path.with_name(f"{path.stem}-01-0001.dcm")]:
            check_not_input(file, inputs)
            check_writable(file, overwrite)
        return
    check_not_input(path, inputs)
    check_writable(path, overwrite, folder=True)
    if path.is_dir():
        foreign = [entry.name for entry in path.iterdir() if not (entry.match(_IN_FOLDER) and entry.is_file())]
        if foreign:
            raise InputError(f"{path} holds {min(foreign)}, which is not ours to replace; choose another name")


def dicom_draft(path: Path, overwrite: bool, in_folder: bool) -> AbstractContextManager[Path]:
    """An empty folder for `write_dicom`. Its files move to their place if the block succeeds."""
    if in_folder:
        return atomic_folder(path, overwrite)
    return atomic_group(path.parent, f"{path.stem}-", loose_files(path) if overwrite else [])


def loose_files(path: Path) -> list[Path]:
    """What an earlier output of this name left beside it."""
    ours = re.compile(f"{re.escape(path.stem)}-{_NUMBERS}")
    return sorted(file for file in path.parent.glob("*.dcm") if ours.fullmatch(file.name))
