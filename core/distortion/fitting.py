"""Weighted fits of a polynomial, whose order is chosen on blocks that are held out."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from .field_map import monomials

HIGHEST_ORDER = 8
_FOLDS, _BLOCKS = 5, 8  # the blocks are along the longest side
_POINTS_PER_TERM = 6
_WORTH_IT = 0.98  # a higher order has to lower the held-out error by this factor
_RIDGE = 1e-9
_OUTLIER = 4.0  # standard deviations at which a point's weight is halved


@dataclass(frozen=True)
class Fit:
    powers: np.ndarray  # (term, 3)
    coefficients: np.ndarray
    weights: np.ndarray  # with the outliers damped
    held_out: np.ndarray  # each point's error, in the fit that did not see it
    uncertainty: np.ndarray  # of the fit at each point, from how the folds' fits differ

    @property
    def order(self) -> int:
        return int(self.powers.sum(1).max())


def powers_up_to(order: int, layers: np.ndarray, points: int) -> np.ndarray:
    """By rising order, as far as so many `points`, in so many `layers` along each axis, can tell the terms apart."""
    every = product(*(range(min(order + 1, count)) for count in layers))
    powers = np.array(sorted((one for one in every if sum(one) <= order), key=sum))
    orders = powers.sum(1)
    first_left_out = orders[points // _POINTS_PER_TERM :][:1]
    return powers[orders < max(first_left_out[0], 2)] if first_left_out.size else powers


def least_squares(basis: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return _solve(*_normal_equations(basis, values, weights))


def without_outliers(weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Cauchy's weights. Folds, wrapped signal and interference give errors far beyond the noise."""
    squares = weights * errors**2
    variance = max(float(np.median(squares)) / 0.455, 1.0)  # the median of χ² with one degree of freedom
    return weights / (1 + squares / (_OUTLIER**2 * variance))


def choose_fit(
    points: np.ndarray, values: np.ndarray, weights: np.ndarray, layers: np.ndarray, half_size: np.ndarray
) -> Fit:
    """`points` (point, 3) lie within ±1, which is ±`half_size` in mm. `weights` are 1 / the variance of `values`."""
    powers = powers_up_to(HIGHEST_ORDER, layers, len(points))
    blocks = np.floor(points * half_size / half_size.max() * _BLOCKS / 2).astype(int)
    folds = blocks @ [1, 2, 3] % _FOLDS  # blocks that share a face are in different folds
    if len(np.unique(folds)) < _FOLDS:
        folds = np.arange(len(points)) % _FOLDS
    members = [np.flatnonzero(folds == fold) for fold in range(_FOLDS)]
    bases = [monomials(points[own], powers) for own in members]
    counts = np.cumsum(np.bincount(powers.sum(1)))[1:]  # the terms of order 1, 2, …
    used, errors = weights, np.empty((len(counts), len(points)))
    for is_last in (False, True):
        parts = [_normal_equations(basis, values[own], used[own]) for basis, own in zip(bases, members, strict=True)]
        gram, target = (np.sum(each, 0) for each in zip(*parts, strict=True))
        fits = np.zeros((_FOLDS, len(counts), len(powers)))
        for fold, (own_gram, own_target) in enumerate(parts):
            for index, count in enumerate(counts):
                fits[fold, index, :count] = _solve((gram - own_gram)[:count, :count], (target - own_target)[:count])
            errors[:, members[fold]] = fits[fold] @ bases[fold].T - values[members[fold]]
        losses = np.log1p(used * errors**2 / _OUTLIER**2).sum(1)
        best = int(np.argmax(_WORTH_IT * losses <= losses.min()))
        used = used if is_last else without_outliers(weights, errors[best])
    count, uncertainty = counts[best], np.empty(len(points))
    for basis, own in zip(bases, members, strict=True):
        uncertainty[own] = np.sqrt((_FOLDS - 1) * (fits[:, best] @ basis.T).var(0))  # the jackknife
    return Fit(powers[:count], _solve(gram[:count, :count], target[:count]), used, errors[best], uncertainty)


def _normal_equations(basis: np.ndarray, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    roots = np.sqrt(weights)
    scaled = basis * roots[:, None]
    return scaled.T @ scaled, scaled.T @ (roots * values)


def _solve(gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.linalg.solve(gram + (_RIDGE * gram.diagonal().max() + 1e-30) * np.eye(len(gram)), target)
