"""From the model's planes to images: their brightness and units, their places, and what explains them."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...config.settings import Settings
from ...core.mri import coils
from ...core.mri.fourier import crop, fft, ifft, zero_filled, zero_pad
from ..messages import Check, Explanation, Image
from ..scheduling.jobs import Jobs
from .checking import check_across
from .describing import describe, noise_profile
from .drafts import Draft
from .explaining import PlaneInsight, insight_by_slice, ranked
from .filter_choice import Filters
from .plane_solver import PlaneSolver
from .planes import Planes, transformed_planes
from .stacks import Slab


@dataclass(frozen=True)
class Restored:
    """A plane with the brightness of the original coils, in multiples of the planes' unit."""

    image: Tensor
    check: Check
    removed: Tensor | None = None  # with details
    insight: PlaneInsight | None = None  # with details, if the method has a dictionary


@torch.inference_mode()
def restore(planes: Planes, draft: Draft, check: Check, settings: Settings, details: bool) -> Restored:
    posed, image, removed, kept = draft.posed, draft.image, draft.removed, settings.keep_noise
    if posed.sensitivities is None:
        brightness = coils.root_sum_of_squares(planes.colouring[..., None]).to(image.dtype)
    else:
        original_maps = coils.mix(planes.colouring, posed.sensitivities)
        brightness = coils.root_sum_of_squares(coils.enlarged(original_maps, image.shape))
    if not (details or kept):
        return Restored(image * brightness, check)
    if posed.unfolding_maps is not None:
        removed = fft(coils.combine(ifft(removed), posed.unfolding_maps))
    shown = zero_filled(removed, settings.upsample) * brightness
    return Restored(image * brightness + kept * shown, check, (1 - kept) * shown if details else None, draft.insight)


def images_of(
    slab: Slab,
    planes: Planes,
    finished: Iterable[Restored],
    filters: Filters | None,
    solver: PlaneSolver,
    record: Mapping[str, str],
) -> Iterator[Image]:
    settings = solver.settings
    if planes.across_readout:
        finished = _by_slice(list(finished), planes, settings.upsample)
    plain = transformed_planes(slab.kspace)[0] if solver.explains else None
    measured = describe(slab.kspace, planes) if solver.explains else None
    if measured and len(slab.parts) > 1:
        measured = replace(measured, matrix=(*measured.matrix[:2], 1))
    for z, plane in enumerate(finished):
        image = replace(_image(slab, z, planes.unit * plane.image.numpy(), record), check=plane.check)
        if plane.insight and filters:
            count = None if solver.explains else settings.lambda_maps
            image = replace(image, filters=ranked(plane.insight, filters, count))
        if plain is not None and plane.removed is not None:
            before, removed = (planes.unit * x.numpy() for x in (_plain(plain[z], settings.upsample), plane.removed))
            objective = plane.insight.objective if plane.insight else np.empty(0)
            architecture = solver.method.model.value.architecture
            profile = noise_profile(planes, architecture.weighs_columns)
            explanation = Explanation(before, removed, planes.noise_level, profile, objective, architecture.net)
            image = replace(image, explanation=explanation, measured=measured)
        yield image


def zero_filled_images(
    slab: Slab, upsample: int, record: Mapping[str, str], explain: bool, jobs: Jobs
) -> Iterator[Image]:
    """Start the work. The iterator waits for each image."""
    data, unit = transformed_planes(slab.kspace)
    plain = jobs.small(lambda plane: unit * _plain(plane, upsample).numpy(), data)
    measured = describe(slab.kspace) if explain else None
    return (replace(_image(slab, z, pixels, record), measured=measured) for z, pixels in enumerate(plain))


def _plain(kspace: Tensor, upsample: int) -> Tensor:
    return coils.root_sum_of_squares(zero_filled(kspace, upsample))


def _by_slice(across: list[Restored], planes: Planes, upsample: int) -> list[Restored]:
    """These planes were upsampled along z and y, and the images are to be upsampled along y and x."""
    width, _, depth, height = planes.kspace.shape

    def turned(images: list[Tensor]) -> list[Tensor]:
        columns = torch.stack([crop(fft(image), (depth, upsample * height)) for image in images], -1)
        return list(ifft(zero_pad(fft(columns, (-1,)), (upsample * height, upsample * width)), (0, 1, 2)))

    checks = check_across([plane.check for plane in across], depth)
    slices = [Restored(*both) for both in zip(turned([plane.image for plane in across]), checks, strict=True)]
    if removed := [plane.removed for plane in across if plane.removed is not None]:
        slices = [replace(one, removed=part) for one, part in zip(slices, turned(removed), strict=True)]
    if insights := [plane.insight for plane in across if plane.insight]:
        slices = [replace(one, insight=part) for one, part in zip(slices, insight_by_slice(insights), strict=True)]
    return slices


def _image(slab: Slab, index: int, pixels: np.ndarray, record: Mapping[str, str]) -> Image:
    kspace, z = slab.source_of(index)
    depth, whole = kspace.data.shape[1], kspace.geometry
    thickness = whole.field_of_view[2] / depth
    x, y, height = (p + (z - depth // 2) * thickness * d for p, d in zip(whole.position, whole.slice_dir, strict=True))
    geometry = replace(whole, field_of_view=(*whole.field_of_view[:2], thickness), position=(x, y, height))
    counters = replace(kspace.counters, slice=kspace.counters.slice * depth + z)
    if kspace.findings:
        record = {**record, "findings": json.dumps(dict(kspace.findings))}
    return Image(np.asarray(pixels, np.complex64), geometry, counters, record, kspace.source_head)
