"""The stage that lines up a scan with its shifted copy, slice by slice, and refuses two scans that differ."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.mri.coverage import is_undersampled
from ..messages import Counters, KSpace
from .places import middle_of, seconds_per_sample

_LEAST_IN_COMMON = 0.95


def pair_up(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    """In a pair, each unshifted k-space is followed by its shifted one. Any other scan passes as it comes."""
    rest = iter(kspaces)
    for first in rest:
        if first.in_pair:
            if not (settings.input.echo_shift_us or first.readout.echo_shift_us):
                raise InputError("set input.echo_shift_us to how much later the readout of the second scan comes")
            yield from _alternating(chain([first], rest))
        elif settings.input.join == "shifted":
            raise InputError("input.join=shifted needs two scans: the unshifted one, then the shifted one")
        else:
            yield first


def _alternating(kspaces: Iterable[KSpace]) -> Iterator[KSpace]:
    scans: dict[str, dict[Counters, KSpace]] = {"unshifted": {}, "shifted": {}}
    for kspace in kspaces:
        counters = replace(kspace.counters, set=kspace.counters.set // 2)
        scans[kspace.in_pair][counters] = replace(kspace, counters=counters)
    unshifted, shifted = scans.values()
    if unshifted.keys() != shifted.keys():
        raise InputError("the two scans of the pair do not have the same slices and contrasts")
    leader = next(iter(unshifted.values()))
    for counters, one in unshifted.items():
        _check_alike(one, shifted[counters])
        if _grid(one) != _grid(leader):
            raise InputError("the slices of the pair are not one stack of parallel slices, so they give no one field")
    for counters in list(unshifted):
        one = unshifted.pop(counters)
        yield one
        yield replace(shifted.pop(counters), geometry=one.geometry)


def _check_alike(one: KSpace, other: KSpace) -> None:
    if not np.isclose(seconds_per_sample(one.readout), seconds_per_sample(other.readout), rtol=1e-3, atol=0):
        raise InputError("the two scans of the pair have different dwell times, so they are not distorted alike")
    first, second = one.averages > 0, other.averages > 0
    if not (first.any() and second.any()):
        return  # an empty slice does no harm, and an empty scan is refused for its lack of signal
    if one.data.shape != other.data.shape or (first & second).sum() < _LEAST_IN_COMMON * (first | second).sum():
        raise InputError("the two scans of the pair did not measure the same samples")
    if is_undersampled(first, axes=(0, 1)):
        raise InputError("the pair is undersampled, and aliasing would spoil its field; measure every line")


def _grid(kspace: KSpace) -> tuple[object, ...]:
    geometry = kspace.geometry
    places = np.round([*geometry.directions, geometry.field_of_view, [*middle_of(geometry)[:2], 0]], 2)
    return kspace.data.shape[1:], abs(kspace.readout.dwell_us), places.tolist()
