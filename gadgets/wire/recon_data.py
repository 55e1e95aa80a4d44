"""Gadgetron's ReconData, taken apart into the readouts that went in, so that the one sorter places them."""

import io
import math
import struct

import numpy as np
from ismrmrd import ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING
from ismrmrd.hdf5 import acquisition_header_dtype

from ...config.errors import InputError
from ..messages import Acquisitions
from .framing import Cursor, recon_buffers

_READOUT_CENTRE = struct.Struct("<38xH")  # within the sampling record
_ALSO_IMAGING = 1 << (ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING - 1)


def unpack_recon_data(body: bytes) -> Acquisitions:
    """The measured lines of all buffers, in the order of their scan counters."""
    lines = []
    for is_reference, shape, start, heads_shape, heads_start in recon_buffers(Cursor(io.BytesIO(body))):
        if len(shape) != 7 or math.prod(shape[1:3] + shape[4:]) != (math.prod(heads_shape) if heads_shape else 0):
            raise InputError(f"a ReconData buffer of shape {shape} does not match its headers of shape {heads_shape}")
        if 0 in shape:
            continue
        heads = np.frombuffer(body, acquisition_header_dtype, math.prod(heads_shape), heads_start)
        (centre,) = _READOUT_CENTRE.unpack_from(body, heads_start + heads.nbytes)
        # [RO, E1, E2, CHA, N, S, SLC] with the first index fastest.
        plane = shape[1] * shape[2]
        rows = np.frombuffer(body, np.complex64, math.prod(shape), start).reshape(-1, shape[3], plane, shape[0])
        for index in np.flatnonzero(heads["number_of_samples"]):
            head = heads[index]
            if not (is_reference and int(head["flags"]) & _ALSO_IMAGING):
                lines.append((head, _readout(head, rows[index // plane, :, index % plane], centre)))
    lines.sort(key=lambda line: line[0]["scan_counter"])
    all_heads = np.array([head for head, _ in lines], acquisition_header_dtype)
    # Gadgets ahead of the buffer may have compressed the coils.
    all_heads["active_channels"] = [len(samples) for _, samples in lines]
    return Acquisitions(all_heads, [samples for _, samples in lines])


def _readout(head: np.void, row: np.ndarray, buffer_centre: int) -> np.ndarray:
    """Undo BucketToBufferGadget's copy, which leaves out the discards and shifts the echo to the centre."""
    channels, width = row.shape
    count, first, centre = int(head["number_of_samples"]), int(head["discard_pre"]), int(head["center_sample"])
    kept = count - first - int(head["discard_post"])
    if kept == width:
        offset = 0
    elif count == width and (centre == count // 2 or centre >= count):  # Gadgetron takes both for a centred echo
        offset = first
    else:
        offset = buffer_centre - centre
    if kept <= 0 or offset < 0 or offset + kept > width or count > 2 * width + 64:
        raise InputError(f"a line of {count} samples does not fit its ReconData buffer of {width}")
    samples = np.zeros((channels, count), np.complex64)
    samples[:, first : first + kept] = row[:, offset : offset + kept]
    return samples
