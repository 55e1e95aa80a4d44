"""`adapt`: one dictionary for the whole scan, tuned on some of its planes and kept only if it proves better."""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...config.settings import Settings
from ...core.adaptation.doubt import MEASURED_MARGIN, MODELLED_MARGIN
from ...core.adaptation.sample import Sample
from ...core.adaptation.tuning import tuned
from ...core.adaptation.verdict import Verdict, judge
from ...core.mri import coils
from ...core.mri.coverage import is_undersampled
from ...core.mri.fourier import fft, ifft
from ...core.solver.dictionary import Dictionary
from ..messages import KSpace
from .drafts import pose_plane
from .filter_choice import Filters
from .loaded_method import Method
from .planes import Planes, whiten

_MOST_PLANES = 6
_JUDGED_BLOCKS, _JUDGED_DEPTH = 2, 6
_CANDIDATE_SLABS = 2 * _MOST_PLANES
_SMALLEST_SIDE = 24
_FEWEST_HELD_OUT = 400  # pixels


@dataclass(frozen=True)
class Adaptation:
    filters: Filters | None  # None if the dictionary stays as it is
    account: str  # one sentence
    tried: tuple[Dictionary, Verdict] | None = None  # what tuning made, whether or not it was kept


@dataclass(frozen=True, eq=False)
class _Slab:
    planes: Planes
    difference: np.ndarray | None  # as in `KSpace`

    def __len__(self) -> int:
        return len(self.planes)

    def signal(self, index: int) -> float:
        return float(self.planes.kspace[index].abs().square().mean().sqrt() / self.planes.noise.level.mean())

    def plane(self, index: int) -> Sample:
        kspace, difference = self._combined(index)
        return Sample.of(kspace, self.planes.mask, self.planes.noise, difference)

    def block(self, indices: range) -> Sample:
        kspaces, differences = zip(*map(self._combined, indices), strict=True)
        mask, noise = self.planes.before_transform or (self.planes.mask, self.planes.noise)
        return Sample.of(
            torch.stack(kspaces), mask, noise, None if self.difference is None else torch.stack(differences)
        )

    def _combined(self, index: int) -> tuple[Tensor, Tensor | None]:
        """A plane with its coils combined, and the difference of its halves after the same steps."""
        planes, posed = self.planes, pose_plane(self.planes, index)
        if self.difference is None:
            return posed.kspace, None
        # One row of the transform along z, so that no copy of the slab is made.
        row = ifft(torch.eye(len(self), dtype=torch.complex64), (0,))[index]
        by_coil = (row @ torch.from_numpy(self.difference).flatten(2)).unflatten(1, planes.mask.shape) / planes.unit
        white = coils.mix(torch.linalg.pinv(planes.colouring), by_coil)
        if posed.sensitivities is None:
            return posed.kspace, white[0]
        return posed.kspace, (planes.mask > 0) * fft(coils.combine(ifft(white), posed.sensitivities))


_Place = tuple[_Slab, int]


