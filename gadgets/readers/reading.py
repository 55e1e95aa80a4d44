"""Open a scan in any supported format. The content decides the format, and the files are only ever read."""

import math
import os
import struct
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import RawScan
from ..messages.limits import MAX_SCAN_SAMPLES, check_limit
from ..sorting.lines import Report
from ..wire.framing import CutOff
from .arrays.stored_array import StoredArray
from .arrays.to_kspace import array_scan
from .consoles.nexus import is_named_unshifted, noted_echo_shift_us
from .folders import scans_in
from .formats import START_BYTES, Part, format_of
from .joining import join_arrays, join_lines, with_echo_shift

Source = Path | Sequence[Path]

# What h5py, scipy, zipfile and numpy raise on a file that is cut short or corrupt.
DAMAGE = (
    *(OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, ArithmeticError, UnboundLocalError),
    *(zlib.error, struct.error, zipfile.BadZipFile),
)


def read_scan(source: Source, settings: InputSettings, report: Report) -> RawScan:
    """The scan in a file or folder, or with `input.join` in several. `report` gets each repair or assumption."""
    paths, notes = source_files(source, settings), list[str]()
    parts, names = list[Part](), list[str]()
    try:
        for path, label in zip(paths, _labels(paths), strict=True):
            try:
                own = _read_file(path, settings, notes.append)
            except InputError as error:
                raise type(error)(f"{label}: {error}") if len(paths) > 1 else error from None
            parts += own
            names += [_name(label, part, len(paths), len(own)) for part in own]
            samples = sum(math.prod(part.layout.shape) for part in parts if isinstance(part, StoredArray))
            check_limit("the number of samples in the scan", samples, MAX_SCAN_SAMPLES)
    finally:
        for note in dict.fromkeys(notes):  # the files of one scan all say the same
            report(note)
    if settings.join == "shifted" and _is_named_backwards(names):
        if settings.key or (not isinstance(source, Path) and len(source) > 1):
            raise InputError(f"by its name {names[0]} is the shifted scan; give the unshifted one first")
        parts, names, paths = parts[::-1], names[::-1], paths[::-1]  # their order was only that of the alphabet
    whole = _joined(parts, names, settings, report)
    if (
        settings.join == "shifted"
        and not settings.echo_shift_us
        and (shift := noted_echo_shift_us(paths[0], paths[-1]))
    ):
        report(f"Took the echo shift of {shift:g} µs from Nexus's notes (input.echo_shift_us).")
        whole = with_echo_shift(whole, shift)
    return array_scan(whole, settings, report) if isinstance(whole, StoredArray) else whole


def source_files(source: Source, settings: InputSettings) -> list[Path]:
    """The files that are read, with each folder replaced by its scan."""
    given = [source] if isinstance(source, Path) else list(source)
    if not given:
        raise InputError("no raw file was given")
    if len(given) > 1 and not settings.join:
        raise InputError("to read several files as one scan, set input.join to channels, averages, parts or shifted")
    try:
        paths = [file for path in given for file in (scans_in(path, bool(settings.join)) if path.is_dir() else [path])]
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("one file was given twice, and cannot be joined with itself")
    return paths


def _labels(paths: list[Path]) -> list[str]:
    """As much of each path as tells it from the others."""
    names = [path.name for path in paths]
    if len(set(names)) < len(paths):
        names = [str(Path(*path.parts[-2:])) for path in paths]
    return names if len(set(names)) == len(paths) else list(map(str, paths))


def _name(label: str, part: Part, files: int, parts_in_file: int) -> str:
    variable = part.name if isinstance(part, StoredArray) and parts_in_file > 1 else ""
    return f"{label}:{variable}" if variable and files > 1 else variable or label


def _is_named_backwards(names: list[str]) -> bool:
    """A pair in the wrong order would double the distortion."""
    return list(map(is_named_unshifted, names)) == [False, True]


def _joined(parts: list[Part], names: list[str], settings: InputSettings, report: Report) -> Part:
    if settings.join is None or (len(parts) == 1 and settings.join not in ("parts", "shifted")):
        return parts[0]
    arrays = [part for part in parts if isinstance(part, StoredArray)]
    scans = [part for part in parts if isinstance(part, RawScan)]
    if arrays and scans:
        raise InputError("MRD files can be joined only with other MRD files")
    whole = join_arrays(arrays, names, settings.join) if arrays else join_lines(scans, names, settings.join)
    what = (
        "a pair, whose second scan is the shifted one"
        if settings.join == "shifted"
        else f"the {settings.join} of one scan"
    )
    report(f"Joined as {what}, in this order: {', '.join(names)}.")
    return whole


def _read_file(path: Path, settings: InputSettings, report: Report) -> Sequence[Part]:
    """Header and samples come from one opening of the file, so replacing it meanwhile does no harm."""
    with _open(path) as file:
        before = _stamp(file)
        try:
            start = file.read(START_BYTES)
            if start.startswith(b"# Dimensions") and path.suffix != ".cfl":
                return _read_file(_bart_samples(path), settings, report)
            file.seek(0)
            return format_of(path, start).read(file, path, settings, report)
        except InputError:
            raise
        except BlockingIOError:
            raise CutOff("the file is locked by a program that is still writing it") from None
        except DAMAGE as error:
            raise InputError(f"the file is truncated or damaged: {' '.join(str(error).split())}") from None
        finally:
            if _stamp(file) != before:  # whatever was read or refused, it was no one version of the file
                raise CutOff("the file changed while it was read; try again when it is complete") from None


def _bart_samples(header: Path) -> Path:
    if not (samples := header.with_suffix(".cfl")).is_file():
        raise CutOff(f"BART data are a pair of files, and {samples.name} is missing")
    return samples


def _open(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a regular file")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError("the file does not exist") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None


def _stamp(file: BinaryIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns
