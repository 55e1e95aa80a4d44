"""Whether a tuned dictionary is surely better, on the parts of the scan that tuning left out."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import torch
from scipy import special
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..model import CdlLambda
from ..mri.phase import gaussian_blur, unit_phasor
from ..solver.dictionary import Dictionary
from ..solver.measure import GRID_FACTOR
from .doubt import OBJECT, WHOLE, Doubt
from .risk import Trial
from .sample import Sample

_PROBES = 8  # in all, and at least one for each plane
_FIRST_SEED = 10**6  # beyond those of the tuning
_PHASE_SMOOTHING = 1.5  # pixels
_STANDARD_ERRORS = 2
_FEWEST_SQUARES = 4
_LOWEST_ERROR = -0.05  # of the noise. An estimate below this refutes the noise model
_LEAST_GAIN_DB, _LEAST_SURE_DB, _MOST_LOSS_DB = 0.1, 0.01, 0.03
_BOTH_PARTS, _MAGNITUDE = slice(0, 2), slice(0, 1)


@dataclass(frozen=True)
class Verdict:
    """In dB, for the object and the measured frequencies."""

    if_model_holds: float  # the plain estimate. It may be far too high, so it is not for the user
    at_least: float  # after the sampling error, the doubt about the noise, and the change in what was not measured
    is_better: bool


def judge(
    model: CdlLambda, start: Dictionary, tuned: Dictionary, samples: Sequence[Sample], iterations: int, pool: Executor
) -> Verdict:
    planes = sum(sample.kspace.numel() // sample.level.numel() for sample in samples)
    seeds = torch.arange(max(_PROBES // planes, 1) * len(samples)).reshape(len(samples), -1) + _FIRST_SEED
    jobs = [pool.map(partial(Trial.of, model, one, iterations), samples, seeds.tolist()) for one in (start, tuned)]
    return verdict_on(samples, list(zip(*jobs, strict=True)))


def verdict_on(samples: Sequence[Sample], trials: Sequence[tuple[Trial, Trial]]) -> Verdict:
    """The object must surely gain. Neither its magnitude alone nor the whole image may lose."""
    phases = [
        unit_phasor(gaussian_blur(sample.shown(sample.kspace) + old.residual, _PHASE_SMOOTHING))
        for sample, (old, _) in zip(samples, trials, strict=True)
    ]
    doubt, powers = Doubt(samples, trials, phases), list(map(_powers, trials, phases))

    def verdict_in(region: int, parts: slice, standard_errors: float) -> Verdict:
        return _verdict(_held_out(samples, powers, region, parts), *doubt.worst_case(region, parts), standard_errors)

    verdict = verdict_in(OBJECT, _BOTH_PARTS, _STANDARD_ERRORS)
    is_harmless = all(
        verdict_in(*view, 1).at_least >= -_MOST_LOSS_DB for view in ((OBJECT, _MAGNITUDE), (WHOLE, _BOTH_PARTS))
    )
    totals = (values[:3, sample.inside].sum((1, 2)) for sample, values in zip(samples, powers, strict=True))
    is_credible = all(error - saved >= _LOWEST_ERROR * noise for error, saved, noise in totals)
    return replace(verdict, is_better=verdict.is_better and is_harmless and is_credible)


def _powers(trials: tuple[Trial, Trial], phase: Tensor) -> Tensor:
    """The old error, the saving, the noise, the change in what was not measured, and the saving on the halves."""
    old, new = trials
    before, after = old.terms(phase), new.terms(phase)
    fine_phase = phase.repeat_interleave(GRID_FACTOR, -2).repeat_interleave(GRID_FACTOR, -1)
    change = avg_pool2d(_by_part(new.beyond - old.beyond, fine_phase).movedim(-1, 0), GRID_FACTOR).movedim(0, -1)
    saved = on_halves = before.error - after.error
    if old.against_half is not None and new.against_half is not None:
        on_halves = _by_part(old.against_half, phase) - _by_part(new.against_half, phase)
    return torch.stack([before.error, saved, before.noise, change, on_halves]).double()


def _by_part(image: Tensor, phase: Tensor) -> Tensor:
    return torch.view_as_real(image * phase.conj()).square()


def _held_out(samples: Sequence[Sample], powers: Sequence[Tensor], region: int, parts: slice) -> Tensor:
    """The sums of `powers` in each square that was held out."""
    sums = []
    for sample, values in zip(samples, powers, strict=True):
        held = ~sample.learned & (sample.inside | (region == WHOLE))
        squares, places = sample.squares[held].unique(return_inverse=True)
        sums.append(
            values.new_zeros(len(values), len(squares)).index_add_(1, places, values[..., parts].sum(-1)[:, held])
        )
    return torch.cat(sums, 1)


def _verdict(by_square: Tensor, smaller: float, larger: float, standard_errors: float) -> Verdict:
    """`smaller` and `larger` are those of `Doubt.worst_case`."""
    if (count := by_square.shape[1]) < _FEWEST_SQUARES:
        return Verdict(math.nan, math.nan, False)
    error, saved, noise, change, on_halves = by_square.sum(1).tolist()
    factor = float(special.stdtrit(count - 1, special.ndtr(standard_errors)))  # Student's, as the squares may be few
    error_spread, saved_spread = (factor * math.sqrt(count) * by_square[:2].std(1)).tolist()
    # Nothing tells whether a change in the frequencies that were not measured is good, so all of it counts as error.
    sure = saved - math.hypot(saved_spread, smaller * noise) - change
    largest_error = error + math.hypot(error_spread, larger * noise)
    at_least = _decibels(largest_error, sure)
    is_better = at_least >= _LEAST_SURE_DB and _decibels(largest_error, saved) >= _LEAST_GAIN_DB and on_halves > 0
    return Verdict(_decibels(error, saved), at_least, is_better)


def _decibels(error: float, saved: float) -> float:
    return 10 * math.log10(error / (error - saved)) if error > max(saved, 0) else math.nan