def adapt_to(
    kspaces: Sequence[KSpace],
    method: Method,
    settings: Settings,
    report: Callable[[str], None],
    pool: Executor,
    in_3d: bool,
) -> Adaptation:
    """Tuning on single planes is quick. With `in_3d`, its result is judged on blocks that are solved as volumes."""
    slabs = _usable_slabs(kspaces)
    if not slabs:
        return _declined(f"that needs a matrix of {_SMALLEST_SIDE}² or more, and k-space that is not undersampled")
    places = _places(slabs)
    chosen = [places[number] for number in _spread(len(places), _MOST_PLANES)]
    samples = [one for one in (slab.plane(index) for slab, index in chosen) if (one.inside & one.learned).any()]
    judged = (in_3d and _judged_blocks(places, chosen)) or _judged_planes(places, chosen)
    if not samples or sum(int((one.inside & ~one.learned).sum()) for one in judged) < _FEWEST_HELD_OUT:
        return _declined("the object is too small or too faint to hold out a part of it")
    start = Filters.all_of(method.dictionary.value).kept_for([slab.planes for slab in slabs], settings.keep_filters)
    report(f"Tuning {len(start.numbers)} filters on {len(samples)} of the scan's planes.")
    # Patches are too small for a GPU to pay.
    model, dictionary = copy.deepcopy(method.model.value).cpu(), copy.deepcopy(start.dictionary).cpu()
    try:
        candidate = tuned(model, dictionary, samples, settings.iterations, pool)
        old, new = (_at_strength(one, settings.strength) for one in (dictionary, candidate))
        verdict = judge(model, old, new, judged, settings.iterations, pool)
    except (MemoryError, RuntimeError, ValueError) as error:
        return _declined(f"it failed with {error!r:.200}")
    has_halves = slabs[0].difference is not None
    basis = "two halves of the averages" if has_halves else "the noise model"
    allowance = f"allowing for an error of {(MEASURED_MARGIN if has_halves else MODELLED_MARGIN) - 1:.0%} or more"
    judging = f"judged by {basis} on held-out parts of the scan, {allowance} in the noise variance"
    if not verdict.is_better:
        return replace(_declined(f"no gain is sure, {judging}"), tried=(candidate, verdict))
    gain = f"{math.floor(100 * verdict.at_least) / 100:.2f} dB in the measured frequencies"
    if len(start.numbers) < len(method.dictionary.value):
        gain += f", over the {len(start.numbers)} kept filters"
    filters = Filters(candidate.to(method.device), start.numbers)
    return Adaptation(filters, f"Adapted the dictionary: the gain is at least {gain}, {judging}.", (candidate, verdict))


def _declined(reason: str) -> Adaptation:
    return Adaptation(None, f"Did not adapt the dictionary: {reason}.")


def _at_strength(dictionary: Dictionary, strength: float) -> Dictionary:
    """The verdict is on the images that the user gets."""
    factors = torch.ones(len(dictionary), 2) if dictionary.strengths is None else dictionary.strengths
    return Dictionary(dictionary.weight, strengths=max(strength, 1e-6) * factors, beta_factor=dictionary.beta_factor)


def _usable_slabs(kspaces: Sequence[KSpace]) -> list[_Slab]:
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
            slabs.append(_Slab(whiten(usable[index], lambda sentence: None), usable[index].difference))
    if any(slab.difference is None for slab in slabs):  # all are judged by one rule
        return [replace(slab, difference=None) for slab in slabs]
    return slabs


def _places(slabs: Sequence[_Slab]) -> list[_Place]:
    """All planes but those at the ends of a scan that hold little."""
    places = [(slab, index) for slab in slabs for index in range(len(slab))]
    signals = np.array([slab.signal(index) for slab, index in places])
    return [place for place, signal in zip(places, signals, strict=True) if signal >= 0.5 * np.median(signals)]


def _judged_planes(places: Sequence[_Place], chosen: Sequence[_Place]) -> list[Sample]:
    """Planes that tuning does not see, and where those are few, the held-out squares of the others."""
    others = [place for place in places if place not in chosen]
    fresh = [others[number] for number in _spread(len(others), _MOST_PLANES)]
    seen = [chosen[number] for number in _spread(len(chosen), _MOST_PLANES - len(fresh))]
    return [slab.plane(index).tuned_on([(slab, index) in chosen]) for slab, index in fresh + seen]


def _judged_blocks(places: Sequence[_Place], chosen: Sequence[_Place]) -> list[Sample]:
    """Runs of adjacent planes, spread over the scan. They do not overlap."""
    deep, blocks, taken = [place for place in places if len(place[0]) > 1], [], set[_Place]()
    for slab, middle in (deep[number] for number in _spread(len(deep), _JUDGED_BLOCKS)):
        first = max(min(middle - _JUDGED_DEPTH // 2, len(slab) - _JUDGED_DEPTH), 0)
        free = [index for index in range(first, min(first + _JUDGED_DEPTH, len(slab))) if (slab, index) not in taken]
        if len(free) >= min(len(slab), _JUDGED_DEPTH // 2):
            taken.update((slab, index) for index in free)
            blocks.append(slab.block(range(free[0], free[-1] + 1)).tuned_on([(slab, one) in chosen for one in free]))
    return blocks


def _spread(count: int, most: int) -> list[int]:
    taken = min(count, most)
    return [(2 * part + 1) * count // (2 * taken) for part in range(taken)]
