"""The guided Λ-net: one U-Net pass for a guide image g, then a pointwise head that all filters share.

For each filter and pixel the head sees two responses, in units of that filter's noise: to the guide's detail,
a = dₖᵀ(g − x_low), and to what the guide leaves of the data, e = dₖᵀAᴴW(y − Ag).
Λ = |e| would make the solver leave about the same residual as the guide. The head learns how to depart from that.
"""

import torch
from torch import Tensor, nn

from ..solver.problem import Problem
from .base import LambdaNet
from .guide import Guide

HIDDEN = 8
# At the optimum no response to the removed part exceeds Λ. This bound on Λ, in noise levels, thus limits what
# any guide, however wrong, can make the solver remove.
CEILING = 2.5
FLOOR = 1e-3
_TYPICAL_FEATURES = (2.0, 2.0, 1.2, 0.0, 2.6)


class GuidedNet(LambdaNet):
    def __init__(self, width: int, levels: int, parts: int) -> None:
        super().__init__()
        self.guide = Guide(width, levels)
        self.parts = parts
        self.pointwise = nn.Linear(5, HIDDEN, bias=False)
        self.per_filter = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, parts * HIDDEN))
        self.output = nn.Linear(HIDDEN, 3)
        self.output.weight.data *= 0.1
        self.output.bias.data.zero_()

    def forward(self, problem: Problem) -> Tensor:
        measurement, synthesis = problem.measurement, problem.synthesis
        guide = self.guide(measurement)
        noise = (problem.gains[..., None, None] * measurement.level[:, None]).unsqueeze(-1)
        detail = torch.view_as_real(synthesis.responses(guide - problem.low)) / noise
        rest = torch.view_as_real(synthesis.adjoint(measurement.residual(measurement.band(guide)))) / noise
        return noise * self.head(detail, rest, self.filter_bias(problem))

    def filter_bias(self, problem: Problem) -> Tensor:
        """(batch, K, parts, HIDDEN), from what can be said of a filter without its place in the dictionary."""
        power = problem.synthesis.power.detach()
        spread = power.mean((1, 2)).square() / power.square().mean((1, 2)).clamp_min(1e-12)
        count = torch.full_like(spread, len(power) / 32)
        reach = problem.synthesis.dictionary.reach().detach().clamp_max(12) / 3
        traits = torch.broadcast_tensors(problem.gains.detach().square(), 4 * spread, count, reach)
        logarithms = torch.stack(traits, -1).clamp(0.02, 4).log()
        centring = self.pointwise.weight @ logarithms.new_tensor(_TYPICAL_FEATURES)
        return self.per_filter(logarithms).unflatten(-1, (self.parts, HIDDEN)) - centring

    def head(self, detail: Tensor, rest: Tensor, bias: Tensor) -> Tensor:
        agreement, detail, rest = detail * rest, detail.square(), rest.square()
        if self.parts == 1:
            agreement, detail, rest = (values.sum(-1, keepdim=True) for values in (agreement, detail, rest))
        size, rest = (detail + 1e-4).sqrt(), (rest + 1e-4).sqrt()
        typical = (detail.mean(1, keepdim=True) + 1e-4).sqrt()
        damping = 1 / (1 + 0.25 * rest)
        features = torch.broadcast_tensors(
            3 / (1 + size),
            3 / (1 + typical),
            3 * size / (size + typical),
            agreement / (size + 0.1) * damping,
            3 * damping,
        )
        # Features on the first axis make both layers one wide matrix product each.
        stacked = torch.stack(features)
        hidden = (self.pointwise.weight @ stacked.flatten(1)).view(HIDDEN, *size.shape)
        hidden = (hidden + bias.movedim(-1, 0)[:, :, :, None, None]).relu_()
        outputs = torch.addmm(self.output.bias[:, None], self.output.weight, hidden.flatten(1))
        share, offset, pull = outputs.view(3, *size.shape)
        departure = share * rest + offset - 0.2 * pull * agreement / (rest + 0.1)
        return (rest + 0.1 * departure).clamp(FLOOR, CEILING)
