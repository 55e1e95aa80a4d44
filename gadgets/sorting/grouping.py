"""Decide which lines make up one image. Consoles use the counters for other things than MRD intends."""

from dataclasses import dataclass

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import Counters
from .encoding import Encoding
from .energy import looks_like_kspace, profile
from .lines import Lines, Report, combined, counted, distinct

IMAGE_COUNTERS = ("repetition", "set", "phase", "contrast", "slice")  # images come in this order, the last fastest


@dataclass(frozen=True)
class Grouping:
    partitions: np.ndarray  # each line's partition counter
    images: list[tuple[Counters, np.ndarray]]  # with the indices of their lines


def is_marge(lines: Lines, encoding: Encoding) -> bool:
    """MaRGE writes no encoding section and counts from 1."""
    return encoding.is_absent and lines.counter("slice").min() >= 1 and lines.counter("kspace_encode_step_1").min() >= 1


def group_lines(
    lines: Lines, energies: np.ndarray, encoding: Encoding, settings: InputSettings, report: Report
) -> Grouping:
    counters = {name: lines.counter(name) for name in IMAGE_COUNTERS}
    rows, partitions = lines.counter("kspace_encode_step_1"), lines.counter("kspace_encode_step_2")
    if _slices_are_partitions(lines, energies, encoding, settings, report):
        partitions, counters["slice"] = counters["slice"], np.zeros_like(rows)
    merged: tuple[str, ...] | None = settings.merge_counters
    if merged is None:
        places = combined(rows, partitions, counters["slice"], lines.counter("average") * encoding.is_absent)
        merged = _bookkeeping_counters(counters, places, encoding, report)
    for name in IMAGE_COUNTERS:
        counters[name] = counters[name] * 0 if name in merged else _from_zero(name, counters[name], encoding)

    labels = combined(*counters.values())
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    encoded = [indices for indices in members if np.ptp(rows[indices])]
    if not encoded:
        raise InputError(
            "each image would have a single line; name the counters that do not separate images in input.merge_counters"
        )
    if stray := len(lines) - sum(map(len, encoded)):
        report(f"Left out {counted(stray)} that would each be the only phase-encoding step of an image.")
    return Grouping(
        partitions,
        [(Counters(**{name: int(values[own[0]]) for name, values in counters.items()}), own) for own in encoded],
    )


def _from_zero(name: str, values: np.ndarray, encoding: Encoding) -> np.ndarray:
    limit = encoding.limits.get(name)
    within = limit is not None and limit.minimum <= values.min() and values.max() <= limit.maximum
    return values - (limit.minimum if limit and within else values.min())


def _slices_are_partitions(
    lines: Lines, energies: np.ndarray, encoding: Encoding, settings: InputSettings, report: Report
) -> bool:
    slices, has_partitions = lines.counter("slice"), np.ptp(lines.counter("kspace_encode_step_2")) > 0
    if settings.slice_counter == "partitions" and has_partitions:
        raise InputError("input.slice_counter is partitions, but the lines have partition counters of their own")
    if settings.slice_counter != "auto":
        return settings.slice_counter == "partitions"
    if has_partitions or not np.ptp(slices) or np.ptp(lines.heads["position"], axis=0).max() > 0:
        return False
    peaked = looks_like_kspace(profile(slices, energies)[1])
    depth = settings.matrix[2] if settings.matrix else encoding.matrix[2]
    if depth == 1:
        if peaked:
            report("The header says 2D, but the signal peaks in one slice as it does in 3D (input.slice_counter).")
        return False
    if is_marge(lines, encoding):
        verdict, reason = True, "the file has MaRGE's form"
    elif depth > 1 and (encoding.varies("kspace_encode_step_2") or not encoding.varies("slice")):
        verdict, reason = True, "the header says 3D"
    else:
        verdict = peaked
        reason = f"the header leaves it open, and the signal {'peaks' if peaked else 'does not peak'} in one of them"
    report(f"Took the slice counter to count {'partitions' if verdict else 'slices'}: {reason} (input.slice_counter).")
    return verdict


def _bookkeeping_counters(
    counters: dict[str, np.ndarray], places: np.ndarray, encoding: Encoding, report: Report
) -> tuple[str, ...]:
    """Counters that number echoes or trains: they split a slice, yet no place in k-space recurs under another value."""
    slices, place_count = counters["slice"], distinct(places)
    suspects = [
        name
        for name in IMAGE_COUNTERS[:-1]
        if distinct(slices, counters[name]) > distinct(slices) and distinct(places, counters[name]) == place_count
    ]
    # Interleaved frames look the same. The header's word for them holds, unless it leaves one line to an image.
    shredded = distinct(slices, *(counters[name] for name in suspects)) == place_count
    merged = tuple(name for name in suspects if shredded or not encoding.varies(name))
    if merged:
        report(
            f"Did not split images by {' or '.join(merged)}, because no line of k-space recurs under another value "
            "(input.merge_counters)."
        )
    return merged
