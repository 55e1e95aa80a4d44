"""A plane as the model takes it, and what the model made of it."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from ...core.mri import coils
from ...core.mri.coverage import is_undersampled
from ...core.mri.fourier import fft, ifft
from ...core.noise.self_check import removed_kspace
from .explaining import PlaneInsight
from .planes import Planes


@dataclass(frozen=True)
class Posed:
    index: int  # among the slab's planes
    kspace: Tensor  # (rows, columns), or with coils first if they are to be unfolded
    mask: Tensor
    sensitivities: Tensor | None  # of several coils

    @property
    def unfolding_maps(self) -> Tensor | None:
        return self.sensitivities if self.kspace.ndim == 3 else None


def pose_plane(planes: Planes, index: int) -> Posed:
    """Several coils are combined into one, unless they are needed to unfold the image."""
    kspace, measured = planes.kspace[index], planes.mask > 0
    if planes.calibration is None:
        return Posed(index, kspace[0], planes.mask, None)
    maps = coils.sensitivities(planes.for_calibration[index], planes.calibration)
    if not is_undersampled(measured.numpy()):
        kspace = measured * fft(coils.combine(ifft(kspace), maps))
    return Posed(index, kspace, planes.mask, maps)


@dataclass(frozen=True)
class Draft:
    posed: Posed
    image: Tensor
    insight: PlaneInsight | None
    measured_misfit: Tensor | None = None  # if the slab lacks partitions, which one plane cannot tell

    @property
    def index(self) -> int:
        return self.posed.index

    def misfit(self) -> Tensor:
        return removed_kspace(self.posed.kspace, self.posed.mask, self.image, self.posed.unfolding_maps)

    @cached_property
    def removed(self) -> Tensor:
        """The part of the measured k-space that is not in the image."""
        return self.misfit() if self.measured_misfit is None else self.measured_misfit
