"""Tuning filters by smooth changes only, so that the rims of wide filters do not fill with noise."""

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from ..core.solver.dictionary import Dictionary


class _SmoothChange(nn.Module):
    """Filters = start + window · blur(change). Window and blur grow with each filter's radius."""

    start: Tensor
    rows: Tensor
    columns: Tensor
    window: Tensor

    def __init__(self, dictionary: Dictionary) -> None:
        super().__init__()
        filters, radii = dictionary.filters.detach(), dictionary.radii().detach()[:, None, None]
        y, x = (torch.arange(size) - size // 2 for size in filters.shape[1:])
        self.register_buffer("start", filters, persistent=False)
        for name, axis in (("rows", y), ("columns", x)):
            blur = torch.exp(-0.5 * ((axis[:, None] - axis) / (0.2 * radii)).square().clamp_max(50))
            self.register_buffer(name, blur / blur.sum(2, keepdim=True).amax(1, keepdim=True), persistent=False)
        extent = (y[:, None] ** 2 + x**2).sqrt() / (2.5 * radii + 2)
        self.register_buffer("window", (1 - extent**4).clamp_min(0) ** 2 * 3 / radii, persistent=False)

    def forward(self, change: Tensor) -> Tensor:
        return self.start + self.window * (self.rows @ change @ self.columns)

    def right_inverse(self, filters: Tensor) -> Tensor:
        return torch.zeros_like(filters)


def tune_smoothly(dictionary: Dictionary) -> None:
    parametrize.register_parametrization(dictionary, "weight", _SmoothChange(dictionary))
