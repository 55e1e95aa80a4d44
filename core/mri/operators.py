"""Measurement operators A, from an image on a fine grid to the k-space samples of a smaller matrix.

Each starts by cutting the image's spectrum to the measured matrix. The solver works on that band and sees an
operator only through `sample`, `gather` and `bound`, so a new operator needs no change to it.
"""

import torch
from torch import Tensor, nn

from .column_weights import scale_columns
from .fourier import crop, fft, ifft, zero_pad
from .partitions import Partitions


class MaskedFourier(nn.Module):
    """A = S F for one coil. `weights` W (batch or 1, ky, kx) is 0 where nothing was measured.

    Where W also depends on kz, `partitions` applies it across the slices, and `weights` is its mean over kz.
    With a `trust` T (batch, 1, x) in each image column, of at most 1, the data term's weights are √T W √T.
    """

    def __init__(
        self, weights: Tensor, grid: tuple[int, int], partitions: Partitions | None = None, trust: Tensor | None = None
    ) -> None:
        super().__init__()
        self.partitions = partitions
        self.trust = trust
        self.weights = weights
        self.grid = grid
        self.matrix = (weights.shape[-2], weights.shape[-1])

    def forward(self, image: Tensor) -> Tensor:
        return self.sample(crop(fft(image), self.matrix))

    def adjoint(self, kspace: Tensor) -> Tensor:
        return ifft(zero_pad(self.gather(kspace), self.grid))

    def tensors(self) -> list[Tensor]:
        return [self.weights]

    def item(self, index: int) -> "MaskedFourier":
        """The operator of one batch item."""
        trust = None if self.trust is None or (self.trust[index] == 1).all() else self.trust[index, None]
        return MaskedFourier(self.weights[index % len(self.weights), None], self.grid, trust=trust)

    def sample(self, spectrum: Tensor) -> Tensor:
        """Band (batch, ky, kx) → measurement."""
        return spectrum * (self.weights > 0)

    def gather(self, kspace: Tensor) -> Tensor:
        """The adjoint of `sample`."""
        return kspace * (self.weights > 0)

    def weigh(self, kspace: Tensor) -> Tensor:
        if self.trust is None:
            return self._by_sample(kspace)
        root = self.trust.sqrt()
        return scale_columns(self._by_sample(scale_columns(kspace, root)), root)

    def trusted(self, kspace: Tensor) -> Tensor:
        """What was measured of `kspace`, with each image column times its trust."""
        kspace = self.partitions.measured().weigh(kspace) if self.partitions else kspace
        return kspace if self.trust is None else scale_columns(kspace, self.trust)

    def _by_sample(self, kspace: Tensor) -> Tensor:
        if self.partitions:
            return self.partitions.weigh(kspace)
        return kspace * (self.weights if kspace.ndim == 3 else self.weights[:, None])

    def normal(self, spectrum: Tensor) -> Tensor:
        """AᴴWA on the band."""
        return self.weigh(spectrum) if self.trust is None else self.gather(self.weigh(self.sample(spectrum)))

    def bound(self) -> Tensor:
        """A diagonal that is at least AᴴWA."""
        bound = self.partitions.largest() if self.partitions else self.weights
        return bound if self.trust is None else bound.amax(-1, keepdim=True) * (bound > 0)

    def density(self) -> Tensor:
        """The diagonal of AᴴWA: the variance that unit noise has in AᴴWy."""
        return self.weights

    def start(self, kspace: Tensor) -> Tensor:
        """The band of the first estimate x₀."""
        return self.gather(kspace)

    def start_noise(self) -> Tensor:
        """The standard deviation that unit noise has in x₀ at the measured size, broadcastable to (batch, y, x)."""
        variance = self.partitions.variance() if self.partitions else torch.where(self.weights > 0, 1 / self.weights, 0)
        return self._with_loud_columns(variance.mean((-2, -1), keepdim=True)).sqrt()

    def _with_loud_columns(self, variance: Tensor) -> Tensor:
        return variance if self.trust is None else variance / self.trust


class CoilFourier(MaskedFourier):
    """A = S F C for prewhitened coils, with sensitivities C (batch, coils, y, x) at the measured size."""

    _DAMPING = 0.005
    _CG_ITERATIONS = 24
    _NOISE_REPLICAS = 3

    def __init__(
        self,
        weights: Tensor,
        grid: tuple[int, int],
        sensitivities: Tensor,
        partitions: Partitions | None = None,
        trust: Tensor | None = None,
    ) -> None:
        super().__init__(weights, grid, partitions, trust)
        self.sensitivities = sensitivities

    def tensors(self) -> list[Tensor]:
        return [self.weights, self.sensitivities]

    def item(self, index: int) -> "CoilFourier":
        own = super().item(index)
        return CoilFourier(own.weights, self.grid, self.sensitivities[index, None], trust=own.trust)

    def sample(self, spectrum: Tensor) -> Tensor:
        return fft(self.sensitivities * ifft(spectrum)[:, None]) * (self.weights > 0)[:, None]

    def gather(self, kspace: Tensor) -> Tensor:
        return fft((self.sensitivities.conj() * ifft(kspace * (self.weights > 0)[:, None])).sum(1))

    def normal(self, spectrum: Tensor) -> Tensor:
        return self.gather(self.weigh(self.sample(spectrum)))

    def bound(self) -> Tensor:
        coverage = self.sensitivities.abs().square().sum(1).amax((-2, -1), keepdim=True)
        return (coverage * super().bound().amax((-2, -1), keepdim=True)).expand(-1, *self.matrix)

    def density(self) -> Tensor:
        spread = fft(self.sensitivities).abs().square().sum(1)
        return ifft(fft(self.weights) * fft(spread).conj()).real.clamp_min(0) / self.weights[0].numel() ** 0.5

    def start(self, kspace: Tensor) -> Tensor:
        """Damped SENSE by conjugate gradients: Aᴴy is aliased, and its aliases would stay in x_low."""
        residual = direction = self.gather(self.weigh(kspace))
        estimate, energy = torch.zeros_like(residual), self._inner(residual, residual)
        negligible = 1e-12 * energy + torch.finfo(energy.dtype).tiny
        for _ in range(self._CG_ITERATIONS):
            mapped = self.normal(direction) + self._DAMPING * direction
            step = energy / (self._inner(direction, mapped) + negligible)
            estimate, residual = estimate + step * direction, residual - step * mapped
            previous, energy = energy, self._inner(residual, residual)
            direction = residual + energy / (previous + negligible) * direction
        return estimate

    def start_noise(self) -> Tensor:
        """The g-factor map, from seeded noise passed through `start`."""
        generator = torch.Generator().manual_seed(0)
        shape, dtype = (self._NOISE_REPLICAS, 1, *self.sensitivities.shape[1:]), self.sensitivities.dtype
        replicas = torch.randn(shape, dtype=dtype, generator=generator).to(self.weights.device)
        scale = torch.where(self.weights > 0, self.weights.rsqrt(), 0)[:, None]
        variance = torch.stack([ifft(self.start(noise * scale)).abs().square() for noise in replicas]).mean(0)
        smooth = nn.functional.avg_pool2d(variance[:, None], 7, 1, 3, count_include_pad=False)[:, 0]
        return self._with_loud_columns(smooth).sqrt().clamp_min(0.1)

    def _inner(self, left: Tensor, right: Tensor) -> Tensor:
        """For each slice, or for each slab whose slices the weights couple."""
        products, depth = (left.conj() * right).real.sum((-2, -1)), self.partitions.depth if self.partitions else 1
        return products.view(-1, depth).sum(1).repeat_interleave(depth)[:, None, None]
