"""Muon (Jordan et al. 2024): momentum whose singular values are all set to about 1.

torch's own takes only matrices and computes in bfloat16, which most CPUs emulate slowly.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_WEIGHT_DECAY = 0.02


class Muon(torch.optim.Optimizer):
    """For convolution weights."""

    def __init__(self, parameters: Iterable[Any], lr: float, half_precision: bool = False) -> None:
        super().__init__(parameters, {"lr": lr})
        self._half_precision = half_precision

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                average = self.state[weight].setdefault("average", torch.zeros_like(weight))
                average.lerp_(weight.grad, 1 - _MOMENTUM)
                direction = weight.grad.lerp(average, _MOMENTUM).flatten(1)
                update = _orthogonalise(direction.bfloat16() if self._half_precision else direction)
                weight.mul_(1 - group["lr"] * _WEIGHT_DECAY).sub_(update.view(weight.shape), alpha=group["lr"])


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Five Newton–Schulz steps, with the coefficients of Muon's authors."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalise(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix
