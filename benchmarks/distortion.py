"""The CPU time of finding the field and of correcting with it, beside that of the default reconstruction.

    python benchmarks/distortion.py

The pair is a drawn head in a field of the third order. Each time is the least of several runs, after a first one.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets import chain
from cdl_lambda.gadgets.distortion.correcting import undistort
from cdl_lambda.gadgets.distortion.mapping import map_field
from cdl_lambda.gadgets.distortion.measuring import measure_field
from cdl_lambda.gadgets.distortion.pairing import pair_up
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.writers.field_map import write_field_map

MATRICES = ((96, 80, 16), (120, 100, 40), (128, 128, 1))
DWELL_US, ECHO_SHIFT_US, NOISE, RUNS = 50, 200, 0.1, 3


def quiet(sentence: str) -> None:
    pass


def scan(matrix: tuple[int, int, int], echo_shift_us: float, seed: int) -> np.ndarray:
    z, y, x = np.meshgrid(*(2 * (np.arange(size) - size // 2) / size for size in matrix[::-1]), indexing="ij")
    head = ((x / 0.75) ** 2 + (y / 0.8) ** 2 + (z / 1.2) ** 2 < 1) * (
        1 + 0.3 * np.sign(np.sin(14 * x) * np.sin(11 * y))
    )
    hertz = 1500 * (x * y - 0.8 * y**2 + 0.5 * x**3 + 0.4 * z * x)
    lines = []
    for sample in np.arange(matrix[0]) - matrix[0] // 2:
        turns = sample * x / 2 + 1e-6 * hertz * (sample * DWELL_US + echo_shift_us)
        lines.append((head * np.exp(-2j * np.pi * turns)).sum(-1) / matrix[0] ** 0.5)
    shifted = np.fft.ifftshift(np.stack(lines, -1), (0, 1))
    kspace = np.fft.fftshift(np.fft.fft2(shifted, axes=(0, 1), norm="ortho"), (0, 1))
    return (kspace + NOISE * np.random.default_rng(seed).normal(size=(*kspace.shape, 2)) @ [1, 1j]).astype(np.complex64)


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(1 + RUNS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def measure(matrix: tuple[int, int, int], folder: Path) -> str:
    files, saved = [folder / "unshifted.npy", folder / "shifted.npy"], folder / "magnet.yaml"
    for seed, file in enumerate(files):
        np.save(file, scan(matrix, seed * ECHO_SHIFT_US, seed))
    stated = {"input.axes": "zyx", "input.field_of_view": "240,200,120", "input.dwell_us": DWELL_US, "workers": 1}
    plain, stored = load_settings(None, stated), load_settings(None, stated | {"field_map": str(saved)})
    paired = load_settings(None, stated | {"input.join": "shifted", "input.echo_shift_us": ECHO_SHIFT_US})

    halves = list(read_scan(files, paired.input, quiet).items)
    finding = cpu_seconds(lambda: list(measure_field(pair_up(halves, paired, quiet), paired, quiet)))
    write_field_map(saved, list(chain.prepare(read_scan(files, paired.input, quiet), paired, quiet)), overwrite=True)

    default = cpu_seconds(lambda: list(chain.reconstruct(read_scan(files[0], plain.input, quiet), plain, quiet)))
    slabs = list(chain.prepare(read_scan(files[0], plain.input, quiet), plain, quiet))
    images, move = list(chain.last_stage(plain).images(slabs)), undistort(stored, quiet)
    correcting = cpu_seconds(lambda: [list(move(slab, iter(images))) for slab in map_field(slabs, stored, quiet)])
    shares = (f"{seconds:.3f} s ({seconds / default:.1%})" for seconds in (correcting, finding))
    return f"| {'×'.join(map(str, matrix))} | {default:.2f} s | {' | '.join(shares)} |"


if __name__ == "__main__":
    print("| Matrix | Default reconstruction | Correcting | Finding the field |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for each in MATRICES:
            print(measure(each, Path(scratch)), flush=True)
