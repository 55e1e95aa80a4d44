"""Averages that differ in phase, or lie at different places because the field drifted or the object moved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import radii
from .samples import Samples, around, centred, squared

_SIGNIFICANT = 20.0  # the fall in the squared difference, in noise variances. Chance gives about 1
_FINE = 2  # steps per pixel in the search for the shift, which Newton's method then refines
# Averages disagree if they differ in the centre of k-space by this many times the noise power,
_DISAGREEMENT = 4.0
# and by this share of all the noise, and of the signal.
_OF_THE_NOISE, _OF_THE_SIGNAL = 0.1, 1e-3


@dataclass(frozen=True)
class Drift:
    """Of one average from the first."""

    phase: float = 0.0
    pixels: tuple[float, ...] = (0.0, 0.0, 0.0)  # along (z, y, x)

    def factors(self, frequencies: Sequence[np.ndarray]) -> np.ndarray:
        """What undoes it on a grid (kz, ky, kx), with frequencies in cycles per pixel."""
        z, y, x = (
            np.exp(2j * np.pi * shift * along).astype(np.complex64)
            for shift, along in zip(self.pixels, frequencies, strict=True)
        )
        return (z * np.complex64(np.exp(-1j * self.phase)))[:, None, None] * y[:, None] * x

    def undone(self, samples: Samples) -> Samples:
        return Samples(samples.data * self.factors([centred(size) for size in samples.weights.shape]), samples.weights)


def summed(repeats: Sequence[Samples]) -> Samples:
    """The weighted mean."""
    if len(repeats) == 1:
        return repeats[0]
    weights = np.sum([repeat.weights for repeat in repeats], 0)
    data = np.zeros_like(repeats[0].data)
    for repeat in repeats:
        data += repeat.data * repeat.weights
    return Samples(data / np.where(weights > 0, weights, np.float32(1)), weights)


def find_drifts(repeats: Sequence[Samples]) -> list[Drift] | None:
    """None if the averages agree as well as their noise allows."""
    cores, frequencies = _cores(repeats)
    local = ndimage.uniform_filter(np.mean([squared(core.data).mean(0) for core in cores], 0), (1, 3, 5))
    # The share of signal in each sample. Samples of noise alone would only blur the fit.
    trust = 1 - 2 / local.clip(2)
    reference, count = cores[0].data, cores[0].measured.astype(np.float32)
    drifts, evidence = [Drift()], 0.0
    for own in cores[1:]:
        drift, significance = _drift(own, reference / count.clip(1), trust * (count > 0) * own.measured, frequencies)
        # Between two averages of noise alone, the best of all shifts is chance.
        drift = drift if significance > _SIGNIFICANT / 4 else Drift()
        drifts.append(drift)
        evidence = max(evidence, significance)
        reference, count = reference + own.data * drift.factors(frequencies), count + own.measured
    return drifts if evidence > _SIGNIFICANT else None


def _cores(repeats: Sequence[Samples]) -> tuple[list[Samples], list[np.ndarray]]:
    """The lines around the echo, with a median power of about 1 and any loud band damped, and their frequencies."""
    first = max(repeats, key=lambda repeat: int(repeat.measured.sum()))
    depth, height, width = first.weights.shape
    box = around(first.echo.place[0], 6, slice(0, depth)), around(first.echo.place[1], 20, slice(0, height))
    gains = first.gains[:, None, None, None]
    planes, rows = (indices[:64] for indices in first.outer_lines)
    noise = squared(fft.fft(first.data[:, planes, rows] * gains[:, 0])).mean((0, 1))
    damping = 1 / (noise / (4 * np.median(noise) + 1e-20)).clip(1)
    cores = []
    for repeat in repeats:
        data = fft.ifft(fft.fft(repeat.data[(slice(None), *box)] * gains) * damping)
        cores.append(Samples(data * repeat.measured[box], repeat.weights[box]))
    return cores, [centred(depth)[box[0]], centred(height)[box[1]], centred(width)]


def _drift(
    own: Samples, reference: np.ndarray, trust: np.ndarray, frequencies: list[np.ndarray]
) -> tuple[Drift, float]:
    cross = ((own.data * reference.conj()).sum(0) * trust).astype(complex)
    if not cross.any():
        return Drift(), 0.0
    drift, fit = _best_shift(cross, frequencies, {0, 1, 2})
    # The noise where the signal is, as it need not be white. Other motion and rounding count as noise here.
    signal = squared(reference).sum(0) * trust
    left = squared(own.data * drift.factors(frequencies) - reference).mean(0)
    emphasis = np.sqrt(signal)
    variance = max(float((left * emphasis).sum() / emphasis.sum()), 1e-8 * float(signal.max()))
    # The field moves the object along the readout only. A shift along another axis needs evidence of its own.
    for axes in ({2}, {1, 2}, {0, 2}):
        simpler, simpler_fit = _best_shift(cross, frequencies, axes)
        if 2 * (fit - simpler_fit) < _SIGNIFICANT * variance:
            drift, fit = simpler, simpler_fit
            break
    is_alike = fit**2 > 0.3 * signal.sum() * (squared(own.data).sum(0) * trust).sum()
    return drift, 2 * (fit - cross.sum().real) / variance if is_alike and fit > 30 * variance else 0.0


def _best_shift(cross: np.ndarray, frequencies: list[np.ndarray], axes: set[int]) -> tuple[Drift, float]:
    """The drift along these axes at which the cross-correlation peaks, and its height there."""
    moving = [axis for axis in sorted(axes) if cross.shape[axis] > 1]
    block = cross.sum(tuple(axis for axis in range(3) if axis not in moving))
    coarse = abs(fft.ifftn(block.astype(np.complex64), [fft.next_fast_len(_FINE * size) for size in block.shape]))
    pixels = [0.0, 0.0, 0.0]
    for axis, index, size in zip(moving, np.unravel_index(coarse.argmax(), coarse.shape), coarse.shape, strict=True):
        pixels[axis] = float(fft.fftfreq(size, frequencies[axis][1] - frequencies[axis][0])[index])
    for axis in moving * 5:
        terms = (cross * Drift(0, tuple(pixels)).factors(frequencies)).sum(tuple({0, 1, 2} - {axis}))
        terms *= np.exp(-1j * np.angle(terms.sum()))
        rates = 2 * np.pi * (frequencies[axis] - terms.real @ frequencies[axis] / terms.real.sum())
        if (bend := terms.real @ rates**2) > 0:
            reach = 1 / (_FINE * np.ptp(frequencies[axis]))
            pixels[axis] -= float(np.clip(terms.imag @ rates / bend, -reach, reach))
    fit = (cross * Drift(0, tuple(pixels)).factors(frequencies)).sum()
    return Drift(float(np.angle(fit)), tuple(pixels)), float(abs(fit))


def disagreement(repeats: Sequence[Samples], mean: Samples) -> float | None:
    """How many times their noise the averages differ in the centre of k-space, if that matters."""
    count = np.sum([repeat.measured for repeat in repeats], 0)
    spread = np.zeros(count.shape, np.float32)
    for repeat in repeats:
        spread += squared((repeat.data - mean.data) * mean.gains[:, None, None, None]).mean(0) * repeat.weights
    shared = count > 1
    spread /= (count - 1).clip(1)
    offsets = [round(place) - size // 2 for place, size in zip(mean.echo.place, count.shape, strict=True)]
    radius = np.roll(radii(count.shape[1:]), offsets[1:], (0, 1))
    inner, ring = shared & (radius < 0.1), shared & (radius > 0.2) & (radius < 0.35)
    ring = ring if ring.sum() > 100 else shared & ~inner
    if not inner.any() or not ring.any():
        return None
    noise = max(float(np.median(spread[ring])) / np.log(2), 1e-12)
    ratio = float(spread[inner].mean()) / noise
    # Motion raises the ring too, so the noise of the whole is judged by its quieter samples.
    excess, all_noise = (
        (ratio - 1) * noise * inner.sum(),
        np.quantile(spread[shared], 0.25) / np.log(4 / 3) * shared.sum(),
    )
    matters = excess > max(_OF_THE_NOISE * all_noise, _OF_THE_SIGNAL * mean.power[inner].sum())
    return ratio**0.5 if ratio > _DISAGREEMENT and matters else None
