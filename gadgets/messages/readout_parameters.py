"""What an array's `Readout` states and MRD has no field for, as user parameters of the header that `send` writes."""

import re
from dataclasses import replace

import numpy as np

from ...config.input_settings import magnet_directions
from ...core.distortion.field_map import as_axes
from .header import Header
from .magnet import Readout

_AXES, _FRAME, _LENGTHS = "cdl_lambda_magnet_axes", "cdl_lambda_magnet_frame", "cdl_lambda_lengths"


def readout_parameters(readout: Readout) -> dict[str, str]:
    """The axes are written as for `input.magnet_axes`, since no array format states oblique ones."""
    axes = "".join("-" * (sum(axis) < 0) + "xyz"[np.abs(axis).argmax()] for axis in readout.axes or ())
    values = {_AXES: axes, _FRAME: readout.frame, _LENGTHS: "" if readout.has_lengths else "assumed"}
    return {name: value for name, value in values.items() if value}


def with_parameters(readout: Readout, header: Header) -> Readout:
    axes, frame, lengths = (
        header.text(f"userParameters/*[name='{name}']/value") or "" for name in (_AXES, _FRAME, _LENGTHS)
    )
    if re.fullmatch(r"(-?[xyz]){3}", axes) and set("xyz") <= set(axes):
        readout = replace(readout, axes=as_axes(magnet_directions(axes)), frame=frame)
    return replace(readout, has_lengths=lengths != "assumed")
