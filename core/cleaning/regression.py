"""Predict the interference in the imaging coils from the sensing channels, and subtract it.

The prediction is a short filter along the readout of each sensor, fitted by weighted least squares over a window of
lines, as in EDITER (Srinivas et al., Magn. Reson. Med. 2022). The filter's length and the window are those that best
predict samples which were held out of the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .samples import Samples, squared, taper

_REACHES = (0, 1, 3, 7)  # taps to each side
_TRIAL_SAMPLES = 4000  # on which the filter's length is chosen
_MOST_PRODUCTS = 20_000_000  # lines × terms², which bounds the memory
_WORTH_IT = 0.995  # a richer fit must lower the held-out error to this share
_PRIOR = 1.0  # samples' worth of pull from a window's fit towards that of the whole scan


@dataclass(frozen=True)
class Regression:
    data: np.ndarray  # the imaging coils without the interference
    gain: float  # the power away from the echo before, over that after
    broad_gains: np.ndarray  # each coil's, in the median line and at the median frequency: no tone or burst counts
    window: int | None  # lines, if the fit changes over the scan


def regress(imaging: Samples, sensors: np.ndarray, arrival: np.ndarray | None = None) -> Regression:
    """`sensors` is (channels, kz, ky, kx). `arrival` (kz, ky) orders the lines in time."""
    planes, rows = np.nonzero(imaging.measured.any(-1))
    measured = imaging.measured[planes, rows]
    target = (imaging.data[:, planes, rows] * imaging.gains[:, None, None]).transpose(1, 2, 0)
    sources = _decorrelated(sensors[:, planes, rows].transpose(1, 2, 0))
    if not sources.shape[-1]:
        return Regression(imaging.data, 1.0, np.ones(len(imaging.data)), None)
    orders = [np.arange(len(rows))] + ([np.lexsort((planes, rows))] if np.ptp(planes) else [])
    if arrival is not None:
        orders = [np.argsort(arrival[planes, rows], kind="stable")]

    # The first fit, without taps, finds the window and tells the object's samples from the interference's.
    count = sources.shape[-1]
    sums = _Sums(sources, target, _trust(target, measured) * _without_outliers(sources))
    windows = sorted({max(len(rows) // parts, 1) for parts in (4, 16, 64, 256)}, reverse=True)
    order, window = sums.best_of(count, [(order, window) for window in windows for order in orders])
    trust = _trust(target - sources @ sums.solution(count, order, window), measured)
    reach = _best_reach(sources, target, trust, order, window)
    terms = with_taps(sources, reach)
    sums = _Sums(terms, target, trust)
    order, window = sums.best_of(terms.shape[-1], [(order, window)] if window else [])
    left = target - terms @ sums.solution(terms.shape[-1], order, window)

    scales = np.divide(1, imaging.gains, out=np.zeros_like(imaging.gains), where=imaging.gains > 0)
    data = imaging.data.copy()
    data[:, planes, rows] = (left * scales).transpose(2, 0, 1) * measured
    trust = _trust(left, measured)
    before, after = (float((squared(values).sum(-1) * trust).sum()) for values in (target, left))
    some = slice(None, None, len(rows) // 128 | 1)
    broad = [np.median(squared(fft.fft(x[some] * taper(x.shape[1])[:, None], axis=1)), (0, 1)) for x in (target, left)]
    return Regression(data, before / after if after else 1.0, broad[0] / (broad[1] + 1e-30), window)


def _best_reach(
    sources: np.ndarray, target: np.ndarray, trust: np.ndarray, order: np.ndarray, window: int | None
) -> int:
    lines, width, count = sources.shape
    wanted = max(_TRIAL_SAMPLES // width, 1)
    run = min(window or 1, wanted)
    starts = np.arange(0, lines - run + 1, window or 1)
    chosen = order[(starts[:: max(len(starts) * run // wanted, 1), None] + np.arange(run)).ravel()]
    reaches = [reach for reach in _REACHES if lines * (count * (2 * reach + 1)) ** 2 <= _MOST_PRODUCTS] or [0]
    sums = _Sums(with_taps(sources[chosen], reaches[-1]), target[chosen], trust[chosen])
    best, least = 0, np.inf
    for reach in reaches:
        errors = [sums.error(count * (2 * reach + 1), np.arange(len(chosen)), w) for w in {None, window and run}]
        if min(errors) < _WORTH_IT * least:
            best, least = reach, min(errors)
    return best


def _without_outliers(sources: np.ndarray) -> np.ndarray:
    """Weights that keep a spike in one sensor from deciding the fit."""
    return 1 / (squared(sources).mean(-1) / 30).clip(1) ** 2


def _decorrelated(sources: np.ndarray) -> np.ndarray:
    """Combinations (lines, samples, channels) of unit power, without dead channels or copies."""
    flat = sources.reshape(-1, sources.shape[-1])
    some = flat[:: len(flat) // 20_000 | 1].astype(complex)
    sizes = np.sqrt(squared(some).mean(0)).clip(1e-15)
    powers, vectors = np.linalg.eigh((some / sizes).conj().T @ (some / sizes) / len(some))
    kept = powers > 1e-9
    mixing = (vectors[:, kept] / np.sqrt(powers[kept]) / sizes[:, None]).astype(np.complex64)
    return (flat @ mixing).reshape(*sources.shape[:2], int(kept.sum()))


def _trust(values: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """About 1 where there is only noise, and the inverse of the power where the object adds to it."""
    local = ndimage.uniform_filter1d(squared(values).sum(-1), 9)
    usual = 2 * float(np.median(local[:, ::7][measured[:, ::7]])) + 1e-20
    return measured * (usual / local.clip(usual))


def with_taps(sources: np.ndarray, reach: int) -> np.ndarray:
    """The sources, then their copies delayed by -1, 1, -2, 2, … samples."""
    padded, width = np.pad(sources, ((0, 0), (reach, reach), (0, 0))), sources.shape[1]
    delays = sorted(range(-reach, reach + 1), key=abs)
    return np.concatenate([padded[:, reach + delay : reach + delay + width] for delay in delays], -1)


class _Sums:
    """The normal equations of each line, in two folds. A fit may use only the first `used` terms."""

    def __init__(self, terms: np.ndarray, target: np.ndarray, trust: np.ndarray) -> None:
        edges = np.linspace(0, terms.shape[1], 5).astype(int)
        lines, _, count = terms.shape
        self.gram = np.zeros((2, lines, count, count), np.complex64)
        self.cross = np.zeros((2, lines, count, target.shape[-1]), np.complex64)
        for quarter in range(4):
            part = slice(edges[quarter], edges[quarter + 1])
            weighted = (terms[:, part].conj() * trust[:, part, None]).transpose(0, 2, 1)
            self.gram[quarter % 2] += weighted @ terms[:, part]
            self.cross[quarter % 2] += weighted @ target[:, part]
        self.energy = float((squared(target).sum(-1) * trust).sum(dtype=float))

    def best_of(self, used: int, trials: Sequence[tuple[np.ndarray, int | None]]) -> tuple[np.ndarray, int | None]:
        """The best order and window, or no window if one fit serves the whole scan."""
        best: tuple[np.ndarray, int | None] = (np.arange(self.gram.shape[1]), None)
        least = self.error(used, *best) if trials else 0.0
        for trial in trials:
            if (error := self.error(used, *trial)) < _WORTH_IT * least:
                best, least = trial, error
        return best

    def error(self, used: int, order: np.ndarray, window: int | None) -> float:
        """The squared error in each fold of the fit to the other."""
        gram, cross = self._pooled(used, order, window)
        fit = _solved(gram, cross)[::-1]
        return max(self.energy + float((fit.conj() * (gram @ fit - 2 * cross)).sum().real), 1e-6 * self.energy)

    def solution(self, used: int, order: np.ndarray, window: int | None) -> np.ndarray:
        """The coefficients (lines, used, coils)."""
        gram, cross = (sums.sum(0, keepdims=True) for sums in self._pooled(used, order, window))
        return _solved(gram, cross)[0].astype(np.complex64)[np.argsort(order) // (window or len(order))]

    def _pooled(self, used: int, order: np.ndarray, window: int | None) -> tuple[np.ndarray, np.ndarray]:
        gram, cross = self.gram[..., :used, :used], self.cross[:, :, :used]
        if window is None:
            return gram.sum(1, complex, keepdims=True), cross.sum(1, complex, keepdims=True)
        starts = np.arange(0, len(order), window)
        return np.add.reduceat(gram[:, order], starts, 1, complex), np.add.reduceat(cross[:, order], starts, 1, complex)


def _solved(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """The fits (folds, windows, terms, coils). A window that the object fills leans on the whole scan's fit."""
    identity = np.eye(gram.shape[-1])
    whole = np.linalg.solve(gram.sum(1, keepdims=True) + 1e-3 * identity, cross.sum(1, keepdims=True))
    return whole if gram.shape[1] == 1 else whole + np.linalg.solve(gram + _PRIOR * identity, cross - gram @ whole)
