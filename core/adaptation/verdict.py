"""Whether a tuned dictionary is better, by Stein's unbiased risk estimate on the blocks that tuning left out.

For a reconstruction f, the error is |f(y) − y|² + 2 Re z̄ (f(y + εz) − f(y))/ε − |z|² on average, pixel by pixel.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from ..dictionary import Dictionary
from ..fourier import fft
from ..model import CdlLambda
from ..noise_model import Noise
from .sample import Sample

_EPSILON = 0.2
_PROBES = 8  # in all, and at least one for each plane
_FIRST_SEED = 10**6  # beyond those of the tuning
# The estimate sees neither the frequencies beyond the matrix nor an error of the noise level, so a small gain is none.
_LEAST_GAIN_DB = 0.1
_STANDARD_ERRORS = 2
_VARIANCE_DOUBT = 0.06
_DECIBELS = 10 / math.log(10)


@dataclass(frozen=True)
class Verdict:
    gain: float  # dB; NaN if the estimate leaves no error, which means that the noise level is wrong
    standard_error: float  # dB
    is_better: bool


def judge(
    model: CdlLambda, start: Dictionary, tuned: Dictionary, samples: Sequence[Sample], iterations: int, pool: Executor
) -> Verdict:
    seeds = torch.arange(max(_PROBES // len(samples), 1) * len(samples)).reshape(len(samples), -1) + _FIRST_SEED
    jobs = [
        pool.map(partial(_risk_terms, model, dictionary, iterations), samples, seeds.tolist())
        for dictionary in (start, tuned)
    ]
    before, after = (torch.cat(list(job), 1) for job in jobs)
    old, new = float(before.sum()), float(after.sum())
    if min(old, new) <= 0 or before.shape[1] < 2:
        return Verdict(math.nan, math.nan, False)
    saved = before - after
    spread = float(saved.sum(0).std()) * math.sqrt(saved.shape[1])
    doubt = max(_STANDARD_ERRORS * spread, _VARIANCE_DOUBT * abs(float(saved[1].sum())))
    gain = _DECIBELS * math.log(old / new)
    return Verdict(gain, _DECIBELS * spread / old, gain >= _LEAST_GAIN_DB and old - new > doubt)


@torch.no_grad()
def _risk_terms(model: CdlLambda, dictionary: Dictionary, iterations: int, sample: Sample, seeds: list[int]) -> Tensor:
    """(2, held-out blocks): the misfit, and the rest of the estimate, which is proportional to the noise variance."""

    def solved(kspace: Tensor) -> Tensor:
        noise = Noise(sample.level[None])
        result = model(kspace[None], sample.mask, dictionary, upsample=1, iterations=iterations, noise=noise)
        return sample.shown(fft(result.image[0]))

    image, rest = solved(sample.kspace), torch.zeros_like(sample.level)
    for seed in seeds:
        probe = sample.draw_noise(torch.Generator().manual_seed(seed))
        response, shown = (solved(sample.kspace + _EPSILON * probe) - image) / _EPSILON, sample.shown(probe)
        rest += (shown.conj() * (2 * response - shown)).real / len(seeds)
    terms = torch.stack([(image - sample.shown(sample.kspace)).abs().square(), rest]).double()
    held = sample.held_out > 0
    blocks, places = sample.held_out[held].unique(return_inverse=True)
    return terms.new_zeros(2, len(blocks)).index_add_(1, places, terms[:, held])
