"""What filling the gaps of k-space gains, in simulated slices and volumes, with one coil and with four.

    python benchmarks/gaps.py VOLUMES [--model default] [--set KEY=VALUE ...]

VOLUMES is a folder of NIfTI volumes. Each figure is the mean fall in the error of the magnitude below zero-filling's.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

import cdl_lambda
from cdl_lambda.cli.options import parse_assignments
from cdl_lambda.config.assets import load_model, write_model
from cdl_lambda.core.mri.fourier import crop, fft
from cdl_lambda.training.evaluation.slabs import Slab, simulated_slabs
from cdl_lambda.training.evaluation.tables import markdown
from cdl_lambda.training.simulation import smooth_field, white_noise

DEPTH, SIZE, THICKNESS = 24, 64, 1.5
NOISE_LEVEL = 0.5  # of a peak of 10
_SLICES = slice(4, None, 8)


def slabs_in(folder: Path) -> list[Slab]:
    slabs = simulated_slabs(folder, print, (THICKNESS,), (DEPTH, SIZE))
    return [_within_the_field(slab) for slab in slabs if slab.group == f"{THICKNESS:g} mm"]


def _within_the_field(slab: Slab) -> Slab:
    """Faded to an ellipse. An object that overflows the field wraps, which one set of coil maps cannot describe."""
    axis = np.linspace(-1, 1, 2 * SIZE, dtype=np.float32)
    window = ((0.95 - np.hypot(axis, axis[:, None])) / 0.1).clip(0, 1)
    return replace(slab, truth=slab.truth * window, inside=slab.inside & (window == 1))


def masks() -> Iterator[tuple[str, int, np.ndarray]]:
    """A name, the number of coils, and a mask (kz or 1, ky, 1)."""
    rng = np.random.default_rng(0)
    z, y = (np.arange(DEPTH) / DEPTH - 0.5)[:, None, None], (np.arange(SIZE) / SIZE - 0.5)[None, :, None]
    line, radius = np.arange(SIZE)[None, :, None], np.hypot(z, y)

    def at_random(distance: np.ndarray, share: float) -> np.ndarray:
        chance = 1 / (1 + (distance / 0.15) ** 2)
        return (distance < 0.09) | (rng.random(distance.shape) < share * chance / chance.mean())

    yield "Slices, half the lines at random", 1, at_random(abs(y), 0.5)
    yield "Slices, every second line", 4, (line % 2 == 0) | (abs(y) < 0.1)
    yield "Slices, every fourth line", 4, (line % 4 == 0) | (abs(y) < 0.1)
    yield "Volume, 40% of ky–kz at random", 1, (points := at_random(radius, 0.4))
    yield "Volume, 40% of ky–kz at random", 4, points
    yield "Volume, half the lines at random", 1, at_random(abs(y), 0.5) & (z < 1)
    yield "Volume, elliptical", 1, radius <= 0.5
    yield "Volume, partial Fourier 0.7 along kz", 1, (z > -0.2) & (y < 1)


def measured(slab: Slab, coils: int, mask: np.ndarray) -> np.ndarray:
    """K-space (coils, kz or slices, ky, kx). The coils' root-sum-of-squares is 1."""
    rng, truth = np.random.default_rng(1), torch.from_numpy(slab.truth)
    first, last = (0.6 * smooth_field((2 * SIZE,) * 2, (4, 4), rng) for _ in range(2))
    image = torch.polar(truth, torch.lerp(first, last, torch.linspace(0, 1, DEPTH)[:, None, None]))
    axis = torch.linspace(-0.5, 0.5, 2 * SIZE)
    places = 0.9 * torch.exp(2j * torch.pi * (torch.arange(coils) + 0.3) / coils)
    maps = 1 / (axis + 1j * axis[:, None] - places[:, None, None, None])
    image = image * maps / maps.norm(dim=0)
    kspace = crop(fft(image[:, _SLICES]) if len(mask) == 1 else fft(image, (1, 2, 3)), (SIZE, SIZE)) / 2
    return (kspace + NOISE_LEVEL * white_noise(tuple(kspace.shape), rng)).numpy() * mask


def gain(slabs: list[Slab], coils: int, mask: np.ndarray, **settings: object) -> tuple[float, float]:
    """In dB, and the CPU seconds of the reconstructions."""
    part, axes = (_SLICES, "csyx") if len(mask) == 1 else (slice(None), "czyx")
    gains, seconds = [], 0.0
    for slab in slabs:
        kspace, started = measured(slab, coils, mask), time.process_time()
        result = cdl_lambda.reconstruct(kspace, axes=axes, clean=False, **settings)
        seconds += time.process_time() - started
        plain = cdl_lambda.reconstruct(kspace, axes=axes, clean=False, method="zero-filled")
        before, after = (np.square(abs(one.images) - slab.truth[part])[slab.inside[part]] for one in (plain, result))
        gains.append(10 * np.log10(before.mean() / after.mean()))
    return float(np.mean(gains)), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("volumes", type=Path)
    parser.add_argument("--model", default="default")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    chosen = parser.parse_args()
    slabs, rows = slabs_in(chosen.volumes), []
    with TemporaryDirectory() as folder:
        model, plain = load_model(chosen.model).value, Path(folder, "plain.safetensors")
        model.architecture = model.architecture.model_copy(update={"gap_rounds": 0})
        write_model(plain, model, {})
        gain(slabs[:1], 1, np.ones((1, 1, 1), bool), model=chosen.model)  # loads the solver
        for name, coils, mask in masks():
            (before, short), (after, long) = (
                gain(slabs, coils, mask, model=str(one), **parse_assignments(chosen.set))
                for one in (plain, chosen.model)
            )
            figures = {"Without rounds": f"{before:.2f} dB", "With rounds": f"{after:.2f} dB"}
            rows.append({"Sampling": name, "Coils": str(coils), **figures, "CPU time": f"{long / short:.1f}×"})
    print(markdown(rows))


if __name__ == "__main__":
    main()
