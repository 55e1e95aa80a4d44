"""Steady tones. Each has one frequency and a new phase in every line, and draws a line along the phase direction."""

import numpy as np
from scipy import fft, ndimage, special

from .offset import constant_part, has_phase_of_tissue, outshines
from .samples import FEWEST, Repair, Samples, counted, decibels, extent, squared, taper

_TONE = 4.0  # its power over that of the columns beside it
# A line that wanders is still there once its mean frequency is removed, and removing it spoils the object's column.
# It is left to the noise model, unless it is so loud that it spreads over other columns.
_REMAINS, _LOUD = 1.8, 50.0
_MOST_TONES, _MOST_LINES, _MOST_PLANES = 8, 192, 4
_BESIDE = np.array([[-6, -5, -4, -3], [3, 4, 5, 6]])
# A tone in step with the lines draws a dot. It must be this many times as bright as the object to be told from it.
_BRIGHTER = 5.0


def remove_tones(samples: Samples) -> Repair | None:
    found: list[tuple[float, float]] = []
    while len(found) < _MOST_TONES:
        for frequency, ratio in _narrow_peaks(samples):
            is_line = _is_steady(samples, frequency) and _fills_its_column(samples, frequency)
            repaired = _without_line(samples, frequency, ratio) if is_line else _without_dot(samples, frequency)
            if repaired and not (is_line and ratio < _LOUD and _remains(repaired, frequency)):
                samples = repaired
                found.append((frequency, ratio))
                break
        else:
            break
    if not found:
        return None
    places = ", ".join(f"{(0.5 - frequency) % 1 - 0.5:+.3f}" for frequency, _ in found)
    strongest = decibels(max(ratio for _, ratio in found))
    account = f"Removed {counted(len(found), 'steady tone')} of up to {strongest:.0f} dB over the noise"
    return Repair(samples, f"{account}, at {places} of the field from its middle")


def _narrow_peaks(samples: Samples) -> list[tuple[float, float]]:
    """The frequencies, in cycles per sample, that stand out in the outer lines, and by how much in power."""
    planes, rows = (indices[:_MOST_LINES] for indices in samples.outer_lines)
    lines = samples.data[:, planes, rows, samples.columns] * samples.gains[:, None, None]
    width = lines.shape[-1]
    size = fft.next_fast_len(2 * width)
    spectrum = squared(fft.fft(lines, size)).sum((0, 1))
    steps = np.rint(_BESIDE * size / width).astype(int)
    beside = spectrum[(np.arange(size)[:, None, None] + steps) % size]
    ratio = spectrum / np.sort(beside)[..., 1].max(1).clip(1e-10 * spectrum.max() + 1e-30)
    limit = max(_TONE, 1 + 12 / len(rows) ** 0.5)
    peaks = np.flatnonzero((ratio > limit) & (spectrum == ndimage.maximum_filter1d(spectrum, 5, mode="wrap")))
    if not len(peaks):
        return []
    # The autocorrelation gives the spectrum at any frequency.
    lags, correlation = fft.fftfreq(size, 1 / size), fft.ifft(spectrum.astype(float))
    result = []
    for peak in peaks[np.argsort(-spectrum[peaks])][:4]:
        frequency = peak / size
        for _ in range(5):
            terms = correlation * np.exp(-2j * np.pi * frequency * lags)
            slope, bend = (terms * lags).imag.sum(), 2 * np.pi * (terms * lags**2).real.sum()
            frequency += np.clip(slope / bend, -0.5 / size, 0.5 / size) if bend > 0 else 0
        result.append((float(frequency), float(ratio[peak])))
    return result


def _remains(samples: Samples, frequency: float) -> bool:
    """Whether the columns next to a removed tone are still louder than those further out."""
    planes, rows = (indices[:_MOST_LINES] for indices in samples.outer_lines)
    steps = np.append([-1, 1], _BESIDE) / (samples.columns.stop - samples.columns.start)
    waves = np.stack([_wave(samples, frequency + step) for step in steps], 1).conj()
    power = squared(samples.data[:, planes, rows] * samples.gains[:, None, None] @ waves).sum((0, 1))
    return bool(power[:2].mean() > max(_REMAINS, 1 + 4 / len(rows) ** 0.5) * np.median(power[2:]))


