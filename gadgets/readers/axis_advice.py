"""Say which axes were taken for an array, and which option reads it right where its content contradicts them."""

import numpy as np

from ...config.input_settings import InputSettings
from ..sorting.energy import looks_like_kspace, power
from ..sorting.lines import Report
from .stored import StoredArray


def guess_axes(values: np.ndarray, readout_first: bool) -> str | None:
    return None


def settle_axes(stored: StoredArray, settings: InputSettings, report: Report) -> StoredArray:
    layout = stored.layout
    if stored.is_assumed:
        report(f"Read {repr(stored.name) if stored.name else 'the array'} as {layout} (input.axes={layout.axes}).")
    if stored.is_assumed and "s" in layout.axes:
        slices = np.moveaxis(stored.values, layout.axes.index("s"), 0)
        if looks_like_kspace(np.array([power(part).sum() for part in slices])):
            report("The signal peaks in one slice as it does in 3D k-space; if these are partitions, set input.axes.")
    return stored
