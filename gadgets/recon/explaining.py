"""What each filter did in a plane, small enough to keep for a whole scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...core.model import Reconstruction
from ...core.mri.fourier import fft
from ..messages import FilterUse
from .filter_choice import Filters


@dataclass(frozen=True)
class PlaneInsight:
    """Maps are (K, rows, columns) at the measured size, in float16."""

    energies: np.ndarray  # (K,): ‖dₖ ∗ sₖ‖²
    lambda_maps: np.ndarray
    code_maps: np.ndarray  # |sₖ| over the plane's largest
    objective: np.ndarray


def insight_into(result: Reconstruction, filters: Filters) -> PlaneInsight:
    assert result.codes is not None and result.lambda_maps is not None and result.objective is not None
    codes = result.codes[0]
    spectra = filters.dictionary.spectra((codes.shape[1], codes.shape[2]))
    energies = [float((spectrum * fft(code)).norm()) ** 2 for spectrum, code in zip(spectra, codes, strict=True)]
    sizes = _halved(codes.abs())
    maps = (_halved(result.lambda_maps[0].mean(-1)), sizes / sizes.max().clamp_min(torch.finfo(sizes.dtype).tiny))
    lambda_maps, code_maps = (values.half().cpu().numpy() for values in maps)
    return PlaneInsight(np.array(energies), lambda_maps, code_maps, result.objective[0].cpu().numpy())


def insight_by_slice(planes: Sequence[PlaneInsight]) -> list[PlaneInsight]:
    """From planes (z, y) for each x to slices (y, x), which share the slab's energies and objective."""
    energies, objective = np.sum([p.energies for p in planes], 0), np.sum([p.objective for p in planes], 0)
    lambdas, codes = np.stack([p.lambda_maps for p in planes], -1), np.stack([p.code_maps for p in planes], -1)
    return [PlaneInsight(energies, lambdas[:, z], codes[:, z], objective) for z in range(lambdas.shape[1])]


def ranked(insight: PlaneInsight, filters: Filters, count: int | None) -> tuple[FilterUse, ...]:
    """The `count` filters that carry the most energy, or all, in falling order. Copies let go of the other maps."""
    shares, taps = insight.energies / (insight.energies.sum() or 1), filters.taps
    return tuple(
        FilterUse(
            filters.numbers[k], taps[k], float(shares[k]), insight.lambda_maps[k].copy(), insight.code_maps[k].copy()
        )
        for k in np.argsort(-shares, kind="stable")[:count]
    )


def _halved(maps: Tensor) -> Tensor:
    """Local means of (K, 2 rows, 2 columns), centred on the pixels of the measured matrix."""
    taps = maps.new_tensor([0.25, 0.5, 0.25])
    top, left = (size // 2 % 2 for size in maps.shape[1:])
    padded = functional.pad(maps[:, None], (1, 1, 1, 1), mode="circular")[..., top:, left:]
    return functional.conv2d(padded, torch.outer(taps, taps)[None, None], stride=2)[:, 0]
