"""The energy Λ-net: Λ depends on the data only through the local energies of a guide image g and of what it leaves.

1. aₖ = dₖᵀ(g − x_low), in units of that filter's noise, along and across the smooth phase.
2. Eₖ is aₖ², averaged over each measured voxel's codes, and smoothed by a Gaussian that grows with the filter.
   Where the guide has left more than noise in the data, that energy is added: see `left_behind.py`.
3. log Λₖ = b − c·f(Eₖ) + a small correction, with f(E) = log(1 + 4√E), and Λ is capped.

The correction sees the energies of the other filters, but never a response's sign.
So Λ can say where a filter is needed, and not what its code should be.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..mri.fourier import squared
from ..solver.families import Families
from ..solver.problem import Problem, coarse
from .base import LambdaNet
from .guide import Guide
from .left_behind import excess
from .traits import TRAITS, Traits

# At the optimum no response to the removed part exceeds Λ where the code is zero. This bound on Λ, in noise
# levels, thus limits what any guide, however wrong, can make the solver remove.
CEILING = 3.0
FEATURES, HIDDEN = 7, 8
ENERGY_FLOOR = 1e-4
# One slice, a short bump and a long bump.
_PROFILES = (
    (0, 0, 0, 1, 0, 0, 0),
    (0, 0, 0.6, 1, 0.6, 0, 0),
    (0.3, 0.65, 0.9, 1, 0.9, 0.65, 0.3),
)
_TYPICAL_FEATURES = (1.2, 1.2, 1.0, 1.2, 1.2, 1.2, 3.0)
_HEAD_SIZES = HIDDEN * FEATURES, HIDDEN, HIDDEN, FEATURES, 1


class Head(NamedTuple):
    """A small network for each (filter, part, family): log Λ = offset + direct·f + output·relu(inner f + bias)."""

    inner: Tensor
    bias: Tensor
    output: Tensor
    direct: Tensor
    offset: Tensor


class EnergyNet(LambdaNet):
    parts = 2
    solves_slabs = True
    profiles: Tensor

    def __init__(self, width: int, levels: int) -> None:
        super().__init__()
        self.guide = Guide(width, levels, across=True)
        self.register_buffer("profiles", torch.tensor(_PROFILES))
        self.log_stiffness = nn.Parameter(torch.tensor(0.1).log())
        # One role for each part of a lone slice, and for each part of each family.
        self.roles = nn.Parameter(0.5 * torch.randn(2, 1 + len(_PROFILES), 32))
        self.from_traits, self.to_head = nn.Linear(TRAITS, 32, bias=False), nn.Linear(32, sum(_HEAD_SIZES), bias=False)
        start = [0.4 * torch.randn(HIDDEN * FEATURES), torch.zeros(HIDDEN), 0.03 * torch.randn(HIDDEN)]
        self.shared_head = nn.Parameter(torch.cat([*start, -torch.eye(FEATURES)[0], torch.tensor([-0.3])]))

    def families(self, depth: int) -> Families | None:
        return Families(self.profiles, depth) if depth > 1 else None

    def stiffness(self) -> Tensor:
        return self.log_stiffness.exp()

    def forward(self, problem: Problem) -> Tensor:
        return self.from_guide(problem, self.guide(problem.measurement))

    def from_guide(self, problem: Problem, guide: Tensor) -> Tensor:
        """Λ (batch, F · K, y/2, x/2, 2). Inside, the axes are (K, part, F, y, batch, x)."""
        traits, level = Traits.of(problem.synthesis.dictionary), problem.measurement.coarse_level.transpose(0, 1)
        noise = noise_gains(problem).permute(2, 1, 0)[:, None, :, None, :, None] * level
        pixels = problem.pixels_per_code[: len(noise), None, None, None, None, None]
        scale = pixels / noise.square()
        energy = _energies(problem, problem.synthesis.responses(guide - problem.low)) * scale
        if problem.left_behind:
            # Training would learn to hide the guide's errors from this term.
            with torch.set_grad_enabled(torch.is_grad_enabled() and not self.training):
                left = _energies(problem, problem.synthesis.adjoint(left_in_data(problem, guide))) * scale
                planes = left.transpose(3, 4)
                left = excess(planes.flatten(0, 3)).reshape(planes.shape).transpose(3, 4)
            energy = energy + problem.left_behind * left
        near, far = (_smoothed(energy, taps) for taps in traits.gaussians())
        own = felt(near)
        features = torch.broadcast_tensors(
            own,
            felt(far),
            own.flip(1),
            felt(torch.tensordot(traits.likeness, near, 1)),
            felt(near.mean(0)),
            own.mean(2, keepdim=True),
            brightness(problem, guide).transpose(0, 1),
        )
        stacked = torch.stack(features, 3).flatten(4).flatten(0, 2)
        head = Head(*(weights.flatten(0, 2) for weights in self.head(traits, problem.families is not None)))
        hidden = torch.baddbmm(head.bias[..., None], head.inner, stacked).relu_()
        logarithm = head.offset[..., None] + head.direct[:, None] @ stacked + head.output[:, None] @ hidden
        maps = noise * logarithm.view(own.shape).clamp(-20, math.log(CEILING)).exp()
        return maps.permute(4, 2, 0, 3, 5, 1).flatten(1, 2)

    def head(self, traits: Traits, is_slab: bool) -> Head:
        """Each has the axes (K, part, F, ...). One network makes them all from the filters' traits."""
        roles = self.roles[:, 1:] if is_slab else self.roles[:, :1]
        weights = self.shared_head + 0.15 * self.to_head(
            torch.tanh(self.from_traits(traits.numbers)[:, None, None] + roles)
        )
        inner, bias, output, direct, offset = weights.split(_HEAD_SIZES, -1)
        inner, typical = inner.unflatten(-1, (HIDDEN, FEATURES)), weights.new_tensor(_TYPICAL_FEATURES)
        return Head(inner, bias - inner @ typical, output, direct, offset - (direct @ typical)[..., None])


