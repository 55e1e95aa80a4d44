"""Bursts of interference, which disturb single lines or parts of them."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import is_undersampled
from .belonging import are_foreign
from .samples import Repair, Samples, around, counted, decibels, distrusted, squared, taper

_SEGMENT = 16  # samples
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
# Powers over the neighbouring lines': of a whole line, of a segment, and of a segment amid the object's speckle.
_LINE, _PART, _PART_IN_SIGNAL = 2.5, 5.0, 20.0
_SIGNAL = 4.0  # times the median power
_IN_A_PEAK = 0.7


class _Dark(NamedTuple):
    columns: np.ndarray  # the quarter of the image's columns in which the object is faintest
    is_empty: bool


def soften_bursts(samples: Samples) -> Repair | None:
    span = samples.columns
    width = span.stop - span.start
    starts = span.start + np.linspace(0, width, max(width // _SEGMENT, 3), endpoint=False).astype(int)
    segment = (np.searchsorted(starts, np.arange(samples.weights.shape[-1]), "right") - 1).clip(0)
    rows = np.flatnonzero(samples.measured.any((0, 2)))
    # A line with fewer averages than the others has more noise by right.
    trust = (samples.weights / samples.weights.max())[:, rows]
    counts = np.add.reduceat(trust > 0, starts, -1, np.float32)
    level = np.add.reduceat(samples.power[:, rows] * trust, starts, -1) / counts.clip(1)
    plain = np.add.reduceat(samples.power[:, rows], starts, -1) / counts.clip(1)
    neighbours = _reflected(np.arange(len(rows))[:, None], len(rows))
    ranked = np.sort(plain[:, neighbours], 2)
    # Neighbours that were not measured come first.
    missing = (ranked == 0).sum(2, keepdims=True)
    usual = np.take_along_axis(ranked, np.minimum((len(_NEIGHBOURS) + missing) // 2, len(_NEIGHBOURS) - 1), 2)[:, :, 0]
    is_full = (counts >= np.diff(starts, append=span.stop) / 2) & (missing[:, :, 0] <= len(_NEIGHBOURS) / 2)
    usual = usual.clip(0.3)
    ratio = np.where(is_full, level / usual, 1)

    parts = ratio > np.where(usual > _SIGNAL, _PART_IN_SIGNAL, _PART)
    whole = np.sort(ratio)[..., (len(starts) - 1) // 2] > _LINE
    # The lines through the echo tower over their neighbours by right, and so may those along kz from there.
    on_ridge, near_echo = (
        abs(rows - samples.echo.place[1]) < 1.5,
        abs(np.arange(len(ratio)) - samples.echo.place[0]) < 1.5,
    )
    found, dark, groups = [], None, np.zeros(samples.weights.shape, np.int32)
    is_aliased = is_undersampled(samples.measured.max(-1))
    for plane, line in np.argwhere((parts.any(-1) | whole) & ~(on_ridge & near_echo[:, None])):
        raised = ratio[plane, line] > _LINE if whole[plane, line] else parts[plane, line]
        columns = np.flatnonzero(raised[segment] & samples.measured[plane, rows[line]])
        if _is_peaked(samples.power[plane, rows[line], columns]):
            continue
        own = level[plane, line]
        is_even = own.max() < 4 * own.min()
        twin = _twin_power(samples, plane, rows[line], columns)
        has_quiet_twin = twin is not None and twin < samples.power[plane, rows[line], columns].mean() / _LINE
        if is_aliased and twin is not None and not has_quiet_twin:
            continue  # the copies of an object fill its background, so only the twin can tell
        is_brief_tone = is_even and has_quiet_twin and ratio[plane, line].min() > _PART
        dark = dark or _darkest(samples)
        # Where the object fills the band too, the twin must tell.
        is_unlike_an_echo = is_even or not raised[segment[round(samples.echo.place[2]) % len(segment)]]
        is_plain = (twin is None and is_unlike_an_echo) or (is_even and ratio[plane, line].min() > _PART_IN_SIGNAL)
        can_tell = dark.is_empty or has_quiet_twin or (is_plain and not on_ridge[line])
        if is_brief_tone or (can_tell and _fills_the_band(samples, plane, rows[line], rows[neighbours[line]], dark)):
            found.append((plane, line))
            groups[plane, rows[line], columns] = len(found)
    if not found or not len(foreign := np.flatnonzero(are_foreign(samples, groups))):
        return None

    planes, lines = np.array(found)[foreign].T
    excess, expected = (level - usual)[planes, lines].clip(0), usual[planes, lines]
    steady = np.where(whole[planes, lines], np.median(excess, 1), 0)[:, None]
    added = np.where(ratio[planes, lines] > np.where(expected > _SIGNAL, _PART, 2), excess, steady)
    repaired = distrusted(samples, (planes, rows[lines]), added[:, segment], expected[:, segment])
    worst = decibels(ratio[planes, lines].max())
    return Repair(
        repaired, f"Left out, or gave less weight to, bursts of up to {worst:.0f} dB in {counted(len(lines), 'line')}"
    )


def _is_peaked(power: np.ndarray) -> bool:
    """A burst lasts. Bars that fill the field put at least 81% of a peak's power into two samples."""
    return bool(np.sort(power)[-max(len(power) // 8, 2) :].sum() > _IN_A_PEAK * power.sum())


def _reflected(lines: np.ndarray, count: int) -> np.ndarray:
    """The neighbours of each line. Those beyond an end are taken from further inside."""
    beside = lines + _NEIGHBOURS
    return np.where((beside < 0) | (beside >= count), lines - _NEIGHBOURS - 4 * np.sign(_NEIGHBOURS), beside)


def _twin_power(samples: Samples, plane: int, row: int, columns: np.ndarray) -> float | None:
    """The largest power of the lines opposite, if they were measured. An object's own lines come in pairs."""
    depth, height, width = samples.weights.shape
    planes, rows, columns = (
        samples.echo.opposite(axis, indices)
        for axis, indices in enumerate((np.array([plane]), row + np.arange(-2, 3), columns))
    )
    twin = np.ix_(planes % depth, rows.clip(0, height - 1), columns.clip(0, width - 1))
    return float(samples.power[twin].mean(-1).max()) if samples.measured[twin].mean() > 0.3 else None


def _darkest(samples: Samples) -> _Dark:
    depth, height, _ = samples.weights.shape
    plane, rows = round(samples.echo.place[0]) % depth, around(samples.echo.place[1], 3, slice(0, height))
    spectra = _spectra(samples, plane, rows)
    # The median, since some of these lines may have bursts too. A long object shows in the central line alone.
    central = spectra[round(samples.echo.place[1]) % height - rows.start]
    outline = ndimage.maximum_filter1d(np.maximum(np.median(spectra, 0), central / 7), 3, mode="wrap")
    columns = outline.argsort()[: len(outline) // 4]
    return _Dark(columns, bool(outline[columns].max() < 0.02 * spectra.mean(0).max()))


def _fills_the_band(samples: Samples, plane: int, row: int, others: np.ndarray, dark: _Dark) -> bool:
    """Whether a line exceeds the `others` also in the columns of the image where the object is faintest."""
    own, beside = _spectra(samples, plane, slice(row, row + 1))[0], _spectra(samples, plane, others)
    usual, usual_in_dark, in_dark = (
        np.median(beside.mean(1)),
        np.median(beside[:, dark.columns].mean(1)),
        own[dark.columns],
    )
    is_raised = in_dark.mean() - usual_in_dark > max(usual_in_dark, 0.2 * (own.mean() - usual))
    return bool(is_raised and np.median(in_dark) > 0.25 * in_dark.mean())


def _spectra(samples: Samples, plane: int, rows: slice | np.ndarray) -> np.ndarray:
    """The power (lines, x) of some lines along the readout of the image."""
    lines = samples.data[:, plane][:, rows, samples.columns] * samples.gains[:, None, None]
    return squared(fft.fft(lines * (16 * taper(lines.shape[-1])).clip(0, 1))).sum(0)
