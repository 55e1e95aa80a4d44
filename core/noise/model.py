"""What CDL-Λ knows about the noise in a measurement."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Noise:
    """Noise in k-space is `envelope · fft(level · white) / sqrt(mask)`, with E|white|² = 1.

    level: (batch, y, x) at the measured size, or broadcastable to it, or one number. Positive, in k-space's unit.
    envelope: (batch, ky, kx) or broadcastable. The filter that the console applied to signal and noise alike:
        positive, smooth, and about 1 in the centre. None if there was none.
    """

    level: Tensor
    envelope: Tensor | None = None

    def __post_init__(self) -> None:
        for name in ("level", "envelope"):
            if (value := getattr(self, name)) is not None and not isinstance(value, Tensor):
                object.__setattr__(self, name, torch.as_tensor(value, dtype=torch.float64))
