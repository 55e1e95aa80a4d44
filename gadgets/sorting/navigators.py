"""Navigators that carry no flag. They differ from the imaging lines in both length and dwell time."""

from dataclasses import dataclass

import numpy as np

from .energy import power, profile
from .grouping import IMAGE_COUNTERS
from .lines import Lines, Report, combined, counted
from .trajectory import FEWEST_SPOKES, SIMILAR_ENERGY

_DWELL_TOLERANCE = 1e-3  # consoles round it


def differ_in_timing(lengths: np.ndarray | int, dwells: np.ndarray | float, length: int, dwell: float) -> np.ndarray:
    """A partial echo has only another length, and an echo with its own bandwidth only another dwell time."""
    return np.asarray((lengths != length) & (abs(dwells - dwell) > _DWELL_TOLERANCE * abs(dwell)))


@dataclass(frozen=True)
class _Kind:
    """The lines of one length."""

    members: np.ndarray
    length: int
    dwell: float
    steps: int  # of phase encoding
    evenness: float  # the energy at the weakest step, over that at the strongest

    @property
    def is_phase_encoded(self) -> bool:
        return self.evenness <= SIMILAR_ENERGY


def without_navigators(lines: Lines, matrix_length: int, report: Report) -> Lines:
    """Calibration lines stay, and so do phase-encoded lines that measure what no other line does."""
    lengths, dwells = lines.lengths, lines.heads["sample_time_us"]
    plain = np.flatnonzero(~lines.flagged("calibration", "calibration-and-imaging") & np.isfinite(dwells))
    if not (len(plain) and np.ptp(lengths[plain]) and np.ptp(dwells[plain])):
        return lines
    steps = combined(lines.counter("kspace_encode_step_1"), lines.counter("kspace_encode_step_2"))
    by_length = plain[np.argsort(lengths[plain], kind="stable")]
    kinds = [_kind(lines, steps, own) for own in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1)]
    imaging = _imaging_kind(kinds, matrix_length)
    places = combined(steps, *map(lines.counter, IMAGE_COUNTERS))
    is_measured, dropped = np.isin(places, places[imaging.members]), np.zeros(len(lines), bool)
    for kind in kinds:
        if not kind.is_phase_encoded or is_measured[kind.members].mean() > 0.5:
            dropped[kind.members] = differ_in_timing(kind.length, dwells[kind.members], imaging.length, imaging.dwell)
    if dropped.any():
        first = dropped.argmax()
        report(
            f"Left out {counted(dropped.sum())} as navigators without a flag: {lengths[first]} samples of "
            f"{dwells[first]:g} µs, where the image has {imaging.length} of {imaging.dwell:g} µs "
            "(input.ignore_flags=navigator keeps them)."
        )
    return lines.select(~dropped)


def _kind(lines: Lines, steps: np.ndarray, members: np.ndarray) -> _Kind:
    distinct, energies = profile(steps[members], np.array([power(lines.samples[index]).sum() for index in members]))
    evenness = float(energies.min() / energies.max()) if 0 < energies.max() < np.inf else 1.0
    dwell = float(np.median(lines.heads["sample_time_us"][members]))
    return _Kind(members, lines.samples[members[0]].shape[1], dwell, len(distinct), evenness)


def _imaging_kind(kinds: list[_Kind], matrix_length: int) -> _Kind:
    """Counting cannot tell: navigators may be as many, and as long, and carry the counters of the line beside them."""
    enough = min(FEWEST_SPOKES, max(kind.steps for kind in kinds) / 2)
    return max(
        (kind for kind in kinds if kind.steps >= enough),
        key=lambda kind: (kind.is_phase_encoded, kind.length == matrix_length, -kind.evenness),
    )
