"""The ℓ1 penalties and their proximal maps.

Codes are pairs of reals (..., 2). Λ is (..., 1), or for `Separate` also (..., 2).
"""

from typing import Any, Protocol

import torch
from torch import Tensor


class Shrinkage(Protocol):
    def __call__(self, codes: Tensor, threshold: Tensor) -> Tensor: ...

    def penalty(self, codes: Tensor, weights: Tensor) -> Tensor: ...


class Separate:
    """Λ |Re s| + Λ |Im s|, as in the paper."""

    def __call__(self, codes: Tensor, threshold: Tensor) -> Tensor:
        return _SoftThreshold.apply(codes, threshold.expand_as(codes))

    def penalty(self, codes: Tensor, weights: Tensor) -> Tensor:
        return (weights * codes.abs()).flatten(1).sum(1)


class Modulus:
    """Λ |s|, which does not depend on the phase."""

    def __call__(self, codes: Tensor, threshold: Tensor) -> Tensor:
        squared = (codes[..., :1].square() + codes[..., 1:].square()).clamp_min(1e-20)
        return codes * torch.relu(1 - threshold * squared.rsqrt())

    def penalty(self, codes: Tensor, weights: Tensor) -> Tensor:
        return (weights * torch.linalg.vector_norm(codes, dim=-1, keepdim=True)).flatten(1).sum(1)


class _SoftThreshold(torch.autograd.Function):
    """Keeps one tensor for the backward pass, where the composed operations keep three."""

    @staticmethod
    def forward(context: Any, values: Tensor, threshold: Tensor) -> Tensor:
        result = values.abs().sub_(threshold).relu_().copysign_(values)
        context.save_for_backward(result)
        return result

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        sign = context.saved_tensors[0].sign()
        signed = gradients[0] * sign
        return sign.mul_(signed), signed.neg_()
