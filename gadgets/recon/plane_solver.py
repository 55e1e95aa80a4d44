"""One plane of a slab through the model, with its self-check and, if asked, what explains it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.model import Reconstruction
from ...core.mri import coils
from ...core.mri.coverage import is_undersampled
from ...core.mri.fourier import fft, ifft, zero_filled
from ...core.noise.model import Noise
from ...core.noise.self_check import removed_kspace
from ..messages import Check
from .checking import check_plane
from .explaining import PlaneInsight, insight_into
from .filter_choice import Filters
from .loaded_method import ComparisonMethod, Method
from .planes import Planes

# Aliases are the last thing to converge, so unfolding them takes this many times the iterations.
UNFOLDING_EFFORT = 3


@dataclass(frozen=True)
class Solved:
    """Images are in multiples of the planes' unit."""

    image: Tensor
    check: Check
    removed: Tensor | None = None  # if explained
    insight: PlaneInsight | None = None  # if explained, and the method has a dictionary


@dataclass(frozen=True)
class Posed:
    """A plane as the model takes it."""

    kspace: Tensor  # (rows, columns), or with coils first if they are to be unfolded
    sensitivities: Tensor | None  # of several coils

    @property
    def unfolding_maps(self) -> Tensor | None:
        return self.sensitivities if self.kspace.ndim == 3 else None


def pose_plane(planes: Planes, index: int) -> Posed:
    kspace, measured = planes.kspace[index], planes.mask > 0
    if planes.calibration is None:
        return Posed(kspace[0], None)
    maps = coils.sensitivities(kspace, planes.calibration)
    if is_undersampled(measured.numpy()):
        return Posed(kspace, maps)
    return Posed(measured * fft(coils.combine(ifft(kspace), maps)), maps)


@dataclass(frozen=True)
class PlaneSolver:
    method: Method | ComparisonMethod
    settings: Settings
    explain: bool

    @torch.inference_mode()
    def __call__(self, planes: Planes, index: int, filters: Filters | None) -> Solved:
        posed = pose_plane(planes, index)
        result = self._solve(posed.kspace, planes.mask, planes.noise, posed.unfolding_maps, filters)
        image = result.image[0].cpu()
        removed = removed_kspace(posed.kspace, planes.mask, image, posed.unfolding_maps)
        by_coil = removed.reshape(-1, *planes.mask.shape)
        check = check_plane(planes.kspace[index], by_coil, planes.mask, planes.noise, not planes.across_readout)
        if posed.sensitivities is None:
            brightness = coils.root_sum_of_squares(planes.colouring[..., None]).to(image.dtype)
        else:
            original_maps = coils.mix(planes.colouring, posed.sensitivities)
            brightness = coils.root_sum_of_squares(coils.enlarged(original_maps, image.shape))
        if not self.explain:
            return Solved(image * brightness, check)
        if posed.unfolding_maps is not None:
            removed = fft(coils.combine(ifft(removed), posed.unfolding_maps))
        insight = None if filters is None else insight_into(result, filters)
        return Solved(image * brightness, check, zero_filled(removed, self.settings.upsample) * brightness, insight)

    def _solve(
        self, kspace: Tensor, mask: Tensor, noise: Noise, maps: Tensor | None, filters: Filters | None
    ) -> Reconstruction:
        device, settings = self.method.device, self.settings
        kspace, mask = kspace[None].to(device), mask[None].to(device)
        noise = Noise(noise.level.to(device), None if noise.envelope is None else noise.envelope.to(device))
        if isinstance(self.method, ComparisonMethod):
            model = self.method.model.value
            if maps is not None:
                raise InputError(f"{model.net.title} is a single-coil method, and cannot unfold undersampled coils")
            return Reconstruction(model(kspace, mask, upsample=settings.upsample, noise=noise))
        assert filters is not None
        return self.method.model.value(
            kspace,
            mask,
            filters.dictionary,
            upsample=settings.upsample,
            strength=settings.strength,
            iterations=settings.iterations * (1 if maps is None else UNFOLDING_EFFORT),
            noise=noise,
            sensitivities=None if maps is None else maps[None].to(device),
            details=self.explain,
        )
