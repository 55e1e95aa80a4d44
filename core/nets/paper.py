"""The paper's three Λ-nets: Λ = t · softplus(U-Net(·)), times the noise level."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..solver.problem import Problem
from ..threads import spread
from .base import LambdaNet
from .unet import UNet

_INPUT_SCALE = 0.2  # brings a low-field image, in units of its noise, to about 1
_PIXELS_PER_PASS = 2**17  # bounds V3's memory, whatever K is


class _PaperNet(LambdaNet):
    def __init__(self, unet: UNet) -> None:
        super().__init__()
        self.unet = unet
        self.log_scale = nn.Parameter(torch.zeros(()))

    def forward(self, problem: Problem) -> Tensor:
        return self._maps(problem, self.logits(problem))

    def _maps(self, problem: Problem, logits: Tensor) -> Tensor:
        scale = self.log_scale.exp() * problem.measurement.level[:, None]
        return (scale * nn.functional.softplus(logits)).unsqueeze(-1)

    def logits(self, problem: Problem) -> Tensor:
        raise NotImplementedError


class _FixedSizeNet(_PaperNet):
    def check(self, filter_count: int) -> None:
        if filter_count != self.unet.last.out_channels:
            raise ValueError(
                f"this {type(self).__name__} model takes only dictionaries of {self.unet.last.out_channels} filters, "
                f"not {filter_count}; V3 and guided models take any"
            )


class V1(_FixedSizeNet):
    """x₀ → K maps. It never sees the dictionary, so it is right only for the one it was trained with."""

    def __init__(self, filters: int, width: int, levels: int) -> None:
        super().__init__(UNet(2, filters, width, levels))

    def logits(self, problem: Problem) -> Tensor:
        return self.unet(_channels(problem.measurement.start))


class V2(_FixedSizeNet):
    """Dᵀx₀ → K maps. It depends on the order of the filters."""

    def __init__(self, filters: int, width: int, levels: int) -> None:
        super().__init__(UNet(2 * filters, filters, width, levels))

    def logits(self, problem: Problem) -> Tensor:
        return self.unet(_channels(_responses(problem)).flatten(1, 2))


class V3(_PaperNet):
    """dₖᵀx₀ → Λₖ, with one U-Net for all filters: any K, kernel size and order."""

    def __init__(self, width: int, levels: int) -> None:
        super().__init__(UNet(2, 1, width, levels))

    def predict_in_parallel(self, problem: Problem) -> Tensor:
        return self._maps(problem, self.logits(problem, spread))

    def logits(self, problem: Problem, apply: Callable = map) -> Tensor:
        responses = _responses(problem)
        passes = responses.flatten(0, 1).split(max(_PIXELS_PER_PASS // responses[0, 0].numel(), 1))
        return torch.cat([*apply(lambda some: self.unet(_channels(some)), passes)]).reshape(responses.shape)


def _responses(problem: Problem) -> Tensor:
    return problem.synthesis.adjoint(problem.measurement.start_band)


def _channels(images: Tensor) -> Tensor:
    return _INPUT_SCALE * torch.view_as_real(images).movedim(-1, -3)