def _wave(samples: Samples, frequency: float) -> np.ndarray:
    width = samples.weights.shape[-1]
    return np.exp(2j * np.pi * frequency * (np.arange(width) - width // 2)).astype(np.complex64)


def _is_steady(samples: Samples, frequency: float) -> bool:
    """Whether it lasts through the readout and through the lines, with a phase that does not follow from line to line.

    An object's detail gathers at the echo or in few lines. If the object is small, its phase turns evenly.
    """
    planes, rows = (indices[:_MOST_LINES] for indices in samples.outer_lines)
    order = np.lexsort((rows, planes))
    planes, rows, span = planes[order], rows[order], samples.columns
    level = samples.data[:, planes, rows] * samples.gains[:, None, None] * _wave(samples, frequency).conj()
    distance = abs(np.arange(level.shape[-1]) - samples.echo.place[2])
    is_near = distance < np.median(distance[span])
    counts = [samples.measured[planes, rows][:, half].sum(-1).clip(1) for half in (is_near, ~is_near)]
    near, far = level[..., is_near].sum(-1) / counts[0], level[..., ~is_near].sum(-1) / counts[1]
    amplitudes = (near + far) / 2
    power = squared(amplitudes).sum(0)
    lasts = np.vdot(near, far).real > 0.4 * squared(near).sum()
    turns_evenly = abs(np.vdot(amplitudes[:, 1:], amplitudes[:, :-1])) > 0.55 * power.sum()
    # Few lines can be level by chance, so there its size must be constant.
    is_level = np.median(power) > 0.5 * power.mean() if len(power) >= 48 else power.std() < 0.7 * power.mean()
    return bool(lasts and is_level and not turns_evenly)


def _fills_its_column(samples: Samples, frequency: float) -> bool:
    """Whether the fine detail along y is raised in most of the column. An edge or a spot raises it in few pixels."""
    planes = np.array(list(dict.fromkeys(samples.outer_lines[0].tolist()))[:_MOST_PLANES])
    span = samples.columns
    steps = np.append(0, _BESIDE) / (span.stop - span.start)
    waves = np.stack([_wave(samples, frequency + step) for step in steps], 1).conj()
    columns = (samples.data[:, planes] @ waves) * samples.gains[:, None, None, None]
    rows, middle = extent(samples.measured.any((0, 2))), round(samples.echo.place[1])
    gap, window = max((rows.stop - rows.start) // 8, 2), np.zeros(columns.shape[2], np.float32)
    for side in (slice(rows.start, max(middle - gap, 0)), slice(middle + gap, rows.stop)):
        # Without a taper, the ringing of an edge would fill its whole column.
        window[side] = taper(len(window[side])) ** 0.5
    # In a short column, a row of vials is all fine detail.
    if np.count_nonzero(window) < FEWEST or len(window) < 2 * FEWEST:
        return False
    power = squared(fft.ifft(columns * window[:, None], axis=2)).sum(0).reshape(-1, len(steps))
    typical = np.median(power, 0)
    is_raised = typical[0] > 0.6 * _TONE * np.median(typical[1:].reshape(2, -1), 1).max()
    return bool(is_raised and typical[0] > 0.3 * power[:, 0].mean())


def _without_line(samples: Samples, frequency: float, ratio: float) -> Samples:
    """Each line's tone is read mostly from the samples far from the echo, so the object keeps its column."""
    wave, gains, outer = _wave(samples, frequency), samples.gains, samples.outer_lines
    counts = samples.measured.sum(-1).clip(1).astype(np.float32)
    level = samples.data * wave.conj() * gains[:, None, None, None]
    plain = level.sum(-1) / counts
    # The tone reaches all coils in one proportion.
    seen = plain[(slice(None), *outer)].astype(complex)
    coils = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1].astype(np.complex64)
    level, plain = np.tensordot(coils.conj(), level, 1), np.tensordot(coils.conj(), plain, 1)
    amplitudes = plain
    for _ in range(2):
        rest = ndimage.uniform_filter1d(squared(level - amplitudes[..., None]) * samples.measured, 9)
        noise = max(float(np.median(rest[outer][samples.measured[outer]])), 1e-10 * float(rest.max()), 1e-20)
        trust = samples.measured / rest.clip(1.5 * noise)
        precision = trust.sum(-1).clip(1e-20)
        amplitudes = (trust * level).sum(-1) / precision

    # The error of an amplitude follows from the columns beside it, as the noise need not be white.
    steps = np.stack([_wave(samples, step / counts.max()) for step in _BESIDE.ravel()], 1)
    errors = squared((trust * (level - amplitudes[..., None]))[outer] @ steps / precision[outer][:, None])
    variance = max(float(np.median(errors * precision[outer][:, None])) / np.log(2), 1e-10) / precision
    sizes = abs(amplitudes[outer])
    strength = max(float(np.mean(sizes**2 - variance[outer])), float(np.mean(sizes**2)) * (1 - 2 / ratio))
    if sizes.var() < variance[outer].mean():
        # With a constant size only the phase is unknown, and half of what the line holds at this frequency is saved.
        certainty = 2 * strength**0.5 * abs(amplitudes) / variance
        tone = strength**0.5 * special.i1e(certainty) / special.i0e(certainty) * np.exp(1j * np.angle(amplitudes))
    else:
        tone = amplitudes * strength / (strength + variance)
    shares = np.divide(coils, gains, out=np.zeros_like(coils), where=gains > 0)
    removed = shares[:, None, None, None] * (tone.astype(np.complex64)[..., None] * wave * samples.measured)
    return Samples(samples.data - removed, samples.weights)


def _without_dot(samples: Samples, frequency: float) -> Samples | None:
    """A tone whose phase advances evenly from line to line is an offset that has been moved in the image."""
    wave = _wave(samples, frequency)
    amplitudes = np.zeros(samples.data.shape[:3], np.complex64)
    outer = (slice(None), *samples.outer_lines)
    amplitudes[outer] = samples.data[outer] @ wave.conj() * samples.gains[:, None]
    sizes = np.sqrt(squared(amplitudes[outer]).sum(0))
    if sizes.std() > 0.25 * sizes.mean():
        return None
    for axis in (1, 2):
        length = samples.data.shape[axis]
        if length > 1:
            spectrum = squared(fft.fft(amplitudes, 64 * length, axis)).sum((0, 3 - axis))
            turns = np.exp(2j * np.pi * spectrum.argmax() / len(spectrum) * (np.arange(length) - length // 2))
            wave = wave * turns.astype(np.complex64).reshape(-1, *[1] * (3 - axis))
    moved = Samples(samples.data * wave.conj(), samples.weights)
    offset = constant_part(moved)
    if offset is None:
        return None
    rest = Samples(moved.data - offset[:, None, None, None] * samples.measured, samples.weights)
    if not outshines(offset, rest, _BRIGHTER) or has_phase_of_tissue(offset, rest):
        return None
    return Samples(rest.data * wave, samples.weights)
