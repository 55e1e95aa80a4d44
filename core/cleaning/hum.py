"""Hum: tones, such as harmonics of the mains, whose phase follows smoothly from line to line as their frequency drifts.

Each draws a short bright dash along the phase direction, which a denoiser keeps like a lesion. In k-space it has the
same size everywhere, and a phase that bends along ky. No object has both.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .samples import Repair, Samples, centred, counted, squared

_FEWEST_LINES = 48
_BRIGHT, _NARROW = 5.0, 3.0  # a dash's power over the median, and over the columns beside it
_SIGNIFICANT, _IN_COMPANY = 11.0, 4.5  # standard errors: alone, and with the same drift as three sure ones
_BENDS = np.arange(-30, 30.1, 1.0)  # radians at the rim of k-space
_LEAST_BEND = 4.0  # the sharp edge of a spot can bend a little
_LEVEL = 0.3  # by how much a part of k-space may differ from the whole
_PER_PLANE, _MOST = 4, 96  # dashes that are looked at
_LEFT, _LEFT_IN_COMPANY = 1.7, 6.0  # the energy that may remain in its column, over a typical column's
_DEGREE = 5


class _Dash(NamedTuple):
    factors: tuple[np.ndarray, ...]  # along (kz, ky, kx); the hum is their product
    bend: float
    is_sure: bool  # by itself


def remove_hum(samples: Samples) -> Repair | None:
    if samples.measured.any((0, 2)).sum() < _FEWEST_LINES:
        return None
    trust = (samples.measured / ndimage.uniform_filter(samples.power, (1, 5, 5)).clip(2)).astype(np.float32)
    data, count = samples.data, 0
    for coil in np.flatnonzero(samples.gains):
        weighted = samples.data[coil] * samples.gains[coil] * trust
        hybrid = fft.ifftn(weighted, axes=(0, 2))
        # A transform without the factor 1/N gives a typical column this energy.
        usual = float(np.median(squared(hybrid).sum(1))) * (hybrid.size / hybrid.shape[1]) ** 2
        dashes = [_fitted(weighted, trust, hybrid[z, :, x], (z, x), usual) for z, x in _dashes(hybrid)]
        if found := _sure([dash for dash in dashes if dash]):
            data, count = data if count else data.copy(), max(count, len(found))
            along_z, along_y, along_x = (
                np.array(factors) for factors in zip(*(one.factors for one in found), strict=True)
            )
            hum = (along_z[:, :, None] * along_y[:, None]).transpose(1, 2, 0) @ along_x
            data[coil] -= hum * samples.measured / samples.gains[coil]
    account = f"Removed {counted(count, 'drifting tone')} of hum, each of which drew a bright dash"
    return Repair(Samples(data, samples.weights), account) if count else None


def _sure(dashes: list[_Dash]) -> list[_Dash]:
    bends = np.array([dash.bend for dash in dashes if dash.is_sure])
    return [dash for dash in dashes if dash.is_sure or (abs(bends - dash.bend) < 1.1).sum() >= 3]


def _dashes(hybrid: np.ndarray) -> list[tuple[int, int]]:
    """The places (z, x) of thin bright marks, the brightest first."""
    power = ndimage.uniform_filter1d(squared(fft.ifft(hybrid, axis=1)), 5, 1, mode="wrap")
    beside = sum(np.roll(power, step, -1) for step in (-3, -2, 2, 3)) / 4
    top = np.where(power > _NARROW * beside, power, 0).max(1)
    is_peak = (top > _BRIGHT * np.median(power[:, ::3, ::3])) & (top == ndimage.maximum_filter(top, 3, mode="wrap"))
    places = np.argwhere(is_peak)[np.argsort(-top[is_peak])]
    return [(z, x) for z, x in places[: min(_PER_PLANE * len(hybrid), _MOST)].tolist()]


def _fitted(
    weighted: np.ndarray, trust: np.ndarray, column: np.ndarray, place: tuple[int, int], usual: float
) -> _Dash | None:
    """None if this mark is no hum."""
    depth, height, width = trust.shape
    chirps, terms = _phase_models(height)
    sums = squared(fft.fft(chirps.conj() * column, 2 * height))
    bend, row = np.unravel_index(sums.argmax(), sums.shape)
    # One phase law must account for much of the column.
    if abs(_BENDS[bend]) < _LEAST_BEND or sums.max() < 0.15 * height * squared(column).sum():
        return None
    along_y = chirps[bend] * np.exp(1j * np.pi * row * np.arange(height) / height).astype(np.complex64)
    plane = along_y.conj() @ weighted
    across, down = _waves_near(place[1], width), _waves_near(place[0], depth)
    sums = abs(down.conj() @ plane @ across.conj().T)
    best_z, best_x = np.unravel_index(sums.argmax(), sums.shape)
    along_z, along_x = down[best_z], across[best_x]

    lines, precision = along_z.conj() @ (weighted @ along_x.conj()), trust.sum((0, 2))
    for _ in range(4):
        size = (lines @ along_y.conj()) / precision.sum()
        errors = (lines * along_y.conj() / size).imag
        step = np.linalg.lstsq(terms.T * precision @ terms, terms.T @ errors, rcond=1e-4)[0]
        along_y = along_y * np.exp(1j * terms @ step).astype(np.complex64)
    # With a straight phase, it could be a true spot.
    if abs(fft.fft(precision * along_y, 4 * height)).max() > 0.7 * precision.sum():
        return None
    parts = lines * along_y.conj()
    size = parts.sum() / precision.sum()
    # Weighted by `trust`, each sample has a variance of about its weight.
    significance = float(abs(size) * precision.sum() ** 0.5)
    if significance < _IN_COMPANY:
        return None
    # Hum leaves noise. An object whose detail resembles it by chance leaves more.
    left = squared(parts - size * precision).sum()
    if left > _LEFT_IN_COMPANY * usual:
        return None
    columns = (along_z.conj() @ (along_y.conj() @ weighted)) * along_x.conj()
    if not (_is_level(parts / size, precision, abs(size)) and _is_level(columns / size, trust.sum((0, 1)), abs(size))):
        return None
    is_sure = bool(significance > _SIGNIFICANT and left < _LEFT * usual)
    return _Dash((np.complex64(size) * along_z, along_y, along_x), float(_BENDS[bend]), is_sure)


def _is_level(sums: np.ndarray, precision: np.ndarray, size: float) -> bool:
    """Whether each quarter of the measured part of an axis has a weighted mean of 1."""
    for part in np.array_split(np.flatnonzero(precision), 4):
        weight = precision[part].sum()
        if not weight or abs(sums[part].sum() / weight - 1) > _LEVEL + min(1.5 / (size * weight**0.5), _LEVEL):
            return False
    return True


def _waves_near(index: int, size: int) -> np.ndarray:
    """The waves (trials, samples) that fall within 0.6 pixels of this index of an uncentred inverse FFT."""
    places = index + np.linspace(-0.6, 0.6, 25 if size > 1 else 1)
    return np.exp(-2j * np.pi / size * np.outer(places, np.arange(size))).astype(np.complex64)


@lru_cache(maxsize=8)
def _phase_models(height: int) -> tuple[np.ndarray, np.ndarray]:
    """The chirps (bends, lines) to search among, and the polynomials (lines, terms) that refine the best."""
    places = 2 * centred(height)
    chirps = np.exp(1j * np.outer(_BENDS, places**2)).astype(np.complex64)
    return chirps, np.polynomial.legendre.legvander(places, _DEGREE)
