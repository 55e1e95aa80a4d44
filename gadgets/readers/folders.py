"""Which of the files in a console's folders are scans."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatch
from pathlib import Path

from ...config.errors import InputError
from .consoles import mri4all, relax2
from .consoles.marge import is_scratch_file
from .consoles.nexus import LINES_FILE, NEXUS_META, is_lines_file

MRD_SUFFIXES = (".mrd", ".h5", ".hdf5")
PATTERNS = (*(f"*{suffix}" for suffix in (*MRD_SUFFIXES, ".mat", ".npy", ".npz", ".cfl", ".2d", ".3d")), relax2.PATTERN)
NEXUS_KSPACE = "kspace.npy"
NEXUS_EXTRAS = re.compile(r"(im|img|imgs|images?|traj|trajectory)([\d_-].*)?\.npy")
PROSPA_KSPACE = ("data.2d", "data.3d")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return name[0] != "." and any(fnmatch(name.lower(), pattern.lower()) for pattern in patterns)


def why_no_scan(path: Path, neighbours: Collection[str]) -> str | None:
    """Consoles put scratch files and copies beside a scan. `neighbours` are the names in the file's folder."""
    if is_scratch_file(path):
        return "it is MaRGE's scratch file"
    if _is_mrd(path.name):
        return None
    # In a folder of Nexus, Prospa or MRI4ALL all files belong to one scan. Elsewhere only those of one name do.
    if NEXUS_META in neighbours or path.name in (NEXUS_KSPACE, LINES_FILE):
        scans = (name for name in neighbours if matches(name, PATTERNS) and _rank(name) < _rank(path.name))
        better = sorted(scans, key=lambda name: (_rank(name), name))
    elif path.name in (mri4all.ORDER_FILE, mri4all.PHASE_FILE):
        better = [mri4all.SAMPLES_FILE]
    else:
        better = [path.stem + suffix for suffix in MRD_SUFFIXES]
        better += PROSPA_KSPACE if path.suffix in (".2d", ".3d") and not path.name.startswith("data") else ()
    source = next((name for name in better if name in neighbours and name != path.name and name[0] != "."), None)
    return source and f"it belongs to the scan in {source}"


def scans_in(folder: Path, are_joined: bool) -> list[Path]:
    """The scan in a folder. To be joined, all of its scans, or else those of its subfolders, in order."""
    found = _scans_directly_in(folder)
    if are_joined and not found:
        inner = sorted((path for path in folder.glob("[!.]*") if path.is_dir()), key=counting_order)
        found = [scan for subfolder in inner for scan in _scans_directly_in(subfolder)]
    if not found:
        raise InputError("it is a folder, and no raw file lies directly in it")
    if len(found) > 1 and not are_joined:
        names = ", ".join(path.name for path in found[:4]) + ", …" * (len(found) > 4)
        raise InputError(
            f"the folder holds several raw files ({names}); name the files, "
            "or read them as one scan with --join channels or --join averages"
        )
    return found


def counting_order(path: Path) -> list[str | int]:
    """scan2 comes before scan10."""
    return [int(word) if index % 2 else word for index, word in enumerate(re.split(r"([0-9]+)", str(path)))]


def _is_mrd(name: str) -> bool:
    return name.lower().endswith(MRD_SUFFIXES) and name != LINES_FILE


def _rank(name: str) -> int:
    """In a folder of Nexus, the files of the lowest rank are the scan."""
    if _is_mrd(name):
        return 0
    if NEXUS_EXTRAS.fullmatch(name):  # where nothing is sorted, the refusal of the lines says what to save
        return 3
    return 2 if is_lines_file(name) else 1


def _scans_directly_in(folder: Path) -> list[Path]:
    names = {path.name for path in folder.iterdir() if path.is_file()}
    paths = (folder / name for name in names if matches(name, PATTERNS))
    return sorted((path for path in paths if not why_no_scan(path, names)), key=counting_order)
