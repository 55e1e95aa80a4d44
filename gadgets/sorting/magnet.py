"""The dwell time and the magnet's axes of sorted k-space, from its file and from the settings."""

import re
from dataclasses import replace

import numpy as np

from ...config.input_settings import SHORTEST_DWELL_US, InputSettings, magnet_directions
from ...core.distortion.field_map import as_axes
from ..messages import Geometry, Readout, Vector
from ..messages.header import Header
from ..messages.readout_parameters import with_parameters
from .lines import Lines

# The user parameter by which a header says that its odd sets are the shifted scans of the even ones.
PAIR_PARAMETER = "cdl_lambda_shifted_pair"
_EPI = re.compile(r"(?<![a-z])epi(?![a-z])", re.IGNORECASE)
_SEQUENCE_NAMES = ("sequenceParameters/sequence_type", "measurementInformation/protocolName")


def settled(stated: Readout, narrowing: float, has_lengths: bool, settings: InputSettings) -> Readout:
    """The settings win over the file. Removing the oversampling has left one sample of every `narrowing`."""
    dwell = settings.dwell_us or abs(stated.dwell_us)
    dwell = float(np.copysign(dwell * narrowing, stated.dwell_us)) if SHORTEST_DWELL_US <= dwell < np.inf else 0.0
    if settings.magnet_axes:
        stated = replace(stated, axes=as_axes(magnet_directions(settings.magnet_axes)), frame="")
    return replace(
        stated, dwell_us=dwell, has_lengths=(has_lengths and stated.has_lengths) or bool(settings.field_of_view)
    )


def states_lengths(extent: Vector, needs_depth: bool) -> bool:
    return all(extent[: 2 + needs_depth])


def is_named_epi(name: str, settings: InputSettings) -> bool:
    return settings.trajectory == "auto" and bool(_EPI.search(name))


def of_lines(lines: Lines, header: Header, geometry: Geometry, settings: InputSettings) -> Readout:
    """What an MRD scan states for the `lines` of one image."""
    backwards = lines.flagged("reverse", settings=settings)
    # raw2ismrmrd leaves the lines' own field at 0.
    dwell = float(lines.heads["sample_time_us"][0]) or header.number(_parameter("dwellTime_us")) or 0.0
    stated = Readout(
        dwell_us=-abs(dwell) if backwards.all() else abs(dwell),
        axes=geometry.directions if geometry.oriented else None,
        frame="MRD" * geometry.oriented,
        is_epi=bool(backwards.any() and not backwards.all())
        or (header.text("encoding/trajectory") or "").lower() == "epi"
        or any(is_named_epi(header.text(path) or "", settings) for path in _SEQUENCE_NAMES),
    )
    return with_parameters(stated, header)


def is_pair(header: Header) -> bool:
    return header.has(_parameter(PAIR_PARAMETER))


def _parameter(name: str) -> str:
    return f"userParameters/*[name='{name}']/value"
