"""Where k-space has gaps, the guide completes the first estimate, in rounds.

The guide is a denoiser, and takes an alias for anatomy. So each round puts the last guide's values where nothing was
measured, and runs the guide on that as on a full scan. It is told a noise level that falls towards the true one, so
the early rounds treat the aliases as noise. A loud column is a gap in the image, and is blended by its trust.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..mri.coverage import holes, is_undersampled
from ..mri.fourier import squared
from ..mri.gaps import alias_power
from ..solver.problem import Measurement

MOMENTUM = 0.7
_LEAST_ALIASES = 0.4  # in units of the noise's power. Weaker ones are not worth a round
_ROUNDS_PER_LOG = 4.0
_BUNCHING = 8.0  # aliases gather at edges, where they are this many times as strong as on average
_LOUDEST = 10.0
_AT_THE_RIM = [1.5, 1.5]  # what lacks at the rim, as in partial Fourier, blurs and does not alias
_LOUD_COLUMN, _COLUMN_ROUNDS = 0.25, 2  # a trust below this gets so many rounds


def has_gaps(measurement: Measurement) -> bool:
    """Whether more signal is missing than the noise would hide."""
    return _aliases(measurement) >= _LEAST_ALIASES


def noise_levels(measurement: Measurement, most: int) -> list[float]:
    """What the guide is told in each round, over the true level. Strong aliases need a high start and many rounds."""
    aliases, trust = _aliases(measurement), measurement.operator.trust
    if aliases < _LEAST_ALIASES:
        return [1.0] * min(_COLUMN_ROUNDS, most) if trust is not None and trust.min() < _LOUD_COLUMN else []
    if not _has_holes(measurement):
        return _AT_THE_RIM[: 1 if measurement.operator.partitions else most]  # a volume's second gains little
    count = min(math.ceil(_ROUNDS_PER_LOG * math.log(1 + aliases)), most)
    loudest = min(math.sqrt(1 + _BUNCHING * aliases), _LOUDEST, 1.0 + count)
    return [loudest ** (1 - number / count) for number in range(count)]


def rounds(guide: Callable[[Measurement], Tensor], measurement: Measurement, most: int) -> Iterator[Measurement]:
    """What the guide is given in each round, and at last the measurement with its completed first estimate."""
    operator, current, previous = measurement.operator, measurement, None
    for loudness in noise_levels(measurement, most):
        yield (given := replace(current, level=loudness * measurement.level))
        band = measurement.band(guide(given))
        point, previous = band if previous is None else band + MOMENTUM * (band - previous), band
        misfit = operator.trusted(measurement.kspace - operator.sample(point))
        draft = point + operator.gather(misfit)
        if operator.partitions and not _has_holes(measurement):  # a mirror image knows more than the guide does
            draft = operator.partitions.filled(operator.start(measurement.kspace), draft)
        current = replace(measurement, draft=draft)
    yield current


def _has_holes(measurement: Measurement) -> bool:
    """Whether whole lines lack between measured ones, or more than the few samples that cleaning leaves out."""
    measured = (_weights(measurement) > 0).cpu().numpy()
    return is_undersampled(measured, (-3, -2, -1)) or bool(holes(np.asarray(measured.any(-1))).any())


def _weights(measurement: Measurement) -> Tensor:
    """(batch, kz or 1, ky, kx)."""
    operator = measurement.operator
    return operator.partitions.weights if operator.partitions else operator.weights[:, None]


def _aliases(measurement: Measurement) -> float:
    """In units of the noise's power. That of a batch is its worst item's."""
    partitions, kspace, weights = measurement.operator.partitions, measurement.kspace.detach(), _weights(measurement)
    if (weights > 0).all():
        return 0.0
    slabs = kspace.reshape(-1, measurement.depth, kspace[0].numel() // weights[0, 0].numel(), *kspace.shape[-2:])
    if partitions:
        power = squared(torch.fft.fftshift(torch.fft.fft(slabs, weights.shape[1], 1), 1)) / measurement.depth
    else:
        power, weights = squared(slabs).mean(1, keepdim=True), weights[:: measurement.depth]
    signal = (power - 1 / weights[:, :, None].clamp_min(1e-6)).sum(2)
    each = zip(signal.cpu().numpy(), (weights > 0).expand_as(signal).cpu().numpy(), strict=True)
    return max(alias_power(*one) for one in each)
