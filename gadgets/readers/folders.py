"""Which of the files in a console's folders are scans."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatch
from pathlib import Path

from ...config.errors import InputError
from .consoles.marge import is_scratch_file
from .consoles.pulseq import NEXUS_META
from .generic.npy import NEXUS_LINES

MRD_SUFFIXES = (".mrd", ".h5", ".hdf5")
PATTERNS = tuple(f"*{suffix}" for suffix in (*MRD_SUFFIXES, ".mat", ".npy", ".npz", ".cfl", ".2d", ".3d"))
NEXUS_KSPACE = "kspace.npy"
PROSPA_KSPACE = ("data.2d", "data.3d")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return name[0] != "." and any(fnmatch(name.lower(), pattern.lower()) for pattern in patterns)


def why_no_scan(path: Path, neighbours: Collection[str]) -> str | None:
    """Consoles put scratch files and copies beside a scan. `neighbours` are the names in the file's folder."""
    if is_scratch_file(path):
        return "it is MaRGE's scratch file"
    if path.suffix.lower() in MRD_SUFFIXES:
        return None
    # In a folder of Nexus or Prospa all files belong to one scan. Elsewhere only those of one name do.
    if NEXUS_META in neighbours or path.name == NEXUS_KSPACE:
        better = sorted(name for name in neighbours if name.lower().endswith(MRD_SUFFIXES))
        better += [NEXUS_KSPACE] if path.stem.startswith((*NEXUS_LINES, "im")) else []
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


def _scans_directly_in(folder: Path) -> list[Path]:
    names = {path.name for path in folder.iterdir() if path.is_file()}
    paths = (folder / name for name in names if matches(name, PATTERNS))
    return sorted((path for path in paths if not why_no_scan(path, names)), key=counting_order)
