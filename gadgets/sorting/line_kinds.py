"""Tell imaging lines from noise scans and from lines that belong in no image."""

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from .lines import AUXILIARY, Lines, Report, combined, commonest, counted


def imaging_lines(lines: Lines, settings: InputSettings, report: Report) -> Lines:
    """The lines of one encoding space and channel count that carry image data, calibration lines included."""
    keep = ~lines.flagged("noise", settings=settings)
    kinds = [] if keep.all() else ["noise"]
    for kind in AUXILIARY:
        if (dropped := keep & lines.flagged(kind, settings=settings)).any():
            report(f"Left out {counted(dropped.sum(), f'{kind} line')}.")
            kinds.append(kind)
            keep &= ~dropped
    if not keep.any():
        raise InputError(
            f"there are no imaging lines: all are flagged as {' or '.join(kinds)}; "
            "if the console sets a flag wrongly, name it in input.ignore_flags"
        )
    channels = lines.channels
    if (empty := keep & (channels * lines.lengths == 0)).any():
        report(f"Left out {counted(empty.sum())} without samples.")
        keep &= ~empty
    if not keep.any():
        raise InputError("the imaging lines hold no samples")
    keep = _one_encoding_space(lines, keep, settings, report)
    coils = commonest(channels[keep])
    if (odd := keep & (channels != coils)).any():
        report(f"Left out {counted(odd.sum())} whose channel count is not {coils}.")
    return lines.select(keep & ~odd)


def _one_encoding_space(lines: Lines, keep: np.ndarray, settings: InputSettings, report: Report) -> np.ndarray:
    spaces = lines.heads["encoding_space_ref"]
    present = np.unique(spaces[keep]).tolist()
    space = present[0] if settings.encoding_space is None else settings.encoding_space
    if space not in present:
        raise InputError(f"input.encoding_space is {space}, but the imaging lines are in {present}")
    if (other := keep & (spaces != space)).any():
        report(f"Left out {counted(other.sum())} outside encoding space {space}; input.encoding_space chooses another.")
    return keep & ~other


def without_separate_calibration(lines: Lines, report: Report) -> Lines:
    """A separate calibration scan may differ in contrast, so it only fills gaps and is not averaged in."""
    calibration = lines.flagged("calibration") & ~lines.flagged("calibration-and-imaging")
    places = combined(*map(lines.counter, ("slice", "kspace_encode_step_2", "kspace_encode_step_1")))
    doubled = calibration & np.isin(places, places[~calibration])
    if calibration.any():
        report(
            f"The calibration scan is separate: used {counted((calibration & ~doubled).sum())} of it to fill gaps, "
            f"and left out {doubled.sum()}."
        )
    return lines.select(~doubled)
