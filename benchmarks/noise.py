"""Accuracy and speed of the noise estimate on simulated scans, as a Markdown table.

    python benchmarks/noise.py FOLDER_OF_REFERENCE_IMAGES

Three slices of each volume are resized to 320², given a smooth phase, cut to a matrix and given noise.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from cdl_lambda.core.mri.fourier import crop, fft
from cdl_lambda.core.noise.estimate import estimate_noise
from cdl_lambda.training.images import ImageSet
from cdl_lambda.training.simulation import noise_level, white_noise, with_phase

VARIANCES = (10, 0.3, 0.05, 0.005)


def references(folder: Path, rng: np.random.Generator) -> Tensor:
    slices = [volume[int(at * volume.count)] for volume in ImageSet.open(folder).volumes for at in (0.35, 0.5, 0.7)]
    images = [torch.tensor(np.abs(image), dtype=torch.float32)[None, None] for image in slices]
    return torch.stack([with_phase(torch.nn.functional.interpolate(i, 320, mode="bicubic")[0, 0], rng) for i in images])


def cases(images: Tensor, rng: np.random.Generator) -> dict[str, dict[str, Tensor]]:
    kspace, lines = crop(fft(images), (160, 160)), torch.arange(160)[:, None]
    ky, kx = torch.meshgrid(*[torch.arange(-80, 80) / 160] * 2, indexing="ij")
    radius = torch.hypot(ky, kx)
    same_matrix = {
        "160², white": {},
        "Partial Fourier 5/8": {"mask": ky > -0.125},
        "Elliptical": {"mask": radius < 0.5},
        "Centre averaged 4 times": {"mask": torch.where(ky.abs() < 0.2, 4, 1)},
        "Every third line and centre": {"mask": (lines % 3 == 0) | (ky.abs() < 0.08)},
        "Random points, 40%": {"mask": torch.from_numpy(rng.random((160, 160)) < 0.4) | (radius < 0.06)},
        "Level ±20% along x": {"profile": 1 + 0.4 * kx},
        "Hamming filter": {"envelope": (0.54 + 0.46 * (2 * np.pi * ky).cos()) * (0.54 + 0.46 * (2 * np.pi * kx).cos())},
    }
    return {name: {"clean": kspace, **case} for name, case in same_matrix.items()} | {
        "80², white": {"clean": crop(kspace, (80, 80))},
        "80², no background": {"clean": crop(fft(crop(images, (160, 160))), (80, 80))},
    }


def cell(case: dict[str, Tensor], variance: float, rng: np.random.Generator, seconds: list[float]) -> str:
    """Mean ± standard deviation of the level's error in percent, and how many slices were found not to be white."""
    flat = torch.ones(case["clean"].shape[1:])
    mask, profile, envelope = (case.get(key, flat).float() for key in ("mask", "profile", "envelope"))
    errors, shaped = [], 0
    for clean in case["clean"]:
        noise = fft(profile * white_noise(tuple(flat.shape), rng)) / mask.clamp_min(1).sqrt()
        data = (mask > 0) * envelope * (clean / noise_level(clean, variance) + noise)
        started = time.thread_time()
        found = estimate_noise(data[None], mask[None])
        seconds.append(time.thread_time() - started)
        filtered = flat if found.envelope is None else found.envelope[0]
        ratio = (found.level / profile).log().mean() + (filtered / envelope)[envelope > 0.15].log().mean()
        errors.append(100 * float(ratio.expm1()))
        shaped += found.level.numel() > 1 or found.envelope is not None
    return f"{np.mean(errors):+.1f} ± {np.std(errors):.1f}" + (f" ({shaped})" if shaped else "")


def main() -> None:
    rng = np.random.default_rng(0)
    images, seconds = references(Path(sys.argv[1]), rng), []
    print("| Scan |", " | ".join(f"σ² = {variance}" for variance in VARIANCES), "|\n" + "|---" * 5 + "|")
    for name, case in cases(images, rng).items():
        print(f"| {name} |", " | ".join(cell(case, variance, rng, seconds) for variance in VARIANCES), "|")
    print(f"\n{len(images)} slices; median CPU time {1000 * np.median(seconds):.0f} ms per slice")


if __name__ == "__main__":
    main()
