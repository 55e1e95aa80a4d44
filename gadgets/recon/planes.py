"""Turns a slice or slab into planes with white coils and known noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...config.errors import InputError
from ...core.mri import coils
from ...core.mri.coverage import is_undersampled
from ...core.mri.fourier import fft, ifft
from ...core.mri.partitions import noise_after_transform, symmetric_window
from ...core.noise.estimate import estimate_noise
from ...core.noise.model import Noise
from ..messages import KSpace, NoiseScan

# The level in the data over the noise scan's. Signal can raise it somewhat; beyond these the scan had another gain.
PLAUSIBLE_LEVELS = (2 / 3, 3.0)


class Sampling(NamedTuple):
    averages: Tensor  # (kz, rows, columns)
    noise: Noise  # of one readout


@dataclass(frozen=True)
class Planes:
    """The planes of a slab: (ky, kx) for each z, or (kz, ky) for each x if `across_readout`."""

    kspace: Tensor  # (planes, whitened coils, rows, columns)
    mask: Tensor  # (rows, columns), relative averages
    noise: Noise  # of one whitened coil, in every plane
    colouring: Tensor  # (coils, whitened coils): back to the original coils, in multiples of `unit`
    unit: float
    across_readout: bool
    level_from_scan: bool
    before_transform: Sampling | None  # if the averages vary along the axis that was transformed

    def __len__(self) -> int:
        return len(self.kspace)

    @cached_property
    def lacks_partitions(self) -> bool:
        return self.before_transform is not None and not self.before_transform.averages.flatten(1).any(1).all()

    @cached_property
    def has_holes_along_kz(self) -> bool:
        """Whether some partitions lack a sample that others have."""
        return self.before_transform is not None and bool(
            ((self.before_transform.averages == 0) & (self.mask > 0)).any()
        )

    @cached_property
    def for_calibration(self) -> Tensor:
        """The planes, from the partitions that have a mirror image. Partial Fourier would distort their phase."""
        if self.before_transform is None or not self.lacks_partitions:
            return self.kspace
        encoded = fft(self.kspace, (0,))
        window = symmetric_window(self.before_transform.averages.flatten(1).any(1), encoded.flatten(1).norm(dim=1))
        return ifft(encoded * window[:, None, None, None], (0,))

    @cached_property
    def calibration(self) -> Tensor | None:
        """The window that the sensitivities of several coils come from. A ValueError if the mask has none."""
        return coils.calibration_window(self.mask) if self.kspace.shape[1] > 1 else None

    @property
    def noise_level(self) -> float:
        """The root-mean-square noise of one coil after averaging, per complex sample, in the units of the data."""
        coil_variance = self.colouring.abs().square().sum(1).mean()
        return self.unit * float((self.noise.level.double().square().mean() * coil_variance).sqrt())


def normalised(kspace: KSpace) -> tuple[Tensor, float]:
    """The data with a peak of 1, so that no square overflows, and the unit that was divided out."""
    unit = max(float(np.abs(plane).max()) for coil in kspace.data for plane in coil) or 1.0
    return torch.from_numpy(np.asarray(kspace.data / unit, np.complex64)), unit


def transformed_planes(kspace: KSpace, across_readout: bool = False) -> tuple[Tensor, float]:
    """The normalised data as (planes, coils, rows, columns), and their unit. It takes one copy of the slab."""
    data, unit = normalised(kspace)
    data = data.permute(3, 0, 1, 2) if across_readout else data.transpose(0, 1)
    if len(data) > 1:
        for row in data.unbind(2):
            row.copy_(ifft(row, (0,)))
    return data, unit


def whiten(kspace: KSpace, report: Callable[[str], None]) -> Planes:
    """`split_into_planes`, for planes that are to be solved. It refuses those that cannot be."""
    try:
        planes = split_into_planes(kspace, report)
        _ = planes.calibration  # fails here, and not once in each plane
    except ValueError as error:
        raise InputError(f"{error}; the `zero-filled` preset shows the data as they are") from error
    return planes


def split_into_planes(kspace: KSpace, report: Callable[[str], None]) -> Planes:
    across_readout = is_undersampled(kspace.averages > 0, axes=(0,))
    averages = torch.from_numpy(np.require(kspace.averages, np.float32, ["C", "W"]))
    if across_readout:
        averages = averages.permute(2, 0, 1)
    mask, attenuation, gain = noise_after_transform(averages)
    data, unit = transformed_planes(kspace, across_readout)
    data = data.contiguous()

    def evened() -> Tensor:
        return data / attenuation if attenuation.min() < 1 else data

    scan = kspace.noise_scan if _is_usable(kspace.noise_scan, data.shape[1]) else None
    if scan is not None:
        covariance = coils.shrunk(torch.tensor(scan.covariance, dtype=torch.complex128), scan.sample_count)
        colouring = coils.colouring(covariance * (gain / unit) ** 2)
    elif data.shape[1] > 1:
        colouring = coils.colouring(coils.data_covariance(evened(), mask))
    else:
        colouring = torch.ones((1, 1), dtype=torch.complex128)
    whitening = torch.linalg.pinv(colouring)
    for plane in data:
        plane[: len(whitening)] = coils.mix(whitening, plane)
    data = data[:, : len(whitening)]

    noise = estimate = estimate_noise(evened().flatten(0, 1), mask[None])
    if scan is not None:
        noise = _with_scan_level(noise, scan.sample_count * data.shape[1], report)
    level_from_scan = noise is not estimate
    sampling = (
        None if (averages == averages[0]).all() else Sampling(averages, Noise(noise.level / gain, noise.envelope))
    )
    if attenuation.min() < 1:
        noise = Noise(noise.level, attenuation[None] * (1 if noise.envelope is None else noise.envelope))
    return Planes(data, mask, noise, colouring, unit, across_readout, level_from_scan, sampling)


def _is_usable(scan: NoiseScan | None, coil_count: int) -> bool:
    return scan is not None and scan.covariance.shape == (coil_count, coil_count) and bool(scan.covariance.any())


def _with_scan_level(noise: Noise, sample_count: int, report: Callable[[str], None]) -> Noise:
    """Whitening by a noise scan makes the level 1. The data still supply the profile and the filter."""
    level = float(noise.level.double().square().mean().sqrt())
    scan_error = 0.5 / sample_count**0.5
    if noise.envelope is not None or abs(np.log(level)) < 3 * scan_error:
        # The scan has not passed through the filter, or it agrees with the data, which have more samples.
        return noise
    if not PLAUSIBLE_LEVELS[0] <= level <= PLAUSIBLE_LEVELS[1]:
        report("The noise scan does not match the noise in the data: took the level from the data.")
        return noise
    return Noise(noise.level / level)
