"""`adapt`: one dictionary for the whole scan, tuned on some of its planes and kept only if it proves better."""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch

from ...config.settings import Settings
from ...core.adaptation.sample import Sample
from ...core.adaptation.tuning import tuned
from ...core.adaptation.verdict import judge
from ...core.mri.coverage import is_undersampled
from ..messages import KSpace
from .filter_choice import Filters
from .loaded_method import Method
from .plane_solver import pose_plane
from .planes import Planes, solvable_planes

_MOST_PLANES = 6
_JUDGED_DEPTH = 8
_CANDIDATE_SLABS = 2 * _MOST_PLANES
_SMALLEST_SIDE = 24
_FEWEST_HELD_OUT = 400  # pixels


@dataclass(frozen=True)
class Adaptation:
    filters: Filters | None  # None if the dictionary stays as it is
    account: str  # one sentence


def adapt_to(
    kspaces: Sequence[KSpace],
    method: Method,
    settings: Settings,
    report: Callable[[str], None],
    pool: Executor,
    in_3d: bool,
) -> Adaptation:
    """Tuning on single planes is quick. With `in_3d`, its result is judged on a block that is solved as a volume."""
    slabs = _usable_slabs(kspaces)
    if not slabs:
        return _declined(f"that needs a matrix of {_SMALLEST_SIDE}² or more, and k-space that is not undersampled")
    samples = _samples(slabs)
    if sum(int((sample.held_out > 0).sum()) for sample in samples) < _FEWEST_HELD_OUT:
        return _declined("the object is too small to hold out a part of it")
    start = Filters.all_of(method.dictionary.value).kept_for(slabs, settings.keep_filters)
    report(f"Tuning {len(start.numbers)} filters on {len(samples)} of the scan's planes.")
    # Patches are too small for a GPU to pay.
    model, dictionary = copy.deepcopy(method.model.value).cpu(), copy.deepcopy(start.dictionary).cpu()
    try:
        candidate = tuned(model, dictionary, samples, settings.iterations, pool)
        judged = (in_3d and _block_sample(slabs)) or samples
        verdict = judge(model, dictionary, candidate, judged, settings.iterations, pool)
    except (MemoryError, RuntimeError, ValueError) as error:
        return _declined(f"it failed with {error!r:.200}")
    if math.isnan(verdict.gain):
        return _declined("the data do not fit the noise model well enough to estimate a gain")
    estimate = f"{verdict.gain:+.2f} ± {verdict.standard_error:.2f} dB on held-out parts of the scan"
    if len(start.numbers) < len(method.dictionary.value):
        estimate += f", over the {len(start.numbers)} kept filters"
    if not verdict.is_better:
        return _declined(f"the estimated gain, {estimate}, is too small or unsure")
    filters = Filters(candidate.to(method.device), start.numbers)
    return Adaptation(filters, f"Adapted the dictionary: the estimated gain is {estimate}.")


def _declined(reason: str) -> Adaptation:
    return Adaptation(None, f"Did not adapt the dictionary: {reason}.")


def _usable_slabs(kspaces: Sequence[KSpace]) -> list[Planes]:
    """A patch of an undersampled image holds aliases from outside it, so such slabs are passed over."""
    usable = [
        kspace
        for kspace in kspaces
        if min(kspace.data.shape[2:]) >= _SMALLEST_SIDE
        and kspace.data.any()
        and not is_undersampled(kspace.averages > 0, axes=(0, 1, 2))
    ]
    slabs = []
    for index in _spread(len(usable), _CANDIDATE_SLABS):
        with suppress(ValueError):  # its reconstruction will name the fault
            slabs.append(solvable_planes(usable[index], lambda sentence: None))
    return slabs


def _samples(slabs: Sequence[Planes]) -> list[Sample]:
    """Evenly spread over the planes, but for those at the ends of a scan that hold little."""
    places = [(slab, index) for slab in slabs for index in range(len(slab.kspace))]
    signals = np.array([_signal(slab, index) for slab, index in places])
    places = [place for place, signal in zip(places, signals, strict=True) if signal >= 0.5 * np.median(signals)]
    chosen = (places[number] for number in _spread(len(places), _MOST_PLANES))
    samples = (Sample.of(pose_plane(slab, index).kspace, slab.mask, slab.noise) for slab, index in chosen)
    return [sample for sample in samples if (sample.inside & sample.learned).any()]


def _block_sample(slabs: Sequence[Planes]) -> list[Sample]:
    """The adjacent planes with the most signal, of a slab whose planes have independent noise."""
    slab = next((slab for slab in slabs if len(slab.kspace) > 1 and not slab.lacks_partitions), None)
    if slab is None:
        return []
    depth = min(_JUDGED_DEPTH, len(slab.kspace))
    first = int(
        np.convolve([_signal(slab, index) for index in range(len(slab.kspace))], np.ones(depth), "valid").argmax()
    )
    kspace = torch.stack([pose_plane(slab, index).kspace for index in range(first, first + depth)])
    return [Sample.of(kspace, slab.mask, slab.noise)]


def _signal(slab: Planes, index: int) -> float:
    return float(slab.kspace[index].abs().square().mean().sqrt() / slab.noise.level.mean())


def _spread(count: int, most: int) -> list[int]:
    taken = min(count, most)
    return [(2 * part + 1) * count // (2 * taken) for part in range(taken)]
