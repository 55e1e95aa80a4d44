"""Partial Fourier that the console has already filled in, by conjugate symmetry.

Inside the object the filled lines repeat the noise of their mirror lines, so the part in phase with the image is √2
times as noisy as it would be. The background shows none of this: there, the filled side is merely quieter.
"""

import numpy as np
from scipy import fft, ndimage

# Each side's outer band, as centre and width in cycles per sample.
BAND = (0.35, 0.08)
PHASE_WIDTH = 0.05
# In amplitude, the quiet side over the other: below this in the background, and above that in the object.
QUIET_BACKGROUND, EVEN_OBJECT = 0.7, 0.85
LEAST_COHERENCE = 0.5


def allow_for_filling(kspace: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The envelope (ky, kx) that holds inside the object, for k-space (batch, ky, kx) with this one outside it."""
    mirror = np.minimum(len(envelope) // 2 * 2 - np.arange(len(envelope)), len(envelope) - 1)
    profile = envelope.mean(1)
    imbalance = np.minimum(profile, profile[mirror]) / np.maximum(profile, profile[mirror])
    frequency = fft.fftshift(fft.fftfreq(len(envelope)))
    if np.average(imbalance, weights=_window(frequency, *BAND)) > QUIET_BACKGROUND or not _is_mirrored(
        kspace, frequency
    ):
        return envelope
    filled = ((1 - imbalance) / (1 - QUIET_BACKGROUND)).clip(0, 1)
    inside = np.maximum(envelope, envelope[mirror]) * np.sqrt(1 + filled)[:, None]
    return ndimage.gaussian_filter1d(inside, PHASE_WIDTH * len(envelope), axis=0)  # dividing by a step would ring


def _is_mirrored(kspace: np.ndarray, frequency: np.ndarray) -> bool:
    smooth, upper, lower = (
        fft.ifft2(fft.ifftshift(kspace * _window(frequency, *band)[:, None], (1, 2)))
        for band in ((0, PHASE_WIDTH), BAND, (-BAND[0], BAND[1]))
    )
    inside = np.abs(smooth) > 0.3 * np.abs(smooth).max((1, 2), keepdims=True)
    # Medians and unit phasors, so that a few strong edges, which are symmetric anyway, do not decide.
    quiet, loud = sorted(np.median(np.abs(side[inside])) for side in (upper, lower))
    coherence = np.abs(np.exp(1j * np.angle(upper * lower * smooth.conj() ** 2))[inside].mean())
    return bool(quiet > EVEN_OBJECT * loud and coherence > LEAST_COHERENCE)


def _window(frequency: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((frequency - centre) / width) ** 2))
