"""What the two axes of one plane (y, x) are: k-space or image, readout or phase."""

import numpy as np
import scipy  # loads its modules on first use

from .stack_content import MIN_SIDE, images_of, width

_ENOUGH_LINES = 128
_FEWEST_FOR_IMAGE = 2 * MIN_SIDE  # in a smaller scan, the echo is as broad as an object


def mean_magnitude(planes: np.ndarray) -> np.ndarray:
    return abs(planes).mean((-2, -1), dtype=float)


def echo_strength(planes: np.ndarray) -> np.ndarray:
    """The peak of each plane over its mean. It does not depend on a channel's gain."""
    return abs(planes).max((-2, -1)) / np.maximum(mean_magnitude(planes), 1e-300)


def transformed_axes(plane: np.ndarray) -> str:
    """The letters of the axes that show a broad object on a background, and their transform a narrow echo."""
    if min(plane.shape) < _FEWEST_FOR_IMAGE or not plane.any():
        return ""
    plane = plane.astype(np.complex128)
    is_broad = [_is_broad(plane, axis) for axis in (0, 1)]
    if all(is_broad):
        return "xy" if any(_is_body(_profile(plane, axis)) for axis in (0, 1)) else ""
    for axis, letter in enumerate("yx"):
        if is_broad[axis] and width(_profile(plane, 1 - axis)) < plane.shape[1 - axis] / 8:
            return letter if _is_body(_profile(plane, axis)) else ""
    return ""


def rolls_off(plane: np.ndarray, axis: int) -> bool:
    """Whether the noise fades towards both ends of the image along this axis, as a receiver's filter makes it do."""
    if min(plane.shape) < 4 * MIN_SIDE:
        return False
    plane = np.moveaxis(plane, axis, 0)
    # Outer k-space along the other axis holds little of the object, and the median over a row passes over that.
    lines = min(plane.shape[1] // 4, _ENOUGH_LINES)
    outer = np.hstack([plane[:, -lines:], plane[:, :lines]]).astype(np.complex128)
    image = images_of(outer[None])[0]
    if abs(np.exp(1j * np.angle(image[1:] * image[:-1].conj())).mean()) > 0.4:
        return False  # neighbours agree, so this is no noise. The edges of bars reach far into k-space
    rows = abs(image)
    bands = np.array([np.median(band) for band in np.array_split(rows, 24)])
    ends, next_in, inner = bands[[0, -1]], bands[[1, -2]], bands[3:-3]
    across = np.array([np.median(band) for band in np.array_split(rows.T, 8)])
    is_level = inner.max() < 2 * inner.min() and across.max() < 1.6 * across.min()  # or the object still shows
    return bool(is_level and (ends < 0.7 * inner.min()).all() and (1.15 * ends < next_in).all())


def gapless_axis(measured: np.ndarray) -> int | None:
    """If the last axis has gaps, as no readout does, another along which each line is whole or missing."""
    places = np.argwhere(measured)
    if not len(places):
        return None
    measured = measured[tuple(map(slice, places.min(0), places.max(0) + 1))]
    is_filled = measured.any(-1, keepdims=True)
    gaps = (measured[..., :-1] & ~measured[..., 1:]).sum() / is_filled.sum()
    for axis in range(measured.ndim - 2, -1, -1):
        whole = measured.any(axis).sum() * measured.shape[axis]
        if gaps >= 3 and measured.shape[axis] >= MIN_SIDE and measured.sum() >= 0.99 * whole:
            return axis
    return None


def _is_broad(plane: np.ndarray, axis: int) -> bool:
    size, padded = plane.shape[axis], np.pad(_profile(plane, axis, keep_floor=True), 1, mode="edge")
    own = np.median([padded[:-2], padded[1:-1], padded[2:]], 0)  # loading scipy's filter would delay a refusal
    # Noise, an offset and the k-space of a point have no background. Other k-space is narrow, and needs no transform.
    if own.max() < 3 * own.min() or (breadth := width(own - own.min())) <= size / 5:
        return False
    other = _profile(scipy.fft.fftshift(scipy.fft.fft(plane, axis=axis), axis), axis)
    return bool(abs(other.argmax() - size // 2) <= size / 4 and breadth > 4 * width(other))


def _profile(plane: np.ndarray, axis: int, keep_floor: bool = False) -> np.ndarray:
    """The power along an axis. Lines count by their own energy, so that those with only noise count little."""
    squares = np.moveaxis(abs(plane), axis, 0)
    squares /= squares.max()
    squares *= squares
    energies = squares.sum(0)
    profile = squares @ (energies - 0.9 * energies.min())
    return profile if keep_floor else profile - profile.min()


def _is_body(profile: np.ndarray) -> bool:
    """With a broad piece and with edges. The wide k-space of a thin object is a bell, and that of a grid is a comb."""
    top, pieces = profile.max(), scipy.ndimage.label(profile > 0.1 * profile.max())[0]
    rim = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    dips = scipy.ndimage.label(profile < 0.8 * rim)[0]
    deep_dips = np.unique(dips[(rim > 0.25 * top) & (profile < 0.5 * rim)])
    if len(deep_dips) >= 4 or np.bincount(pieces)[1:].max(initial=0) < len(profile) / 5:
        return False
    profile, places = scipy.ndimage.uniform_filter1d(profile, 3), np.arange(len(profile))
    centre = places @ profile**2 / (profile**2).sum()
    bells = np.exp(-(((places - centre) / np.geomspace(1, len(profile), 60)[:, None]) ** 2))
    return bool((bells @ profile / np.linalg.norm(bells, axis=1)).max() < 0.99 * np.linalg.norm(profile))
