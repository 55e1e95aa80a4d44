"""Questions about which samples of k-space were measured."""

import numpy as np

# Fewer holes than this are lost samples, whose aliasing is not worth modelling.
HOLE_FRACTION = 0.02


def holes(measured: np.ndarray, axes: tuple[int, ...] = (-2, -1)) -> np.ndarray:
    """The samples missing between measured ones. Partial Fourier and elliptical masks have none."""
    between = np.zeros_like(measured)
    for axis in () if measured.all() else axes:
        before = np.logical_or.accumulate(measured, axis)
        between |= before & np.flip(np.logical_or.accumulate(np.flip(measured, axis), axis), axis)
    return between & ~measured


def is_undersampled(measured: np.ndarray, axes: tuple[int, ...] = (-2, -1)) -> bool:
    return bool(holes(measured, axes).sum() > HOLE_FRACTION * measured.sum())


def mirrored(values: np.ndarray) -> np.ndarray:
    """About index N//2 of each axis. The first line of an even size is its own mirror."""
    return np.roll(np.flip(values), [1 - size % 2 for size in values.shape], range(values.ndim))


def radii(shape: tuple[int, ...]) -> np.ndarray:
    """Each sample's distance (ky, kx) from the centre, in cycles per pixel."""
    ky, kx = ((np.arange(size) - size // 2) / size for size in shape)
    return np.sqrt(ky[:, None] ** 2 + kx**2)


def full_centre(measured: np.ndarray, most: int) -> tuple[int, int]:
    """How far, up to `most` samples along (ky, kx), the fully measured box reaches to both sides of the centre."""
    centre = [n // 2 for n in measured.shape]
    reach = [0, 0]
    for _ in range(most):
        for axis in (0, 1):
            trial = [r + (a == axis) for a, r in enumerate(reach)]
            box = measured[tuple(slice(c - r, c + r + 1) for c, r in zip(centre, trial, strict=True))]
            if centre[axis] + trial[axis] < measured.shape[axis] and box.mean() >= 1 - HOLE_FRACTION / 2:
                reach = trial
    return reach[0], reach[1]