def left_in_data(problem: Problem, guide: Tensor) -> Tensor:
    """AᴴW(y − Ag) on the band."""
    return problem.measurement.residual(problem.measurement.band(guide))


def noise_gains(problem: Problem) -> Tensor:
    """(batch, F, K): the noise in each response to the data, where the level is 1."""
    gains, families, partitions = problem.gains, problem.families, problem.measurement.operator.partitions
    gains = gains[:, None].expand(len(problem.low_band), 1 if families is None else len(families), -1)
    if families is None or partitions is None:
        return gains
    return gains * families.gains(partitions.correlation())[..., None]


def brightness(problem: Problem, guide: Tensor) -> Tensor:
    """f of the guide's own energy (batch, y/2, x/2), over a wider area. Tissue has faint texture, and air has none."""
    energy = coarse(squared(guide)) / problem.measurement.coarse_level.square()
    return felt(functional.avg_pool2d(energy, 3, 1, 1, count_include_pad=False))


def felt(energy: Tensor) -> Tensor:
    """f(E) = log(1 + 4√E)."""
    return _Felt.apply(energy)


class _Felt(torch.autograd.Function):
    """Takes half the passes over memory that the composed operations take."""

    @staticmethod
    def forward(context: Any, energy: Tensor) -> Tensor:
        root = (energy + ENERGY_FLOOR).sqrt_()
        context.save_for_backward(root)
        return root.mul(4).add_(1).log_()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Tensor:
        (root,) = context.saved_tensors
        return gradients[0] / (2 * root).add_(0.5).mul_(root)


def _energies(problem: Problem, responses: Tensor) -> Tensor:
    """The mean of a² over each block of 2×2 pixels. On an odd grid, the last blocks count as padded with zeros."""
    responses = torch.view_as_real(problem.at_codes(responses))
    if responses.shape[2] % 2 or responses.shape[3] % 2:
        responses = functional.pad(responses, (0, 0, 0, responses.shape[3] % 2, 0, responses.shape[2] % 2))
    # The axes become (batch, the 4 pixels of a block, K, part, y, x).
    blocks = responses.unflatten(3, (-1, 2)).unflatten(2, (-1, 2)).permute(0, 3, 5, 1, 6, 2, 4).flatten(1, 2)
    if problem.families is None:
        energies = _MeanSquare.apply(blocks[:, None])
    else:
        matrix = problem.families.matrix.transpose(0, 1).flatten(0, 1)
        spread = matrix @ blocks.reshape(-1, problem.families.depth, blocks[0].numel())
        energies = _MeanSquare.apply(spread.view(len(blocks), -1, *blocks.shape[1:]))
    return energies.permute(2, 3, 1, 4, 0, 5).contiguous()


class _MeanSquare(torch.autograd.Function):
    """Over axis 2, which has 4 entries, without a copy of the largest tensor of all."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        context.save_for_backward(values)
        a, b, c, d = values.unbind(2)
        return a.square().addcmul_(b, b).addcmul_(c, c).addcmul_(d, d).div_(4)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Tensor:
        return context.saved_tensors[0] * (gradients[0].contiguous() / 2).unsqueeze(2)


def _smoothed(energy: Tensor, taps: Tensor) -> Tensor:
    """Each filter's maps, convolved circularly with its own `taps` (K, taps) along y and x."""

    def circulant(size: int) -> Tensor:
        places = torch.arange(size, device=taps.device)
        offsets = (torch.arange(taps.shape[1], device=taps.device) - taps.shape[1] // 2) % size
        return taps.new_zeros(len(taps), size).index_add_(1, offsets, taps)[:, (places[:, None] - places) % size]

    along_x = (energy.flatten(1, 4) @ circulant(energy.shape[5])).view(energy.shape)
    return (circulant(energy.shape[3])[:, None, None] @ along_x.flatten(4)).view(energy.shape)
