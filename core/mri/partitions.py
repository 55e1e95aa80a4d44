"""Weights that depend on kz, such as partial Fourier along the partitions, for data that are kept as slices."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .fourier import fft, ifft
from .phase import gaussian_blur, unit_phasor

_PROJECTIONS = 5  # each halves what is left to fill
_PHASE_SMOOTHING = 2.0  # measured pixels
_FILL_SMOOTHING = 0.7  # filling repeats the noise, which is all that there is at high frequencies in plane
_COHERENCE = 0.85, 0.96  # of the phase along z: below the first nothing is filled, and above the second all
_COHERENCE_OVER_DRAFT = 0.975, 0.99  # it takes more to beat a draft than to beat zeros


@dataclass(frozen=True)
class Partitions:
    """W (slabs, kz, ky, kx), centred, for `depth` adjacent slices of each slab.

    The slices may be a block of a deeper slab. The rest of that slab then counts as fitting its data.
    """

    weights: Tensor
    depth: int

    def weigh(self, planes: Tensor) -> Tensor:
        """F_zᴴ W F_z on (slabs · depth, ..., ky, kx). It is a convolution along z, so a block's place is immaterial."""
        slabs = planes.unflatten(0, (-1, self.depth))
        weights = torch.fft.ifftshift(self.weights, 1)
        spectrum = torch.fft.fft(slabs, weights.shape[1], 1) * (weights if planes.ndim == 3 else weights[:, :, None])
        return torch.fft.ifft(spectrum, dim=1)[:, : self.depth].flatten(0, 1)

    def measured(self) -> "Partitions":
        """With weights of 1, which keep what was measured and drop the rest."""
        return Partitions((self.weights > 0).to(self.weights), self.depth)

    def filled(self, planes: Tensor, draft: Tensor | None = None) -> Tensor:
        """A first estimate of whole partitions that are missing, from their mirror images and a smooth phase (POCS).

        The solver could not make up for a blurred x_low, because that is fixed before it starts.
        A `draft` that agrees with `planes` where they were measured holds for what the mirror images do not give.
        """
        measured = (self.weights > 0).flatten(2).any(2)
        (least, enough), draft = (_COHERENCE, planes) if draft is None else (_COHERENCE_OVER_DRAFT, draft)
        if measured.all():
            return draft
        slabs = planes.unflatten(0, (-1, self.depth))
        power = torch.fft.fftshift(torch.fft.fft(slabs, measured.shape[1], 1).abs().square().sum((2, 3)), 1)
        masks = measured, symmetric_window(measured, power)
        known, symmetric = (Partitions(mask[..., None, None].to(self.weights), self.depth) for mask in masks)
        image = start = ifft(planes)
        blurred = gaussian_blur(start, _PHASE_SMOOTHING)
        smooth = symmetric.weigh(blurred)
        phase = unit_phasor(smooth)
        for _ in range(_PROJECTIONS):
            image = (image * phase.conj()).real * phase
            image = start + image - known.weigh(image)
        # Where the phase turns from slice to slice, as where a slab wraps round, filling would double the error.
        coherence = (smooth.abs() / symmetric.weigh(blurred.abs()).abs().clamp_min(1e-20)).view(slabs.shape)
        coherence = torch.stack([coherence.roll(step, 1) for step in (-1, 0, 1)]).amin(0).flatten(0, 1)
        added = (image - ifft(draft)) * ((coherence - least) / (enough - least)).clamp(0, 1)
        added = gaussian_blur(added, _FILL_SMOOTHING)
        return draft + fft(added - known.weigh(added)) * (self.mean() > 0)

    def mean(self) -> Tensor:
        """Over kz, as (slabs · depth, ky, kx)."""
        return self._for_each_slice(self.weights.mean(1))

    def largest(self) -> Tensor:
        return self._for_each_slice(self.weights.amax(1))

    def variance(self) -> Tensor:
        """That of a slice's samples, for noise of variance 1/W. Missing partitions count as the others do.

        Their absence leaves less noise in all, but no less where the signal is.
        """
        measured = (self.weights > 0).flatten(2).any(2).sum(1)[:, None, None]
        return self._for_each_slice(torch.where(self.weights > 0, 1 / self.weights, 0).sum(1) / measured)

    def correlation(self) -> Tensor:
        """(slabs, depth, depth): the real part of the correlation that AᴴW gives the noise of two slices."""
        lags = torch.fft.ifft(torch.fft.ifftshift(self.weights.mean((2, 3)), 1)).real
        places = torch.arange(self.depth, device=lags.device)
        return lags[:, (places[:, None] - places).abs()] / lags[:, :1, None]

    def _for_each_slice(self, values: Tensor) -> Tensor:
        return values.repeat_interleave(self.depth, 0)


def symmetric_window(measured: Tensor, power: Tensor) -> Tensor:
    """A taper over the partitions (..., kz) that are measured on both sides of the peak of `power`.

    They give an undistorted phase.
    """
    places = torch.arange(measured.shape[-1], device=measured.device) - power.argmax(-1, keepdim=True)
    reach = torch.minimum((-places * measured).amax(-1, keepdim=True), (places * measured).amax(-1, keepdim=True))
    return (2 * (1 - places.abs() / (reach.clamp_min(1) + 1))).clamp(0, 1)


def noise_after_transform(averages: Tensor) -> tuple[Tensor, Tensor, float]:
    """Transforming axis 0 turns unit noise per readout into `gain · attenuation / sqrt(mask)`.

    Where an elliptical mask leaves fewer samples to transform, signal and noise are both weaker, as after a filter.
    """
    counts = (averages > 0).sum(0)
    measured = counts > 0
    if not measured.any():
        raise ValueError("no sample of k-space was measured")
    variance = torch.where(averages > 0, 1 / averages, 0).sum(0) / counts.clamp_min(1)
    typical = variance[measured].mean()
    mask = torch.where(measured, typical / variance, 0)
    attenuation = torch.where(measured, counts / counts.max(), 1).sqrt()
    return mask, attenuation, float(typical * counts.max() / len(averages)) ** 0.5
