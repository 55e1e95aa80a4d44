"""Write single-coil 2D k-space as a raw MRD file that follows the specification."""

import io
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape

import h5py
import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype

from ...config.errors import InputError
from ..messages import Geometry
from ..messages.header import NAMESPACE
from .atomic import atomic_file

_MAX_COUNT = 0xFFFF
_FREQUENCY_HZ = 2_128_874  # protons at 50 mT; the header must have one


def write_raw_mrd(
    path: Path, kspace: np.ndarray, geometry: Geometry, notes: Mapping[str, str], overwrite: bool = False
) -> None:
    """`kspace` is centred (slices, ky, kx). The slices touch, and `geometry` is that of slice N//2.

    `notes` become user parameters of the header.
    """
    if max(kspace.shape) > _MAX_COUNT:
        raise InputError(f"MRD cannot hold more than {_MAX_COUNT} slices, lines or samples")
    content = io.BytesIO()  # HDF5 does not survive a full disk
    with h5py.File(content, "w") as file:
        file.create_dataset("dataset/data", data=_acquisitions(kspace, geometry), maxshape=(None,))
        xml = file.create_dataset("dataset/xml", (1,), h5py.special_dtype(vlen=bytes))
        xml[0] = _header(kspace.shape, geometry, notes)
    with atomic_file(path, overwrite) as draft:
        draft.write_bytes(content.getbuffer())


def _acquisitions(kspace: np.ndarray, geometry: Geometry) -> np.ndarray:
    slices, lines, samples = kspace.shape
    rows = np.zeros(slices * lines, acquisition_dtype)
    head = rows["head"]
    slice_index, line_index = np.divmod(np.arange(len(rows)), lines)
    head["idx"]["slice"], head["idx"]["kspace_encode_step_1"] = slice_index, line_index
    head["version"] = head["active_channels"] = head["available_channels"] = head["channel_mask"][:, 0] = 1
    head["scan_counter"] = np.arange(len(rows))
    head["number_of_samples"], head["center_sample"] = samples, samples // 2
    offsets = (slice_index - slices // 2) * geometry.field_of_view[2]
    head["position"] = np.outer(offsets, geometry.slice_dir) + geometry.position
    head["read_dir"], head["phase_dir"], head["slice_dir"] = geometry.read_dir, geometry.phase_dir, geometry.slice_dir
    for flag, where in (
        (ismrmrd.ACQ_FIRST_IN_SLICE, line_index == 0),
        (ismrmrd.ACQ_LAST_IN_SLICE, line_index == lines - 1),
        (ismrmrd.ACQ_LAST_IN_MEASUREMENT, -1),
    ):
        head["flags"][where] |= np.uint64(1 << (flag - 1))
    for index, line in enumerate(np.ascontiguousarray(kspace, np.complex64).reshape(-1, samples)):
        rows["traj"][index], rows["data"][index] = np.empty(0, np.float32), line.view(np.float32)
    return rows


def _header(shape: tuple[int, ...], geometry: Geometry, notes: Mapping[str, str]) -> bytes:
    slices, lines, samples = shape
    width, height, thickness = geometry.field_of_view
    space = (
        f"<matrixSize><x>{samples}</x><y>{lines}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{width}</x><y>{height}</y><z>{thickness}</z></fieldOfView_mm>"
    )
    limits = "".join(
        f"<{name}><minimum>0</minimum><maximum>{count - 1}</maximum><center>{count // 2}</center></{name}>"
        for name, count in (("kspace_encoding_step_1", lines), ("average", 1), ("slice", slices))
    )
    parameters = "".join(
        f"<userParameterString><name>{escape(name)}</name><value>{escape(value)}</value></userParameterString>"
        for name, value in notes.items()
    )
    return f"""<?xml version="1.0" encoding="utf-8"?>
<ismrmrdHeader xmlns="{NAMESPACE}">
  <acquisitionSystemInformation><receiverChannels>1</receiverChannels></acquisitionSystemInformation>
  <experimentalConditions><H1resonanceFrequency_Hz>{_FREQUENCY_HZ}</H1resonanceFrequency_Hz></experimentalConditions>
  <encoding>
    <encodedSpace>{space}</encodedSpace>
    <reconSpace>{space}</reconSpace>
    <encodingLimits>{limits}</encodingLimits>
    <trajectory>cartesian</trajectory>
  </encoding>
  <userParameters>{parameters}</userParameters>
</ismrmrdHeader>
""".encode()
