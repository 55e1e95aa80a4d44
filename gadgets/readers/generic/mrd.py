"""One ISMRMRD group of an HDF5 file. Read with h5py, because the ismrmrd package refuses many real files."""

import re

import h5py
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import Acquisitions, RawScan, Vector
from ...messages.header import parse_header
from ...messages.limits import MAX_LINES, ScanSize, check_kspace, check_limit
from ...sorting.encoding import read_encoding
from ...sorting.geometry import as_vector
from ...sorting.lines import AUXILIARY, Lines, Report, check_not_compressed, flag_bits
from ...sorting.trajectory import MAYBE_CARTESIAN, grid_directions

LINES_PER_READ = 1024
MARGE_FOV_TO_MM = 100


def read_mrd_group(table: h5py.Dataset, settings: InputSettings, report: Report) -> RawScan:
    """`table` is the group's dataset of acquisitions."""
    xml = read_xml(table.parent.get("xml"))
    encoding = read_encoding(parse_header(xml), settings.encoding_space or 0)
    check_kspace(1, settings.matrix or encoding.matrix)
    check_limit("the number of lines", len(table), MAX_LINES)
    if not len(table):
        raise InputError("the file holds no acquisitions")
    # A trajectory stored on data that are declared Cartesian is often wrong, and is never used.
    needs_trajectory = encoding.trajectory in MAYBE_CARTESIAN and "traj" in table.dtype.names
    blocks, trajectories, size = [], [], ScanSize()
    for first in range(0, len(table), LINES_PER_READ):
        rows = table[first : first + LINES_PER_READ]
        blocks.append(_decode(rows, first))
        size.add(blocks[-1])
        if needs_trajectory:
            trajectories += list(rows["traj"])
    if needs_trajectory and (on_grid := _on_cartesian_grid(blocks, trajectories, settings)):
        report(
            f"The trajectory is called '{encoding.trajectory}', but the stored one is a Cartesian grid: "
            "took the line directions from it. EPI ghosts and distortion are not corrected."
        )
        blocks = [on_grid]
        xml = re.sub(rb"(trajectory>)\s*(?:epi|other)\s*<", rb"\1cartesian<", xml, flags=re.IGNORECASE)
    extent = _marge_extent(table.parent, report) if encoding.is_absent else None
    return RawScan(xml, blocks, extent, is_epi=encoding.trajectory == "epi")


def read_xml(dataset: h5py.Dataset | None) -> bytes:
    if not isinstance(dataset, h5py.Dataset) or not dataset.size:
        return b""
    text = dataset[(0,) * dataset.ndim]
    return text.encode() if isinstance(text, str) else bytes(text)


def _decode(rows: np.ndarray, first: int) -> Acquisitions:
    heads = np.zeros(len(rows), acquisition_header_dtype)
    for name in acquisition_header_dtype.names:  # some writers pad the fields
        heads[name] = rows["head"][name]
    check_not_compressed(heads)
    shapes = zip(heads["active_channels"].tolist(), heads["number_of_samples"].tolist(), strict=True)
    samples = []
    for number, (values, (channels, count)) in enumerate(zip(rows["data"], shapes, strict=True), first):
        if len(values) != 2 * channels * count:
            raise InputError(
                f"the file is damaged: line {number} holds {len(values) // 2} samples, "
                f"but its header says {channels} × {count}"
            )
        samples.append(np.asarray(values, np.float32).view(np.complex64).reshape(channels, count))
    return Acquisitions(heads, samples)


def _on_cartesian_grid(
    blocks: list[Acquisitions], trajectories: list[np.ndarray], settings: InputSettings
) -> Acquisitions | None:
    """All lines, with reverse flags that follow the trajectory, if it is a Cartesian grid."""
    heads = np.concatenate([block.heads for block in blocks])
    samples = [line for block in blocks for line in block.samples]
    lines = Lines(heads, samples, np.arange(len(heads)))
    imaging = lines.select(~lines.flagged("noise", *AUXILIARY, settings=settings) & (lines.lengths > 0))
    paths = [trajectories[index].reshape(samples[index].shape[1], -1) for index in imaging.arrival]
    backwards = grid_directions(paths, imaging.counter("kspace_encode_step_1"))
    if backwards is None:
        return None
    reverse = np.uint64(flag_bits("reverse"))
    heads["flags"][imaging.arrival] = imaging.heads["flags"] & ~reverse | reverse * backwards
    return Acquisitions(heads, samples)


def _marge_extent(group: h5py.Group, report: Report) -> Vector | None:
    """MaRGE states the field of view only in the images that it stores beside the lines."""
    headers = group.get("image_raw/header")
    if not isinstance(headers, h5py.Dataset) or "field_of_view" not in (headers.dtype.names or ()) or not headers.size:
        return None
    extent = MARGE_FOV_TO_MM * headers[0]["field_of_view"].astype(np.float64)
    if not (np.isfinite(extent) & (extent > 0)).all():
        return None
    report("Took the field of view from MaRGE's image_raw, where it is 100 times too small (input.field_of_view).")
    return as_vector(extent)
