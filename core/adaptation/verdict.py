"""Whether a tuned dictionary is better, by Stein's unbiased risk estimate on the blocks that tuning left out.

For a reconstruction f, the error is |f(y) − y|² + 2 Re z̄ (f(y + εz) − f(y))/ε − |z|² on average, pixel by pixel.
That covers the measured frequencies. Nothing tells whether a change in the others is good, so the gain must
also outweigh a share of that.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..model import CdlLambda
from ..solver.dictionary import Dictionary
from ..solver.measure import GRID_FACTOR
from .sample import Sample

_EPSILON = 0.2
_PROBES = 8  # in all, and at least one for each plane
_FIRST_SEED = 10**6  # beyond those of the tuning
_LEAST_GAIN_DB = 0.1
_STANDARD_ERRORS = 2
_VARIANCE_DOUBT = 0.06  # the gain must outlast an error of the noise variance by this share
_BEYOND_DOUBT = 0.25
_DECIBELS = 10 / math.log(10)


@dataclass(frozen=True)
class Verdict:
    gain: float  # dB; NaN if the estimate leaves no error, which means that the noise level is wrong
    standard_error: float  # dB
    is_better: bool


def judge(
    model: CdlLambda, start: Dictionary, tuned: Dictionary, samples: Sequence[Sample], iterations: int, pool: Executor
) -> Verdict:
    planes = sum(sample.kspace.numel() // sample.mask.numel() for sample in samples)
    seeds = torch.arange(max(_PROBES // planes, 1) * len(samples)).reshape(len(samples), -1) + _FIRST_SEED
    jobs = [
        pool.map(partial(_risk_terms, model, dictionary, iterations), samples, seeds.tolist())
        for dictionary in (start, tuned)
    ]
    (old_terms, old_beyond), (new_terms, new_beyond) = (zip(*job, strict=True) for job in jobs)
    before, after = torch.cat(old_terms, 1), torch.cat(new_terms, 1)
    unchecked = sum(map(_change_beyond, samples, old_beyond, new_beyond))
    old, new = float(before.sum()), float(after.sum())
    if min(old, new) <= 0 or before.shape[1] < 2:
        return Verdict(math.nan, math.nan, False)
    saved = before - after
    spread = float(saved.sum(0).std()) * math.sqrt(saved.shape[1])
    doubt = max(_STANDARD_ERRORS * spread, _VARIANCE_DOUBT * abs(float(saved[1].sum())), _BEYOND_DOUBT * unchecked)
    gain = _DECIBELS * math.log(old / new)
    return Verdict(gain, _DECIBELS * spread / old, gain >= _LEAST_GAIN_DB and old - new > doubt)


@torch.no_grad()
def _risk_terms(
    model: CdlLambda, dictionary: Dictionary, iterations: int, sample: Sample, seeds: list[int]
) -> tuple[Tensor, Tensor]:
    """Two terms for each held-out block, and the image's part beyond the measured frequencies.

    The first term is the misfit. The second is the rest of the estimate, which is proportional to the noise variance.
    """

    def solved(kspace: Tensor) -> tuple[Tensor, Tensor]:
        band, beyond = sample.solved(model, dictionary, iterations, kspace)
        return sample.shown(band), beyond

    (image, beyond), rest = solved(sample.kspace), torch.zeros(sample.kspace.shape)
    for seed in seeds:
        probe = sample.draw_noise(torch.Generator().manual_seed(seed))
        response, shown = (solved(sample.kspace + _EPSILON * probe)[0] - image) / _EPSILON, sample.shown(probe)
        rest += (shown.conj() * (2 * response - shown)).real / len(seeds)
    terms = torch.stack([(image - sample.shown(sample.kspace)).abs().square(), rest]).double()
    held = sample.held_out > 0
    blocks, places = sample.held_out[held].unique(return_inverse=True)
    sums = terms.new_zeros(2, len(blocks)).index_add_(1, places, terms[:, held])
    return sums, beyond


def _change_beyond(sample: Sample, old: Tensor, new: Tensor) -> float:
    return float(avg_pool2d((new - old).abs().square()[None], GRID_FACTOR)[0, sample.held_out > 0].sum())
