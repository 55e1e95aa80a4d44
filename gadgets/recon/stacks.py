"""`adjacent_slices`: separate 2D slices, put together as if they were one slab."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ...core.mri.fourier import fft
from ..messages import KSpace

# Cleaning leaves out a few samples here and there. A stack uses those that all its slices have.
_LEAST_IN_COMMON = 0.9
_MOST_UNEVEN = 1.5  # the widest step between slices, over the narrowest


@dataclass(frozen=True)
class Slab:
    """What is solved together: one slice, one 3D slab, or adjacent slices."""

    parts: Sequence[KSpace]
    kspace: KSpace

    @classmethod
    def of(cls, parts: Sequence[KSpace]) -> "Slab":
        return cls(parts, parts[0] if len(parts) == 1 else as_slab(parts))

    def source_of(self, z: int) -> tuple[KSpace, int]:
        """The part that a slice belongs to, and the slice's place in it."""
        return (self.kspace, z) if len(self.parts) == 1 else (self.parts[z], 0)


def stacks(kspaces: Sequence[KSpace], report: Callable[[str], None]) -> Iterator[list[KSpace]]:
    """Slices that differ in nothing but their place, in the order of that place. Others come alone."""
    groups: dict[object, list[KSpace]] = {}
    for number, kspace in enumerate(kspaces):
        geometry = kspace.geometry
        axes = np.round([geometry.field_of_view, geometry.read_dir, geometry.slice_dir], 3) + 0.0
        alike = replace(kspace.counters, slice=0), kspace.data.shape, axes.tobytes()
        groups.setdefault(alike if kspace.data.shape[1] == 1 else number, []).append(kspace)
    for group in groups.values():
        group.sort(key=lambda kspace: (_height(kspace), kspace.counters.slice))
        if obstacle := len(group) > 1 and _obstacle(group):
            report(f"The slices {obstacle}, so each was solved on its own.")
            yield from ([kspace] for kspace in group)
        else:
            yield group


def as_slab(stack: Sequence[KSpace]) -> KSpace:
    """The slab whose slices these are. Only its samples and its noise scan have a meaning."""
    averages = np.min([kspace.averages for kspace in stack], 0)

    def encoded(slices: list[np.ndarray]) -> np.ndarray:
        return fft(torch.from_numpy(np.concatenate(slices, 1) * (averages > 0)), (1,)).numpy()

    differences = [kspace.difference for kspace in stack if kspace.difference is not None]
    return replace(
        stack[0],
        data=encoded([kspace.data for kspace in stack]),
        averages=np.repeat(averages, len(stack), 0),
        difference=encoded(differences) if len(differences) == len(stack) else None,
    )


def _height(kspace: KSpace) -> float:
    return round(float(np.dot(kspace.geometry.position, kspace.geometry.slice_dir)), 3)


def _obstacle(group: list[KSpace]) -> str | None:
    steps, measured = np.diff([_height(kspace) for kspace in group]), np.array([k.averages > 0 for k in group])
    if steps.max() > _MOST_UNEVEN * steps.min():
        return "are not evenly spaced"
    if measured.all(0).sum() < _LEAST_IN_COMMON * measured.sum((1, 2, 3)).max():
        return "were not sampled alike"
    return None
