"""How close a method comes to the reference that a scan was simulated from."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from ..images import PEAK
from ..metrics import blur, masked_scores, object_mask
from .cases import Case, Method

METRICS = {"mse": "MSE", "psnr": "PSNR (dB)", "ssim": "SSIM", "blur": "Blur"}
_CASES_AT_ONCE = 32  # enough for all cores


def image_scores(image: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Of the magnitudes, inside the object."""
    magnitude, reference = (np.abs(pixels).astype(float) for pixels in (image, truth))
    scores = masked_scores(torch.from_numpy(magnitude), torch.from_numpy(reference))
    inside = object_mask(reference)
    return {
        "mse": scores["mse"],
        "psnr": 10 * math.log10(PEAK**2 / scores["mse"]) if scores["mse"] else math.inf,
        "ssim": scores["ssim"],
        "blur": blur(magnitude, inside),
        "reference blur": blur(reference, inside),
    }


def reconstruct_cases(method: Method, cases: Sequence[Case], noise_variance: float) -> Iterator[np.ndarray]:
    for first in range(0, len(cases), _CASES_AT_ONCE):
        yield from method(np.concatenate([case.scan(noise_variance) for case in cases[first : first + _CASES_AT_ONCE]]))


def case_scores(method: Method, cases: Sequence[Case], noise_variance: float) -> list[dict[str, float]]:
    images = reconstruct_cases(method, cases, noise_variance)
    return [image_scores(image, case.truth) for image, case in zip(images, cases, strict=True)]


def mean_ssim(method: Method, cases: Sequence[Case], noise_variances: Sequence[float]) -> float:
    """What settings are chosen by, on validation images."""
    return float(np.mean([row["ssim"] for variance in noise_variances for row in case_scores(method, cases, variance)]))
