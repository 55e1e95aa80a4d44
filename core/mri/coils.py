"""Several receive coils: prewhitening, sensitivities and combination.

With a noise covariance A Aᴴ, the whitened coil images A⁺ y are c · m plus white noise. The sensitivities c have unit
length at each pixel, and m is the image that the model reconstructs.
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from .coverage import full_centre, is_undersampled, radii
from .fourier import ifft

# A coil whose noise the others explain up to this share of its variance is a copy of them.
DEPENDENT = 1e-5
CALIBRATION_REACH = 16
LEAST_CALIBRATION_REACH = 2
REFINEMENTS = 2


def data_covariance(kspace: Tensor, mask: Tensor) -> Tensor:
    """The noise covariance of k-space (batch, coils, ky, kx) with mask (ky, kx), from its outer third."""
    measured = mask > 0
    radius = torch.from_numpy(radii(mask.shape))
    outer = measured & (radius >= radius[measured].quantile(2 / 3))
    samples = (kspace[..., outer] * mask[outer].sqrt()).transpose(0, 1).flatten(1).to(torch.complex128)
    return shrunk(samples @ samples.mH / samples.shape[1], samples.shape[1])


def shrunk(covariance: Tensor, sample_count: int) -> Tensor:
    """Without the correlations, if there were too few samples to measure them."""
    return covariance if sample_count >= 10 * len(covariance) else covariance.diag().diag()


def colouring(covariance: Tensor) -> Tensor:
    """The Cholesky factor A (coils, rank), with no column for a coil that is dead or a copy of others."""
    rest, columns = covariance.to(torch.complex128), []
    variances = covariance.diag().real
    for coil, variance in enumerate(variances):
        if rest[coil, coil].real > DEPENDENT * variance + DEPENDENT**2 * variances.max():
            columns.append(rest[:, coil] / rest[coil, coil].real.sqrt())
            rest = rest - torch.outer(columns[-1], columns[-1].conj())
    return torch.stack(columns, 1) if columns else torch.eye(len(covariance), dtype=torch.complex128)


def mix(matrix: Tensor, coils: Tensor) -> Tensor:
    """Apply a matrix to the coil axis of (..., coils, y, x)."""
    return (matrix.to(coils.dtype) @ coils.flatten(-2)).unflatten(-1, coils.shape[-2:])


def calibration_window(mask: Tensor) -> Tensor:
    """A Hann window (ky, kx) over the centre of k-space, from which the sensitivities are estimated."""
    measured = (mask > 0).numpy()
    reach = (CALIBRATION_REACH, CALIBRATION_REACH)
    if is_undersampled(measured):
        reach = full_centre(measured, CALIBRATION_REACH)
        if any(r < min(LEAST_CALIBRATION_REACH, (n - 1) // 2) for r, n in zip(reach, mask.shape, strict=True)):
            raise ValueError(
                "the scan has several coils and is undersampled, but lacks the "
                f"{2 * LEAST_CALIBRATION_REACH + 1} or more adjacent central lines that calibrate the coils"
            )
    rows, columns = (
        torch.cos(torch.pi / 2 * ((torch.arange(n) - n // 2) / (r + 1)).clamp(-1, 1)) ** 2
        for r, n in zip(reach, mask.shape, strict=True)
    )
    return torch.outer(rows, columns)


def sensitivities(kspace: Tensor, window: Tensor) -> Tensor:
    """Unit vectors (coils, y, x) for whitened k-space (coils, ky, kx). They include the object's smooth phase.

    Low-resolution coil images are normalised. Local averaging then bridges the places where those pass through zero.
    """
    coarse = ifft(kspace * window)
    maps = _unit(coarse)
    for _ in range(REFINEMENTS):
        maps = _unit(_blurred(coarse * combine(coarse, maps).conj()))
    return maps


def combine(images: Tensor, maps: Tensor) -> Tensor:
    return (maps.conj() * images).sum(-3)


def enlarged(maps: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Sensitivities on the finer grid `shape`. Lengths are interpolated apart, or turning phase would shrink them."""
    lengths = _length(maps)
    for axis in (-2, -1):
        size, fine = maps.shape[axis], shape[axis]
        position = ((torch.arange(fine) - fine // 2) * size / fine + size // 2).clamp(0, size - 1)
        below, above, share = position.floor().long(), position.ceil().long(), position.frac()
        share = share[:, None] if axis == -2 else share
        maps, lengths = (
            (1 - share) * part.index_select(axis, below) + share * part.index_select(axis, above)
            for part in (maps, lengths)
        )
    return lengths * _unit(maps)


def root_sum_of_squares(images: Tensor) -> Tensor:
    """The root-sum-of-squares of (coils, y, x), with the phase of the coils' strongest combination."""
    if len(images) == 1:
        return images[0]
    samples = images.flatten(1)
    gram = samples @ samples.mH
    strongest = torch.linalg.eigh(gram.to(torch.complex128)).eigenvectors[:, -1]
    # An eigenvector's own phase is arbitrary: tie it to the first coil that takes a real part in it.
    anchor = strongest[strongest.abs() > 0.3 * strongest.abs().max()][0]
    virtual = mix((strongest * anchor.conj()).conj()[None], images)[0]
    return torch.polar(_length(images), virtual.angle())


def _length(images: Tensor) -> Tensor:
    return (images.real**2 + images.imag**2).sum(0).sqrt()


def _unit(images: Tensor) -> Tensor:
    return images / _length(images).clamp_min(1e-18)


def _blurred(images: Tensor) -> Tensor:
    return torch.complex(*avg_pool2d(pad(torch.stack([images.real, images.imag]), (1, 1, 1, 1), "circular"), 3, 1))
