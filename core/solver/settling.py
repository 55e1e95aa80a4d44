"""Whether FISTA has come far enough. A few iterations fall short where a bright object changes sharply."""

import torch
from torch import Tensor
from torch.nn import functional

from ..mri.fourier import crop, ifft, squared
from .problem import Measurement

_REDUCTIONS = 2, 4, 8  # of the matrix. Low frequencies are the last to converge, and stand out only on their own
_WINDOW = 8  # the mean of noise over so many pixels squared has an error of an eighth
_MOST_POWER = 1.8


@torch.no_grad()
def is_settled(measurement: Measurement, residual: Tensor) -> bool:
    """Whether AᴴW(y − Ax), given on the band, is nowhere much more than the noise alone would make it."""
    rows, columns = measurement.operator.matrix
    for size in [(rows // factor, columns // factor) for factor in _REDUCTIONS]:
        if min(size) < _WINDOW:
            break
        density = crop(measurement.operator.density(), size).mean((1, 2), keepdim=True)
        variance = density * functional.adaptive_avg_pool2d(measurement.coarse_level, size).square()
        power = squared(ifft(crop(residual, size))) / variance
        if functional.avg_pool2d(power, _WINDOW, 2).max() > _MOST_POWER:
            return False
    return True
