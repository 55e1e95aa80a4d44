"""The phase between two scans, unwrapped. A smooth model carries it across gaps, as between separate tubes."""

from dataclasses import dataclass

import numpy as np

from .cells import Cells, Measured
from .field_map import coefficient_cube, monomials
from .fitting import least_squares, powers_up_to, without_outliers

# The first model is fitted to the steps between neighbours, which do not wrap. The others take up what is left.
_FIRST_ORDER, _LATER_ORDERS = 4, (5, 7)
_MOST_POINTS = 3000  # for one model, which need only come well within half a turn


@dataclass(frozen=True)
class Unwrapped:
    """Up to whole turns that all places share."""

    model: np.ndarray  # (z, y, x) over the voxels
    rest: Measured  # what the model leaves
    phases: np.ndarray  # of the cells with tissue


def unwrap(product: np.ndarray, cells: Cells, centres: np.ndarray, places: tuple[np.ndarray, ...]) -> Unwrapped:
    """`centres` (z, y, x, 3) are those of the cells, and `places` those of the voxels along z, y and x."""
    rest = cells.measure(product)
    is_tissue = rest.weights > 0
    low, high = centres[is_tissue].min(0), centres[is_tissue].max(0)
    middle, half = (high + low) / 2, ((high - low) / 2).clip(1e-3)
    points, layers = (centres - middle) / half, count_layers(is_tissue)
    scaled = [(along - middle[axis]) / half[axis] for axis, along in enumerate(places[::-1])]
    cube = np.zeros((max(_LATER_ORDERS) + 1,) * 3)
    for order in (_FIRST_ORDER, *_LATER_ORDERS):
        if not (count := int(np.count_nonzero(rest.weights))):
            break
        powers = powers_up_to(order, layers, min(count, _MOST_POINTS))
        fit = _fit_steps if order == _FIRST_ORDER else _fit_values
        more = coefficient_cube(powers, fit(rest, points, powers))
        cube[tuple(map(slice, more.shape))] += more
        x, y, z = (np.vander(along, len(cube), True) for along in scaled)
        model = (y @ np.tensordot(z, cube, (1, 2)).swapaxes(1, 2) @ x.T).astype(np.float32)
        rest = cells.measure(product * turn(-model))
    is_tissue = rest.weights > 0
    x, y, z = points[is_tissue].T
    smooth = np.polynomial.polynomial.polyval3d(x, y, z, cube)
    return Unwrapped(model, rest, smooth + np.angle(rest.sums[is_tissue]))


def turn(phase: np.ndarray) -> np.ndarray:
    """exp(i phase) in single precision, several times faster than through `exp`."""
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def count_layers(is_tissue: np.ndarray) -> np.ndarray:
    """Along x, y and z."""
    return np.array([is_tissue.any(others).sum() for others in ((0, 1), (0, 2), (1, 2))])


def _fit_steps(measured: Measured, points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    sums, weights, points = measured.sums.ravel(), measured.weights.ravel(), points.reshape(-1, 3)
    numbers = np.arange(len(sums)).reshape(measured.sums.shape)
    lines = [np.moveaxis(numbers, axis, 0) for axis in range(3)]
    here, there = (np.concatenate([along[part].ravel() for along in lines]) for part in (np.s_[:-1], np.s_[1:]))
    both = _some(np.flatnonzero(weights[here] * weights[there]))
    here, there, coefficients = here[both], there[both], np.zeros(len(powers))
    if both.size:
        basis = monomials(points[there], powers) - monomials(points[here], powers)
        steps = np.angle(sums[there] * sums[here].conj())
        coefficients = _fit_angles(basis, steps, 1 / (1 / weights[here] + 1 / weights[there]))
    own = _some(np.flatnonzero(weights))
    left = np.angle(sums[own]) - monomials(points[own], powers) @ coefficients
    coefficients[0] += np.angle(weights[own] @ np.exp(1j * left))
    return coefficients


def _fit_values(measured: Measured, points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    own = _some(np.flatnonzero(measured.weights))
    basis = monomials(points.reshape(-1, 3)[own], powers)
    return _fit_angles(basis, np.angle(measured.sums.ravel()[own]), measured.weights.ravel()[own])


def _fit_angles(basis: np.ndarray, angles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Signal that has piled up is the brightest, and the least to be trusted.
    weights = weights.clip(None, np.median(weights))
    coefficients = least_squares(basis, angles, weights)
    left = (angles - basis @ coefficients + np.pi) % (2 * np.pi) - np.pi
    return coefficients + least_squares(basis, left, without_outliers(weights, left))


def _some(indices: np.ndarray) -> np.ndarray:
    """At random, since every n-th could all lie in one plane."""
    return np.random.default_rng(0).permutation(indices)[:_MOST_POINTS]
