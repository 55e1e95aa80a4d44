"""Find the raw data in an HDF5 file: an ISMRMRD group of any name, or an array such as fastMRI's."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import h5py

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import RawScan
from ...sorting.lines import Report
from ..arrays.stored_array import NoScan, StoredArray
from ..arrays.variables import Variable, choose_variables
from ..consoles.nexus import LINES_GROUP, unsorted_lines
from .mrd import read_mrd_group, read_xml
from .plain_array import load_array

FASTMRI_KEY = "kspace"
FASTMRI_AXES = ("sxy", "scxy")


def read_hdf5(_: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[RawScan] | list[StoredArray]:
    """HDF5 opens the file by its name, because only then does it respect the lock of a writer."""
    with h5py.File(path, "r") as file:
        if isinstance(file.get(LINES_GROUP), h5py.Group) and "meta" in file and not settings.key:
            raise unsorted_lines()
        tables = _datasets(file, lambda dataset: {"head", "data"} <= set(dataset.dtype.names or ()))
        groups = {table.parent.name.strip("/") or "/": table for table in tables.values()}
        if names := _chosen_groups(list(groups), settings):
            return [read_mrd_group(groups[name], settings, report) for name in names]
        xml = read_xml(file.get("ismrmrd_header"))
        return [
            load_array(variable, FASTMRI_AXES if variable.name == FASTMRI_KEY else (), settings, report, path, xml)
            for variable in _chosen_arrays(file, list(groups), settings, report)
        ]


def hdf5_variables(file: h5py.File) -> list[Variable]:
    """All arrays but MRD images."""
    arrays = _datasets(file, lambda one: one.ndim >= 2 and not (one.name.endswith("/data") and "header" in one.parent))
    return [Variable(name, one.shape, one.dtype, partial(one.__getitem__, ())) for name, one in arrays.items()]


def _datasets(file: h5py.File, is_wanted: Callable[[h5py.Dataset], bool]) -> dict[str, h5py.Dataset]:
    found = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and is_wanted(node):
            found[name] = node

    file.visititems(visit)
    return found


def _chosen_groups(groups: list[str], settings: InputSettings) -> list[str]:
    names = groups
    if settings.key:
        words = [settings.key] if settings.key.strip("/") in groups else settings.key.split(",")
        names = [word.strip("/") or "/" for word in words]
        if not set(names) <= set(groups):
            return []
    if len(names) > 1 and not settings.join:
        raise InputError(f"the file holds several scans ({', '.join(names)}); choose one with input.key")
    return names


def _chosen_arrays(file: h5py.File, groups: list[str], settings: InputSettings, report: Report) -> list[Variable]:
    found = hdf5_variables(file)
    if not (settings.key or settings.join):
        found = [variable for variable in found if variable.name == FASTMRI_KEY and variable.is_complex] or found
    try:
        return choose_variables(found, settings, report, "HDF5 file")
    except NoScan:
        has_images = _datasets(file, lambda dataset: "image_type" in (dataset.dtype.names or ()))
        content = "MRD images but no raw data" if has_images else "no MRI raw data: no acquisitions, no complex array"
        raise NoScan(f"the HDF5 file holds {content}") from None
    except InputError:
        if not groups:
            raise
        listing = ", ".join(groups + [variable.name for variable in found if variable.is_complex])
        raise InputError(f"input.key '{settings.key}' names no raw data in the file (it has: {listing})") from None
