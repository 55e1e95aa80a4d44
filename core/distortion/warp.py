"""Undo a shift along the readout: the value at i is the image at i + s(i), times J = 1 + ∂s/∂i."""

from functools import lru_cache

import numpy as np
import scipy  # loads its modules on first use

# A smooth field is evaluated on this many nodes along each side of an image, and interpolated between them.
NODES = 25
NODE_PLACES = np.linspace(-0.5, 0.5, NODES)  # in fields of view
_FARTHEST = 100.0  # fields of view. It keeps the arithmetic finite where a polynomial explodes


def pixel_places(count: int) -> np.ndarray:
    """In fields of view."""
    return (np.arange(count) - count // 2) / count


def on_pixels(nodes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Values on the nodes (..., y, x), at the pixels of an image of this `shape`."""
    return _cubic_weights(shape[-2]) @ nodes.astype(np.float32) @ _cubic_weights(shape[-1]).T


@lru_cache(32)
def _cubic_weights(count: int) -> np.ndarray:
    """(pixel, node): Lagrange's weights on the four nearest nodes, so that a wild node spoils only its own corner."""
    places = (pixel_places(count) + 0.5) * (NODES - 1)
    first = (places.astype(int) - 1).clip(0, NODES - 4)
    weights = np.zeros((count, NODES), np.float32)
    for tap in range(4):
        factors = [(places - first - other) / (tap - other) for other in range(4) if other != tap]
        weights[np.arange(count), first + tap] = np.prod(factors, 0)
    return weights


class Warp:
    """Where each pixel of a true image (..., y, x) lies in the measured one.

    From the middle of each line outwards, that place never runs back. So no signal is used twice, and a field that
    folds or diverges cannot copy anatomy. What lies beyond a fold, or outside the field of view, is left black.
    """

    def __init__(self, shifts: np.ndarray, shape: tuple[int, ...], middle: float = 0.0) -> None:
        """`shifts` are on the nodes. They, and the `middle` where the field is most certain, are in fields of view."""
        self._width = width = shape[-1]
        self.shifts = on_pixels(width * shifts.clip(-_FARTHEST, _FARTHEST), shape)  # in pixels
        self.places = places = self.shifts + np.arange(width, dtype=np.float32)
        start = int(np.clip(round(middle * width) + width // 2, 0, width - 1))
        if (places[..., 1:] < places[..., :-1]).any():
            places[..., start:] = np.maximum.accumulate(places[..., start:], -1)
            places[..., start::-1] = np.minimum.accumulate(places[..., start::-1], -1)
        self.jacobian = np.gradient(places, axis=-1) if width > 1 else np.ones_like(places)
        self.is_seen = (places >= -0.5) & (places <= width - 0.5)

    def signal(self, image: np.ndarray, is_coarse: bool) -> np.ndarray:
        """With its brightness restored. An image that `is_coarse` has detail up to the limit of its pixels."""
        width, factor = self._width, 1 + is_coarse
        spectrum = scipy.fft.fft(np.asarray(image, np.complex64), norm="forward")
        if is_coarse:
            spectrum = np.insert(spectrum, [(width + 1) // 2] * width, 0, axis=-1)
        # Dividing by its spectrum makes the cubic B-spline pass through the samples. The 6 is that of its weights.
        spectrum *= (1 / (4 + 2 * np.cos(2 * np.pi * np.fft.fftfreq(factor * width)))).astype(np.float32)
        splines = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
        padded = splines.take(np.arange(-2, factor * width + 3), -1, mode="wrap")
        index, t = _split(factor * self.places.clip(-0.5, width - 0.5) + 1, padded)
        rest, flat = 1 - t, padded.ravel()
        t2, rest2 = t * t, rest * rest
        weights = rest2 * rest, 4 + t2 * (3 * t - 6), 4 + rest2 * (3 * rest - 6), t2 * t
        moved = flat.take(index) * weights[0]
        for tap in (1, 2, 3):
            moved += flat[tap:].take(index) * weights[tap]
        moved *= self.jacobian * self.is_seen
        return moved

    def values(self, plane: np.ndarray) -> np.ndarray:
        """A map of something that does not pile up as signal does. Linear interpolation keeps it within its range."""
        padded = np.concatenate([plane, plane[..., -1:]], -1, dtype=np.float32)
        index, t = _split(self.places.clip(0, self._width - 1), padded)
        return (1 - t) * padded.take(index) + t * padded.take(index + 1)


def _split(places: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places of 0 or more along `lines`, as an index into the flat array and the fraction that is left."""
    whole = np.floor(places)
    starts = np.arange(0, lines.size, lines.shape[-1]).reshape(*lines.shape[:-1], 1)
    return whole.astype(np.intp) + starts, places - whole
