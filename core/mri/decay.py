"""The decay of the signal during an echo train, as a gain H for each line of k-space.

But for a smooth phase an image is real, so it has the same power at k and −k. In a linearly ordered train one half of
k-space comes later, and is weaker. log H is the odd cubic that explains the ratio of the two halves' powers.
"""

import numpy as np
from scipy import fft, ndimage

from .coverage import is_undersampled, mirrored

_SMALLEST = 24  # lines in mirrored pairs
_PHASE_WIDTH = 0.035  # cycles per pixel, of the Gaussian that gives the smooth phase
_INNER, _RIM = 0.05, 0.03  # cycles per pixel left out: the smooth phase absorbs the former and blurs the latter
_OBJECT = 0.15  # of the smooth image's peak
_SPECKLE = 0.5  # the share by which the powers at k and −k differ by chance, where the phase follows the tissue
_CUBIC_PRIOR = 0.3  # how large the cubic term of log H may well be
_EVIDENCE = 4.0  # standard errors
_LEAST, _MOST = 0.05, 0.6  # of |log H|
_ENOUGH_SLICES = 8


def line_gains(kspace: np.ndarray, variance: np.ndarray) -> np.ndarray | None:
    """H (ky, kx) for slices (z, ky, kx), or None unless they clearly show a decay. Either axis may be the train's.

    `variance` (ky, kx) is that of the noise, and infinite where nothing was measured.
    """
    measured = np.isfinite(variance)
    paired = measured & mirrored(measured)
    if min(paired.any(0).sum(), paired.any(1).sum()) < _SMALLEST or is_undersampled(measured):
        return None
    kspace = kspace[:: -(-len(kspace) // _ENOUGH_SLICES)] * paired
    power = (abs(kspace) ** 2).sum(0)
    if not power.max() > 0:
        return None
    axes, peak = [fft.fftshift(fft.fftfreq(size)) for size in power.shape], (power / power.max()) ** 2
    echo = [float(axis @ peak.sum(1 - number) / peak.sum()) for number, axis in enumerate(axes)]
    rows, columns = (np.exp(-0.5 * ((axis - at) / _PHASE_WIDTH) ** 2) for axis, at in zip(axes, echo, strict=True))
    window = np.outer(rows, columns).astype(np.float32)
    image, smooth = (fft.ifft2(fft.ifftshift(part, (1, 2)), norm="ortho") for part in (kspace, kspace * window))
    # Within the object alone, since a console that fills in partial Fourier leaves the background lopsided.
    turn = smooth.conj() / np.maximum(abs(smooth), _OBJECT * abs(smooth).max())
    power = fft.fftshift((abs(fft.fft2(image * turn, norm="ortho")) ** 2).mean(0))
    share = float((abs(turn) ** 2).mean())
    reach = [round(size * (_RIM + abs(at))) for size, at in zip(power.shape, echo, strict=True)]
    usable = ndimage.minimum_filter(paired, [2 * one + 1 for one in reach], mode="constant")
    noise = share * np.where(paired, variance, variance[paired].mean())
    signal = (power - noise) / noise.mean()
    level = ndimage.uniform_filter(signal + mirrored(signal), 7).clip(0) / 2
    # The difference is 2 · level · tanh(2 log H). Where noise prevails, an error in its spectrum would pass for decay.
    spread = (4 * level + 2 + (2 * _SPECKLE * level) ** 2) * (1 + 1 / (level + 1e-6)) / (share * len(kspace))
    weight = (usable & mirrored(usable)) * 2 * level / spread
    weighted, precision = weight * (signal - mirrored(signal)), weight * 2 * level
    rows, columns = (_log_gains(axes[n], weighted.sum(1 - n), precision.sum(1 - n), echo[n]) for n in (0, 1))
    return np.exp(rows[:, None] + columns) if rows.any() or columns.any() else None


def _log_gains(axis: np.ndarray, weighted: np.ndarray, precision: np.ndarray, echo: float) -> np.ndarray:
    """Along one axis. `weighted / precision` is each line's tanh(2 log H). Zeros if the evidence falls short."""
    used = (axis > _INNER) & (precision > 1e-3 * precision.max())
    if used.sum() < 4:
        return np.zeros_like(axis)
    ratios, roots, basis = weighted[used] / precision[used], np.sqrt(precision[used]), _odd_terms(axis[used])
    design = roots[:, None] * basis
    terms = np.linalg.solve(design.T @ design + np.diag([1e-6, _CUBIC_PRIOR**-2]), design.T @ (roots * ratios))
    scatter = max(float(np.mean((roots * ratios - design @ terms) ** 2)), 1)
    evidence = float(np.linalg.norm(design @ terms)) / scatter**0.5
    # Beyond the lines that have signal, a cubic says nothing.
    edge = np.interp(0.98, np.cumsum(precision[used]) / precision[used].sum(), axis[used])
    gains = np.arctanh((_odd_terms((axis - echo).clip(-edge, edge)) @ terms).clip(-0.99, 0.99)) / 2
    return gains.clip(-_MOST, _MOST) if evidence > _EVIDENCE and abs(gains).max() > _LEAST else np.zeros_like(axis)


def _odd_terms(frequencies: np.ndarray) -> np.ndarray:
    return np.stack([2 * frequencies, (2 * frequencies) ** 3], 1)
