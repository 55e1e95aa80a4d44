"""Load a variable of a format that does not say what its axes are."""

import math
from pathlib import Path

import numpy as np

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import Readout
from ...messages.header import parse_header
from ...sorting.lines import Report
from ..arrays.axis_advice import guess_axes, holds_slices
from ..arrays.layout import AmbiguousAxes, ArrayLayout, choose_layout, without_ones
from ..arrays.stored_array import NoScan, Protocol, StoredArray, positive
from ..arrays.variables import Variable, from_parts, part_axis
from ..consoles.nexus import noted_dwell_us
from ..consoles.pulseq import sequence_beside

NUMPY_AXES = ("yx", "syx")
MAX_SAMPLES_TO_GUESS = 2**26  # a larger array is not loaded just to word its refusal
SIGNED_SHARE = 0.2  # in k-space about half of the values are negative, and in an image next to none


def load_array(
    variable: Variable,
    usual_axes: tuple[str, ...],
    settings: InputSettings,
    report: Report,
    path: Path | None = None,
    xml: bytes = b"",
) -> StoredArray:
    """`usual_axes` are the format's habits, one for each rank. A Pulseq file beside `path` gives the protocol."""
    given = settings.axes
    axis = part_axis(variable.shape, given) if variable.is_real and settings.join != "parts" else None
    if axis is not None:
        variable, given = _with_parts_joined(variable, axis, given, report), given and given.replace("p", "")
    elif given and "p" in given:
        raise InputError(f"input.axes '{given}' needs a real array in which p has length 2, and this one is not")
    elif not (variable.is_complex or (variable.is_real and settings.join == "parts")):
        raise NoScan(f"the array holds {variable.dtype} values, but k-space is complex; is it an image?")

    sequence = sequence_beside(path) if path and not xml else None
    stated = sequence.axes_of(variable.shape, usual_axes) if sequence else None
    try:
        layout = choose_layout(variable.shape, usual_axes, given or stated)
    except AmbiguousAxes as error:
        small = math.prod(variable.shape) <= MAX_SAMPLES_TO_GUESS and variable.is_complex
        if small and (guess := guess_axes(variable.load(), readout_first=usual_axes[:1] == ("xy",))):
            guess = guess if axis is None else f"{guess[:axis]}p{guess[axis:]}"
            raise InputError(f"{error}. Its content suggests --set input.axes={guess}") from None
        raise
    values, is_assumed = variable.load().reshape(layout.shape), not (given or stated or xml)
    if (
        stated
        and not (given or settings.transformed == "none")
        and layout.size("z") > 1
        and holds_slices(values, layout.axes)
    ):
        # A script has transformed the partitions.
        layout = ArrayLayout(layout.axes.replace("z", "s"), layout.shape)
    if sequence:
        protocol = sequence.protocol(layout, settings, report)
    else:
        spacing = 0.0 if settings.field_of_view else _slice_spacing(xml)
        protocol = Protocol(xml, slice_spacing=spacing, readout=Readout(dwell_us=noted_dwell_us(path) if path else 0.0))
    return StoredArray(values, layout, protocol, variable.name, is_assumed, part_axis=axis)


def _slice_spacing(xml: bytes) -> float:
    """MRD has no place for it, so M4Raw has made up an element."""
    header = parse_header(xml)
    return positive(header.text(".//spacingBetweenSlices") or header.text(".//*[name='spacingBetweenSlices']/value"))


def _with_parts_joined(variable: Variable, axis: int, given: str | None, report: Report) -> Variable:
    sizes = without_ones(variable.shape)
    is_guess = "p" not in (given or "")

    def read() -> np.ndarray:
        parts = np.moveaxis(variable.load().reshape(sizes), axis, 0)
        if is_guess and min((part < 0).sum() / max(np.count_nonzero(part), 1) for part in parts) < SIGNED_SHARE:
            raise NoScan(
                f"the array holds {variable.dtype} values, but k-space is complex; is it an image? "
                "If its axis of length 2 holds the real and imaginary part, give that axis the letter p in input.axes"
            )
        if is_guess:
            report("The array is real: took its axis of length 2 as the real and the imaginary part (input.axes).")
        return from_parts(*parts)

    kept = [index for index, size in enumerate(variable.shape) if size != 1][axis]
    shape = variable.shape[:kept] + variable.shape[kept + 1 :]
    return Variable(variable.name, shape, np.dtype(np.complex64), read)
