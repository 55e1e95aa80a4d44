"""Whether Λ maps the anatomy and not the noise, and whether the codes are sparse."""

from typing import Any, NamedTuple

import numpy as np
import torch

from ...core.model import CdlLambda
from ...core.mri.fourier import ifft
from ...core.solver.dictionary import Dictionary
from ...core.solver.lattice import PIXELS_PER_CODE, smooth_filters
from .cases import UPSAMPLE
from .in_vivo import head_mask


class Sparsity(NamedTuple):
    repeatability: float  # the correlation in the head between the Λ-maps of two measurements, each less its mean
    non_zero: float  # the share of the codes that exist: a filter on the coarse lattice has a quarter as many


@torch.inference_mode()
def sparsity(model: CdlLambda, dictionary: Dictionary, iterations: int, repeats: np.ndarray) -> Sparsity:
    """The mean over the slices of a scan that was measured twice, (2, slices, ky, kx)."""
    pairs, figures = torch.from_numpy(repeats).transpose(0, 1), []
    heads = head_mask(ifft(pairs.sum(1)).numpy()).repeat(UPSAMPLE, 1).repeat(UPSAMPLE, 2)
    coarse = smooth_filters(dictionary, model.architecture.coarse_share).float().mean()
    existing = float(1 - coarse + coarse / PIXELS_PER_CODE)
    options: dict[str, Any] = {"upsample": UPSAMPLE, "strength": 1, "iterations": iterations, "noise": None}
    options["effort"] = model.architecture.effort(iterations)  # as in a reconstruction
    for pair, head in zip(pairs, heads, strict=True):
        results = list(model.slices(pair, torch.ones(pair.shape[1:]), dictionary, None, True, False, **options))
        maps, codes = (torch.cat([getattr(one, name) for one in results]) for name in ("lambda_maps", "codes"))
        inside = maps[..., 0].numpy()[..., head]
        correlation = np.corrcoef((inside - inside.mean(2, keepdims=True)).reshape(2, -1))[0, 1]
        figures.append((correlation, float((torch.view_as_real(codes) != 0).float().mean()) / existing))
    return Sparsity(*np.mean(figures, 0).tolist())
