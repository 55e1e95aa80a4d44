"""One k-space while it is being cleaned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.adaptation.halves import difference_of_halves
from ...core.cleaning.averages import summed
from ...core.cleaning.samples import Samples
from ..messages import KSpace
from ..sorting.oversampling import remove_oversampling

AXIS_NAMES = ("partition", "phase", "readout")


class Work:
    """Unless `change` is called, the result has the very arrays that came in."""

    def __init__(self, kspace: KSpace) -> None:
        self._kspace, self._is_changed = kspace, False
        self._mean: Samples | None = None
        self._difference: Samples | None = None
        given = [(one.data, one.averages) for one in kspace.repeats] or [(kspace.data, kspace.averages)]
        # With a peak near 1 no square overflows, and a power of two divides out exactly.
        exponent = np.frexp(max(float(abs(data).max()) for data, _ in given))[1]
        self._unit = np.float32(2.0 ** np.clip(exponent, -120, 120))
        self.parts = [
            Samples(np.ascontiguousarray(data / self._unit, np.complex64), np.asarray(weights, np.float32))
            for data, weights in given
        ]
        self.oversampling = self.parts[0].data.shape[-1] / kspace.data.shape[-1]
        self.findings = dict(kspace.findings)
        self.noise_scan, self.arrival = kspace.noise_scan, kspace.arrival
        self.is_shifted = kspace.in_pair == "shifted"

    @property
    def mean(self) -> Samples:
        self._mean = self._mean or summed(self.parts)
        return self._mean

    def change(self, parts: list[Samples]) -> None:
        self.parts, self._mean, self._is_changed = parts, None, True

    def move(self, motion: Callable[[Samples], Samples]) -> None:
        """Apply a shift or a change of grid to the mean, and to the difference of its halves."""
        self.change([motion(self.mean)])
        self._difference = self._difference and motion(self._difference)

    def find(self, cause: str, sentence: str) -> None:
        earlier = f"{self.findings[cause]} " if cause in self.findings else ""
        self.findings[cause] = f"{earlier}{sentence}."

    def sum_averages(self, keep_difference: bool = False) -> None:
        self._difference = difference_of_halves(self.parts) if keep_difference else None
        self.parts = [self.mean]

    def remove_oversampling(self) -> None:
        if self.oversampling != 1:
            narrow = Samples(*remove_oversampling(self.mean.data, self.mean.weights, self.oversampling))
            if wide := self._difference:
                self._difference = Samples(*remove_oversampling(wide.data, wide.weights, self.oversampling))
            self.parts, self._mean, self.oversampling = [narrow], None, 1.0

    def result(self) -> KSpace:
        kspace = replace(self._kspace, repeats=(), arrival=None, findings=self.findings)
        if self._difference:
            kspace = replace(kspace, difference=self._difference.data * (self._unit * self.mean.measured))
        if not self._is_changed:
            return kspace
        data = np.asarray(self.mean.data * self._unit, np.complex64)
        return replace(kspace, data=data, averages=self.mean.weights, noise_scan=self.noise_scan)
