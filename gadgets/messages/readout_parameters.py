"""What an array's `Readout` states and MRD has no field for, as user parameters of the header that `send` writes."""

import re
from dataclasses import replace

import numpy as np

from ...config.input_settings import magnet_directions
from ...core.distortion.field_map import as_axes
from .header import Header
from .magnet import Readout

_AXES, _FRAME, _LENGTHS = "cdl_lambda_magnet_axes", "cdl_lambda_magnet_frame", "cdl_lambda_lengths"
ECHO_SHIFT_PARAMETER = "cdl_lambda_echo_shift_us"


def readout_parameters(readout: Readout) -> dict[str, str]:
    """The axes are written as for `input.magnet_axes`, since no array format states oblique ones."""
    axes = "".join("-" * (sum(axis) < 0) + "xyz"[np.abs(axis).argmax()] for axis in readout.axes or ())
    values = {_AXES: axes, _FRAME: readout.frame, _LENGTHS: "" if readout.has_lengths else "assumed"}
    values[ECHO_SHIFT_PARAMETER] = str(readout.echo_shift_us or "")
    return {name: value for name, value in values.items() if value}


def with_parameters(readout: Readout, header: Header) -> Readout:
    axes, frame, lengths = (
        header.text(f"userParameters/*[name='{name}']/value") or "" for name in (_AXES, _FRAME, _LENGTHS)
    )
    if re.fullmatch(r"(-?[xyz]){3}", axes) and set("xyz") <= set(axes):
        readout = replace(readout, axes=as_axes(magnet_directions(axes)), frame=frame)
    shift = header.number(f"userParameters/*[name='{ECHO_SHIFT_PARAMETER}']/value") or 0.0
    return replace(readout, has_lengths=lengths != "assumed", echo_shift_us=shift if 1 <= abs(shift) <= 1e6 else 0.0)
