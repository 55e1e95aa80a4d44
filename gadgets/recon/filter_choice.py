"""The filters that a slab is reconstructed with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from ...core.solver.dictionary import Dictionary
from ...core.solver.needed_filters import needed_filters, signal_spectrum
from .planes import Planes


@dataclass(frozen=True)
class Filters:
    dictionary: Dictionary
    numbers: tuple[int, ...]  # of each filter, in the dictionary that the settings name

    @classmethod
    def all_of(cls, dictionary: Dictionary) -> "Filters":
        return cls(dictionary, tuple(range(len(dictionary))))

    @cached_property
    def taps(self) -> np.ndarray:
        return self.dictionary.filters.cpu().numpy()

    def kept_for(self, slabs: Sequence[Planes], count: int) -> "Filters":
        """The `count` that these slabs need most. A count of 0 keeps all."""
        if not 0 < count < len(self.dictionary):
            return self
        signal = torch.stack([signal_spectrum(slab.kspace, slab.mask, slab.noise) for slab in slabs]).mean(0)
        kept = needed_filters(self.dictionary, signal, count)
        return Filters(self.dictionary.subset(kept), tuple(self.numbers[index] for index in kept))
