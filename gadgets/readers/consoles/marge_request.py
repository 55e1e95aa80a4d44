"""The MRD 2 that MaRGE sends to a denoiser: its `kSpace3D`, line by line, with the averages merged.

The TEP route states the matrix along readout, phase and partition, with limits. The Local route states it along
the magnet's x, y and z, and has none. The field strength and the time stamps are constants of the converter.
The noise that both state is that of one average among an unknown number, so it is not used.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ....config.errors import InputError
from ....config.marge_fit import FRAME
from ...messages import Geometry, Readout, Vector
from ...sorting.geometry import as_vector
from ...sorting.lines import Report, counted, flag_bits
from ...wire.mrd2.version_1 import Fields
from ..arrays.layout import ArrayLayout
from ..arrays.stored_array import Protocol, StoredArray, positive

_AXES, _GRADIENT = "axesOrientation", "readout_gradient_intensity"
_TRAJECTORY_ROWS = 7  # k in 1/m along three axes, the time in s, and three of positions
_CORNER = ((0, 0), (0, 1), (1, 0))  # (partition, phase) of the lines that show the steps in k

Trajectories = Mapping[tuple[int, int], np.ndarray]


def is_marge_request(header: Fields) -> bool:
    return {_AXES, _GRADIENT} <= _user_values(header).keys()


def read_marge_request(header: Fields, lines: Iterable[Fields], report: Report) -> StoredArray:
    user, encoding = _user_values(header), header["encoding"][0]
    axes = [int(word) for word in user[_AXES].split(",")]
    if sorted(axes) != [0, 1, 2]:
        raise InputError(f"MaRGE's {_AXES} is {axes}, and not an order of the axes 0, 1 and 2")
    limit = encoding["encodinglimits"]["kspaceencodingstep2"]
    names = "xyz" if limit else ["xyz"[axis] for axis in axes]
    matrix, lengths = (
        [encoding["encodedspace"][key][name] for name in names] for key in ("matrixsize", "fieldofviewmm")
    )
    layout = ArrayLayout("zyx", tuple(matrix[::-1]))
    kspace, trajectories, dwell_us = _placed(lines, layout.shape)
    _clear_estimates(kspace, limit, positive(user.get("parFourierFraction")), report)

    directions = np.eye(3)[axes]
    if user[_GRADIENT] < 0:
        directions[0, axes[0]] = -1
    extent = _extent(lengths, trajectories)
    offset = [1000 * float(word) for word in user.get("dfov", "0,0,0").split(",")]
    if not np.isfinite(offset).all():
        raise InputError("MaRGE's dfov is not finite")
    read, phase, across = map(as_vector, directions)
    place = Geometry(extent, as_vector(offset), read, phase, across)
    report(f"Read MaRGE's scan with readout, phase and partition along {', '.join('xyz'[axis] for axis in axes)}.")
    protocol = Protocol(
        field_of_view=extent, place=place, vendor="MaRGE", readout=Readout(dwell_us, place.directions, FRAME)
    )
    return StoredArray(kspace.reshape(layout.squeezed().shape), layout.squeezed(), protocol, is_console=True)


def _user_values(header: Fields) -> dict[str, Any]:
    groups = (header.get("userparameters") or {}).values()
    return {parameter["name"]: parameter["value"] for group in groups for parameter in group}


def _placed(lines: Iterable[Fields], shape: tuple[int, ...]) -> tuple[np.ndarray, Trajectories, float]:
    """K-space, the trajectories in its corner, and the dwell time in µs."""
    kspace, is_filled = np.zeros(shape, np.complex64), np.zeros(shape[:2], bool)
    trajectories, dwell_us = {}, 0.0
    for line in lines:
        head = line.get("head", line)
        if head["flags"] & flag_bits("noise"):
            continue
        at = (head["idx"]["kspaceencodestep2"] or 0, head["idx"]["kspaceencodestep1"] or 0)
        if line["data"].shape != (1, shape[2]) or not (0 <= at[0] < shape[0] and 0 <= at[1] < shape[1]):
            raise InputError(f"MaRGE's line {at[1]} of partition {at[0]} does not fit its matrix of {shape[::-1]}")
        if is_filled[at]:
            raise InputError(f"MaRGE's line {at[1]} of partition {at[0]} comes twice")
        kspace[at], is_filled[at] = line["data"][0], True
        if at in _CORNER and line["trajectory"].shape == (_TRAJECTORY_ROWS, shape[2]):
            trajectories[at] = line["trajectory"].astype(float)
            # The times span the whole readout. Only the TEP route states the dwell time too.
            dwell_us = positive(1e6 * np.ptp(trajectories[at][3]) / shape[2])
        dwell_us = positive((head.get("sampletimens") or 0) / 1000) or dwell_us
    if not is_filled.any():
        raise InputError("the MRD 2 stream holds only noise lines")
    return kspace, trajectories, dwell_us


def _clear_estimates(kspace: np.ndarray, limit: Fields | None, fraction: float, report: Report) -> None:
    """The partitions that partial Fourier leaves out are zeros, or MaRGE's estimates by POCS."""
    depth = len(kspace)
    measured = int(np.flatnonzero(kspace.any((1, 2))).max(initial=-1)) + 1
    if measured == depth:
        # The limit's maximum is one too high, except where older versions state the whole matrix.
        stated = limit["maximum"] if limit and limit["maximum"] != depth - 1 else math.ceil(round(fraction * depth, 6))
        measured = stated if depth // 2 < stated < depth else depth
        kspace[measured:] = 0
    if 0 < measured < depth:
        report(f"Partial Fourier: MaRGE measured {counted(measured, 'partition')} of {depth}.")


def _extent(stated: list[float], trajectories: Trajectories) -> Vector:
    """The header cuts its lengths to whole mm, and some versions misorder them. The steps in k have neither fault."""
    extent = [positive(length) for length in stated]
    if (first := trajectories.get(_CORNER[0])) is not None:
        neighbours = [first[:3, 1], *(trajectories.get(at, first)[:3, 0] for at in _CORNER[1:])]
        for axis, neighbour in enumerate(neighbours):
            length = round(positive(1000 / np.linalg.norm(neighbour - first[:3, 0])), 2)
            if length and any(abs(length - whole - 0.5) < 0.6 for whole in stated):
                extent[axis] = length
    return as_vector(extent)
