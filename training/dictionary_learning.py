"""Online convolutional dictionary learning (Liu et al. 2018) with SPORCO, on high-passed patches."""

import itertools
from collections.abc import Callable
from typing import Annotated

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt
from scipy import ndimage
from sporco import fft as sporco_fft
from sporco.dictlrn.onlinecdl import OnlineConvBPDNDictLearn

from ..core.mri.fourier import fft, ifft
from ..core.solver.split import low_pass
from ..core.threads import one_thread
from .images import PEAK, ImageSet
from .resampling import patch

Progress = Callable[[int, int], None]  # of the steps that are done, and of all steps

_MARGIN = 8  # cut off after the high-pass, which wraps around


class DictionarySpec(BaseModel):
    """What to learn. The result depends on this and the images alone."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    filters: int = Field(default=32, ge=2, le=1024, description="K at the finest scale.")
    kernel: int = Field(default=9, ge=3, le=31)
    coarse: tuple[Annotated[int, Field(ge=2)], ...] = Field(
        default=(), max_length=3, description="K at twice, four times… the kernel size."
    )
    blobs: tuple[PositiveFloat, ...] = Field(
        default=(),
        description="Widths, in pixels, of Gaussians to add. Unlike learned filters, they pass a flat image.",
    )
    beta: PositiveFloat = Field(default=3.0, description="β of the high-pass.")
    sparsity: PositiveFloat = Field(default=2.0, description="λ, for images with a peak of 10.")
    patches: PositiveInt = 160
    patch_size: int = Field(default=64, ge=32)
    seed: int = Field(default=0, ge=0)

    @property
    def steps(self) -> int:
        return self.patches * (1 + len(self.coarse))


def learn_dictionary(spec: DictionarySpec, images: ImageSet, progress: Progress = lambda *_: None) -> np.ndarray:
    """Filters (K, ky, kx). Coarse ones are learned on shrunken images and enlarged; all are padded to one size."""
    done = itertools.count(1)

    def advance() -> None:
        progress(next(done), spec.steps)

    sporco_fft.pyfftw_threads = 1
    sporco_fft.pyfftw_planner_effort = "FFTW_ESTIMATE"  # measured plans differ from run to run, and so would the result
    with one_thread():
        scales = [
            _enlarge(_learn_scale(spec, count, level, images, advance), 2**level)
            for level, count in enumerate((spec.filters, *spec.coarse))
        ]
    size = scales[-1].shape[-1]
    margins = [(size // 2 - scale.shape[-1] // 2, (size - 1) // 2 - (scale.shape[-1] - 1) // 2) for scale in scales]
    learned = [np.pad(scale, ((0, 0), edge, edge)) for scale, edge in zip(scales, margins, strict=True)]
    lines = [np.exp(-0.5 * ((np.arange(size) - size // 2) / width) ** 2).astype(np.float32) for width in spec.blobs]
    return np.concatenate([*learned, *(np.outer(line, line).round(6)[None] for line in lines)])


def _learn_scale(
    spec: DictionarySpec, count: int, level: int, images: ImageSet, advance: Callable[[], None]
) -> np.ndarray:
    rng = np.random.default_rng([spec.seed, count, spec.kernel, level])
    # Smooth starting filters match the images' spectrum, so that none stays unused.
    start = ndimage.gaussian_filter(rng.standard_normal((spec.kernel, spec.kernel, count)), (1, 1, 0), mode="constant")
    sparsity = spec.sparsity / PEAK  # SPORCO's step sizes suit a peak of 1
    coding = {"MaxMainIter": 20, "rho": 50 * sparsity, "AutoRho": {"Enabled": False}, "RelaxParam": 1.8}
    step = 1.25 * count**0.5 / sparsity  # a filter's gradient grows with λ and with its share of the codes
    options = OnlineConvBPDNDictLearn.Options(
        {"eta_a": step, "eta_b": 20.0, "DataType": np.float32, "CBPDN": {**coding, "FastSolve": True}}
    )
    learner = OnlineConvBPDNDictLearn(start.astype(np.float32), sparsity, options, dimK=0)
    size = spec.patch_size + 2 * _MARGIN
    for _ in range(spec.patches):
        image = patch(np.abs(images.draw(rng)), size, rng, zoom=0.5**level, turn=True) / PEAK
        high = image - ifft(low_pass(fft(image), (size, size), torch.tensor(spec.beta))).real
        learner.solve(high[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].contiguous().numpy())
        advance()
    return np.moveaxis(learner.getdict().reshape(spec.kernel, spec.kernel, count), -1, 0)


def _enlarge(filters: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return filters
    padded = np.pad(filters, ((0, 0), (1, 1), (1, 1)))
    size = (padded.shape[-1] - 1) * factor + 1
    zoom = size / padded.shape[-1]
    return ndimage.zoom(padded, (1, zoom, zoom), order=3)[:, 1:-1, 1:-1] / factor
