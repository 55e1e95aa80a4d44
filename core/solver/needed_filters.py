"""Which filters of a dictionary a scan needs most.

Ranking filters one by one keeps near-copies of the strongest and leaves whole directions without a filter. So filters
are dropped in turn, each time the one that the others replace best: by a least-squares fit of their power spectra to
the whole dictionary's, weighted by the scan's signal.
"""

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from ..noise.model import Noise
from .dictionary import Dictionary
from .measure import GRID_FACTOR

_SIGNAL_BINS, _FILTER_BINS = 33, 65
_SIGNAL_EXPONENT = 0.3  # weak frequencies count too, since the signal there is concentrated at edges
_RIDGE = 0.01
_LEAST_COVER = 0.05


def signal_spectrum(kspace: Tensor, mask: Tensor, noise: Noise) -> Tensor:
    """The signal's power over the noise's, in coarse bins, of k-space (planes, coils, ky, kx) with one mask."""
    sigma = noise.level.mean() * (1 if noise.envelope is None else noise.envelope)
    excess = ((kspace.abs().double() / sigma).square() * mask - 1).sum(1).mean(0)
    measured = (mask > 0).double()
    total, count = adaptive_avg_pool2d(torch.stack([excess * measured, measured]), (_SIGNAL_BINS, _SIGNAL_BINS))
    return (total / count.clamp_min(1e-9)).clamp_min(0)


def needed_filters(dictionary: Dictionary, signal: Tensor, count: int) -> list[int]:
    """The numbers of `count` filters, in the dictionary's order, for a `signal_spectrum`."""
    bins, grid = (_FILTER_BINS, _FILTER_BINS), (GRID_FACTOR * _FILTER_BINS, GRID_FACTOR * _FILTER_BINS)
    power = dictionary.spectra(grid, bins).abs().square().flatten(1).cpu().double()
    power = power / power.amax(1, keepdim=True).clamp_min(1e-12)
    signal, cover = interpolate(signal[None, None], bins, mode="bilinear").flatten(), power.sum(0)
    weights = (1e-9 + signal.square() / (signal + 1)).pow(_SIGNAL_EXPONENT) / (cover + _LEAST_COVER * cover.max()) ** 2
    gram = (power * weights) @ power.T
    target = gram.sum(1)
    gram = gram + (_RIDGE * gram.diag() + 1e-12 * gram.max()).diag()
    kept = list(range(len(dictionary)))
    inverse = torch.linalg.inv(gram)
    while len(kept) > count:
        rise_in_misfit = (inverse @ target)[kept].square() / inverse.diag()[kept]
        dropped = kept.pop(int(rise_in_misfit.argmin()))
        inverse = inverse - torch.outer(inverse[dropped], inverse[dropped]) / inverse[dropped, dropped]
    return kept
