"""The noise in each readout column, which a narrow coil band or a line of interference changes from one to the next.

Along ky noise is white, and signal falls off. So a column's power in the outer lines is an upper bound on its noise,
and its fall from the middle lines to the outer ones limits how much of that can be signal. Both are taken where
the column is darkest. A thin layer is dark there and has no fall, so the level is raised only for what is even.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .lines import MOST_SIGNAL, USUAL_SIGNAL, Lines

RINGING = 0.1  # the outer lines may also hold this share of the power in the central lines, from sharp edges nearby
LEAK = 0.3  # the share of a thin bright layer's power, such as the scalp's, that rings into the places around it
DARKEST = 0.35  # the share of a column that is used
FEWEST_SAMPLES = 10
WIDTHS = (4.0, 1.5, 0.0)  # of the Gaussians that pool columns, in turn
# In standard errors. One departure must be certain before any is followed.
CERTAIN, DOUBTFUL = 5.5, 2.5
LEAST_CHANGE = 0.08  # of the log power


@dataclass(frozen=True)
class Columns:
    """The logarithm of each column's power, from medians, so that the object's edges count little."""

    outer: np.ndarray
    middle: np.ndarray
    centre: np.ndarray
    even: np.ndarray  # of the outer lines too, but only what fills all places and all lines, as noise does
    lines: Lines
    error: float  # the standard error of each

    @classmethod
    def of(cls, kspace: np.ndarray, weight: np.ndarray) -> "Columns | None":
        """For k-space (batch, ky, kx) with noise of variance level²/weight. None if it has too few lines."""
        shares = (weight > 0).mean((0, 2))
        lines = np.flatnonzero(shares >= max(0.6 * shares.max(), 1e-9))
        ky = lines - kspace.shape[1] // 2
        third = len(lines) // 3
        if third < 4 or DARKEST * third * len(kspace) < FEWEST_SAMPLES:
            return None
        hybrid, order = kspace.take(lines, 1), np.argsort(-np.abs(ky), kind="stable")
        for plane, weights in zip(hybrid, weight, strict=True):
            white = plane * np.sqrt(weights[lines] / shares[lines, None], dtype=np.float32)
            plane[:] = fft.fftshift(fft.ifft(white, norm="ortho"), -1)

        def power(band: np.ndarray) -> np.ndarray:
            """(batch, places along y, x). The window keeps the object from ringing into the background."""
            window = np.sin(np.pi * (np.arange(len(band), dtype=np.float32) + 0.5) / len(band))[:, None]
            places = (fft.ifft(plane[np.sort(band)] * window, third, 0, norm="forward") for plane in hybrid)
            return np.stack([np.abs(one) ** 2 / (window**2).sum() for one in places])

        brightness = ndimage.uniform_filter(power(order[-third:]), (1, 5, 3), mode="wrap").reshape(-1, hybrid.shape[2])
        count, central = round(DARKEST * len(brightness)), brightness.mean(0, dtype=float)
        darkest = np.argpartition(brightness, count, 0)[:count].copy()
        centre = np.log(np.take_along_axis(brightness, darkest, 0).mean(0, dtype=float).clip(1e-20))

        def medians(band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Of the darkest places, and of all."""
            sides = [side for side in (band[ky[band] > 0], band[ky[band] <= 0]) if len(side) > len(band) / 4]
            by_place = np.stack([power(side).reshape(brightness.shape) for side in sides])
            return _log_median(np.take_along_axis(by_place, darkest[None], 1)), _log_median(by_place)

        (outer, all_outer), (middle, all_middle) = medians(order[:third]), medians(order[third : 2 * third])
        by_line = np.empty((len(hybrid), 2 * third, hybrid.shape[2]), np.float32)
        for plane, powers in zip(hybrid, by_line, strict=True):
            powers[:] = np.abs(plane[order[: 2 * third]]) ** 2
        narrow = Lines.of(by_line, np.exp((all_outer + all_middle) / 2), central)
        return cls(outer, middle, centre, _even_power(all_outer, by_line[:, :third]), narrow, 1.8 / count**0.5)

    def contrast(self) -> float:
        """The least ratio of powers that there must be between the noisiest and the quietest part."""
        low, _, high, error = self._bounds(np.zeros_like(self.outer), len(self.outer) / 40)
        return float(np.exp(low.max() - high.min() - 2 * CERTAIN * error))

    def refined(self, variance: np.ndarray) -> np.ndarray:
        """`variance`, one value or one for each column, moved into the bounds wherever it is clearly outside them."""
        model, is_certain = np.log(variance) + np.zeros_like(self.outer), False
        for width in WIDTHS:
            low, likely, high, error = self._bounds(model, width)
            departure, error = np.clip(0, low, high), np.hypot(error, LEAST_CHANGE / CERTAIN)
            if np.abs(departure).max() > CERTAIN * error:
                model += np.where(departure > 0, likely, high) * (np.abs(departure) / (DOUBTFUL * error) - 0.5).clip(
                    0, 1
                )
                is_certain = True
        return self.lines.added_to(np.exp(model) if is_certain else variance, np.exp(self.even))

    def _bounds(self, model: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The lowest, likeliest and highest log noise power over `model`, and their standard error."""

        def pooled(values: np.ndarray) -> np.ndarray:
            return ndimage.gaussian_filter1d(values, width, mode="reflect") if width else values

        error = self.error / max(2 * np.sqrt(np.pi) * width, 1) ** 0.5
        fall, peak = (np.expm1(pooled(band - self.outer) - error).clip(0) for band in (self.middle, self.centre))
        high, shares = pooled(self.outer - model), (np.maximum(MOST_SIGNAL * fall, RINGING * peak), USUAL_SIGNAL * fall)
        low, likely = (high + np.log((1 - share).clip(1e-6)) for share in shares)
        most = pooled(self.even - model) + LEAST_CHANGE + error / 2
        return np.minimum(low, most), np.minimum(likely, most), high, error


def _even_power(log_typical: np.ndarray, by_line: np.ndarray) -> np.ndarray:
    """The log power that fills all places and all lines of each column, less what the rest may ring into it."""
    even = np.exp(np.minimum(log_typical, _log_median(by_line)))
    uneven = (by_line.mean((0, 1)) - 2 * even).clip(0)
    ringing = ndimage.convolve1d(uneven, LEAK / (1 + np.abs(np.arange(-16, 17))) ** 1.5, mode="wrap")
    return np.log((even - ringing).clip(1e-3 * even))


def _log_median(power: np.ndarray) -> np.ndarray:
    """For each column, the logarithm of the mean that noise with this median has."""
    return np.log(np.median(power.reshape(-1, power.shape[-1]), 0).astype(float).clip(1e-20) / np.log(2))
