"""Reference slices, and the scans that are simulated from them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...config.errors import InputError
from ..images import PEAK, ImageSet
from ..metrics import object_mask
from ..resampling import TARGET_SIZE, whole
from ..simulation import simulate_scan

UPSAMPLE = 2
_LEAST_OBJECT = 0.02  # of the pixels

# Centred k-space of one coil (slabs, kz, ky, kx) → complex images (slabs · kz, 2 ky, 2 kx). It is not told the noise.
Method = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Case:
    name: str
    truth: np.ndarray  # (y, x), with a peak of 10
    seed: int

    def scan(self, noise_variance: float) -> np.ndarray:
        """The central quarter of k-space (1, 1, ky, kx). The seed fixes the phase and the noise's pattern."""
        rows, columns = (size // UPSAMPLE for size in self.truth.shape)
        return simulate_scan(self.truth[None], (rows, columns), noise_variance, self.seed)[None]


def load_cases(
    path: Path, report: Callable[[str], None], slices: int = 1, size: int = TARGET_SIZE, seed: int = 0
) -> list[Case]:
    """`slices` evenly spaced slices of each volume at or below `path`, padded to a square and resized."""
    cases: list[Case] = []
    volumes = ImageSet.open(path).volumes
    for number, volume in enumerate(volumes):
        name = (volume.path.relative_to(path) if path.is_dir() else Path(path.name)).as_posix()
        if view := sum(earlier.path == volume.path for earlier in volumes[max(number - 2, 0) : number]):
            name += f" view {view + 1}"
        for index in sorted({(2 * part + 1) * volume.count // (2 * slices) for part in range(slices)}):
            truth = whole(volume[index], size).numpy()
            truth = truth if np.iscomplexobj(truth) else truth.clip(0)
            truth = truth * np.float32(PEAK / (np.abs(truth).max() or 1))
            if object_mask(np.abs(truth)).mean() < _LEAST_OBJECT:
                report(f"{name}: slice {index} is nearly empty, and is left out")
            else:
                cases.append(Case(f"{name}[{index}]", truth, seed * 1_000_000 + len(cases)))
    if not cases:
        raise InputError(f"the slices chosen from {path} are all nearly empty")
    return cases
