"""Find the raw data in an HDF5 file: an ISMRMRD group of any name, or an array such as fastMRI's."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import RawScan
from ..sorting.lines import Report
from .array_raw import array_scan, choose_layout
from .mrd_raw import read_mrd_group, read_xml

FASTMRI_KEY = "kspace"
FASTMRI_AXES = ("sxy", "scxy")


def read_hdf5(path: Path, settings: InputSettings, report: Report) -> RawScan:
    with h5py.File(path, "r") as file:
        tables = _datasets(file, lambda dataset: {"head", "data"} <= set(dataset.dtype.names or ()))
        groups = {table.parent.name.strip("/") or "/": table for table in tables.values()}
        arrays = complex_datasets(file)
        name = _choose(file, list(groups), list(arrays), settings)
        if name in groups:
            return read_mrd_group(groups[name], settings, report)
        layout = choose_layout(arrays[name].shape, FASTMRI_AXES if name == FASTMRI_KEY else (), settings)
        xml = read_xml(file.get("ismrmrd_header"))
        if not (xml or settings.axes):
            report(f"Read '{name}' in fastMRI's order, as {layout} (input.axes).")
        return array_scan(load_complex(arrays[name]), layout, settings, report, xml)


def complex_datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those that h5py takes as complex, and MATLAB's pairs of `real` and `imag`. MRD images are not among them."""
    return _datasets(
        file,
        lambda dataset: (
            (dataset.dtype.kind == "c" or dataset.dtype.names == ("real", "imag"))
            and dataset.ndim >= 2
            and not (dataset.name.endswith("/data") and "header" in dataset.parent)
        ),
    )


def load_complex(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.dtype.kind == "c":
        return dataset[()]
    return dataset.astype(np.dtype([("real", "<f4"), ("imag", "<f4")]))[()].view("<c8")


def _datasets(file: h5py.File, is_wanted: Callable[[h5py.Dataset], bool]) -> dict[str, h5py.Dataset]:
    found = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and is_wanted(node):
            found[name] = node

    file.visititems(visit)
    return found


def _choose(file: h5py.File, groups: list[str], arrays: list[str], settings: InputSettings) -> str:
    if settings.key:
        if (key := settings.key.strip("/") or "/") not in groups + arrays:
            listing = ", ".join(groups + arrays) or "none"
            raise InputError(f"input.key '{settings.key}' names no raw data in the file (it has: {listing})")
        return key
    candidates = groups or ([FASTMRI_KEY] if FASTMRI_KEY in arrays else arrays)
    if len(candidates) > 1:
        raise InputError(f"the file holds several scans ({', '.join(candidates)}); choose one with input.key")
    if not candidates:
        has_images = _datasets(file, lambda dataset: "image_type" in (dataset.dtype.names or ()))
        content = "MRD images but no raw data" if has_images else "no MRI raw data: no acquisitions, no complex array"
        raise InputError(f"the HDF5 file holds {content}")
    return candidates[0]
