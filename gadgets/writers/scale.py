"""The one intensity scale of a series: its window, and its 16-bit values."""

from dataclasses import dataclass

import numpy as np

from ..messages import Image
from .series import display_white

BRIGHTEST = 32767  # some viewers read the sixteenth bit as a sign


@dataclass(frozen=True)
class Scale:
    white: float  # the magnitude at the top of the window
    step: float | None = None  # the magnitude of one 16-bit unit; None if the values stay float32

    @classmethod
    def of(cls, series: list[Image], is_16_bit: bool) -> "Scale":
        peak = max(float(np.abs(image.pixels).max()) for image in series)
        return cls(display_white(series), (peak / BRIGHTEST or 1.0) if is_16_bit else None)

    @property
    def window(self) -> tuple[float, float]:
        """Centre and width, in the units of `stored`."""
        width = self.white if self.step is None else max(round(self.white / self.step), 1)
        return width / 2, width

    def stored(self, image: Image) -> np.ndarray:
        magnitude = np.abs(image.pixels)
        if self.step is None:
            return magnitude.astype(np.float32)
        return np.rint(magnitude.astype(np.float64) / self.step).astype(np.uint16)
