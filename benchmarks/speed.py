"""The table of docs/reference/speed.md, in one run. Use an idle Linux machine.

    python benchmarks/speed.py [--old PYTHON] [--rows stack volume ...]

PYTHON is that of an environment with an earlier release. BART and BM4D are timed where they are installed.
The scans are simulated from the head of `cdl-lambda demo`, since the solver's work depends on what it is shown.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import torch
from plain_method import plain_seconds
from scipy import ndimage
from timed_recon import Cost, measure, median_seconds

from cdl_lambda.cli.demo import sample_head
from cdl_lambda.core.mri.fourier import crop, fft, ifft, zero_pad
from cdl_lambda.core.threads import usable_cores
from cdl_lambda.training.evaluation.block_matching import denoised_magnitude, has_bm4d
from cdl_lambda.training.evaluation.total_variation import has_bart, write_cfl
from cdl_lambda.training.simulation import noise_level, white_noise, with_phase

NOISE_VARIANCE = 0.2
STACK, VOLUME, DEEP_VOLUME, LARGE_SLICE = (16, 160, 160), (40, 100, 120), (400, 100, 120), (1, 1024, 1024)
Shape = tuple[int, int, int]
Row = tuple[str, list[str], str]  # the work, a cell for each release, and the other methods


def head_kspace(shape: Shape, is_volume: bool) -> np.ndarray:
    """Adjacent slices (z, ky, kx) or their 3D k-space. The head gets smaller towards both ends, as a real one does."""
    head, (depth, rows, columns) = sample_head(), shape
    slices, grid = [], np.array([2 * rows, 2 * columns])
    for z in (np.arange(depth) - depth // 2) / depth:
        steps = head.shape / grid / np.sqrt(1 - 3 * z**2)
        image = ndimage.affine_transform(head, np.diag(steps), (head.shape - steps * grid) / 2, tuple(grid), order=1)
        slices.append(crop(fft(with_phase(torch.from_numpy(image).float(), np.random.default_rng(0))), (rows, columns)))
    kspace = fft(torch.stack(slices), (0,)) if is_volume else torch.stack(slices)
    return (kspace + noise_level(kspace, NOISE_VARIANCE) * white_noise(shape, np.random.default_rng(1))).numpy()


class Table:
    def __init__(self, pythons: list[str], folder: Path, shrink: int) -> None:
        self.pythons, self.folder, self.shrink = pythons, folder, shrink

    def compile_kernels(self) -> None:
        """So that the compiler's memory does not count as a reconstruction's."""
        self._costs(head_kspace((4, 16, 16), is_volume=True), "default", "zyx")

    def stack(self) -> Iterator[Row]:
        kspace = self._scan(STACK)
        others = {"BART": self._bart_seconds(kspace[len(kspace) // 2])} if has_bart() else {}
        for preset in ("default", "fast"):
            seconds = [cost.seconds / len(kspace) for cost in self._costs(kspace, preset)]
            yield _timed(f"`{preset}`, per slice of a stack of {len(kspace)}, {_enlarged(kspace)}", seconds, others)

    def gaps(self) -> Iterator[Row]:
        kspace = self._scan((1, *STACK[1:]))
        ky = np.arange(kspace.shape[1]) / kspace.shape[1] - 0.5
        chance = (1 + 1e6 * (abs(ky) < 0.045)) / (1 + (ky / 0.11) ** 2)
        half = np.isin(ky, np.random.default_rng(0).choice(ky, len(ky) // 2, False, chance / chance.sum()))
        for name, mask in ("all", True), ("half", half[:, None]):
            seconds = [cost.seconds for cost in self._costs(kspace * mask, "default")]
            yield _timed(f"`default`, one slice with {name} its lines, {_enlarged(kspace)}", seconds, {})

    def paper(self) -> Iterator[Row]:
        kspace = self._scan((1, *STACK[1:]))
        seconds = [cost.seconds for cost in self._costs(kspace, "paper")]
        yield _timed(f"`paper`, one slice, {_enlarged(kspace)}", seconds, {"Plain torch": plain_seconds(kspace[0])})

    def volume(self) -> Iterator[Row]:
        kspace = self._scan(VOLUME, is_volume=True)
        costs, others = self._costs(kspace, "default", "zyx"), {}
        if has_bm4d():
            magnitude = ifft(torch.from_numpy(kspace), (0, 1, 2)).abs().numpy()
            deviation = float(noise_level(torch.from_numpy(kspace), NOISE_VARIANCE)) / 2**0.5
            others["BM4D"] = median_seconds(partial(denoised_magnitude, magnitude, deviation))
        yield _timed(f"`default`, a volume of {_size(kspace)}", [cost.seconds for cost in costs], others)
        yield "Peak memory, that volume", _peaks(costs), ""
        kspace[: round(0.3 * len(kspace))] = 0
        seconds = [cost.seconds for cost in self._costs(kspace, "default", "zyx")]
        yield _timed("That volume with partial Fourier of 0.7 along kz", seconds, {})

    def command(self) -> Iterator[Row]:
        np.save(self.folder / "scan.npy", self._scan((4, 128, 128)))
        words = [
            "-m",
            "cdl_lambda.cli",
            "recon",
            "scan.npy",
            "--set=input.axes=syx",
            "-o",
            "scan.nii.gz",
            "--overwrite",
        ]
        run = partial(subprocess.run, cwd=self.folder, check=True, capture_output=True)
        seconds = [median_seconds(partial(run, [python, *words])) for python in self.pythons]
        alone = median_seconds(partial(run, [sys.executable, "-c", "import torch"]))
        yield _timed("A whole `recon` command, for 4 slices of 128²", seconds, {"Importing torch alone": alone})

    def deep(self) -> Iterator[Row]:
        kspace = self._scan(DEEP_VOLUME, is_volume=True)
        costs = self._costs(kspace, "default", "zyx", releases=1)
        held = _gigabytes(5 * kspace.nbytes)  # each sample becomes four pixels
        yield f"Peak memory, {_size(kspace)}, whose raw data and images take {held}", _peaks(costs), ""

    def large(self) -> Iterator[Row]:
        kspace = self._scan(LARGE_SLICE)
        yield f"Peak memory, one slice, {_enlarged(kspace)}", _peaks(self._costs(kspace, "default")), ""

    def refusal(self) -> Iterator[Row]:
        (self.folder / "foreign.mrd").write_text("This is no raw file.\n" * 100)
        np.lib.format.open_memmap(self.folder / "oversized.npy", "w+", np.complex64, (8192, 8192))  # stays sparse
        for name in ("missing.mrd", "foreign.mrd", "oversized.npy"):
            seconds = [median_seconds(partial(self._refuse, python, name)) for python in self.pythons]
            yield _timed(f"Refusing a file that is {Path(name).stem}, as a whole command", seconds, {})

    def _scan(self, shape: Shape, is_volume: bool = False) -> np.ndarray:
        depth, rows, columns = (-(-size // self.shrink) for size in shape)
        return head_kspace((depth, rows, columns), is_volume)

    def _costs(self, kspace: np.ndarray, preset: str, axes: str = "syx", releases: int | None = None) -> list[Cost]:
        np.save(source := self.folder / "scan.npy", kspace)
        return [measure(source, preset, {"input.axes": axes}, python) for python in self.pythons[:releases]]

    def _bart_seconds(self, kspace: np.ndarray) -> float:
        padded = zero_pad(torch.from_numpy(kspace), (2 * kspace.shape[0], 2 * kspace.shape[1]))
        write_cfl(self.folder / "kspace", padded)
        write_cfl(self.folder / "coil", torch.ones_like(padded))
        command = ["bart", "pics", "-i100", "-R", "T:3:0:0.1", "kspace", "coil", "image"]
        return median_seconds(partial(subprocess.run, command, cwd=self.folder, check=True, capture_output=True))

    def _refuse(self, python: str, name: str) -> None:
        command = [python, "-m", "cdl_lambda.cli", "recon", name, "-o", "refused.npy"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        if done.returncode != 1 or "error: " not in done.stderr or name not in done.stderr:
            raise RuntimeError(f"{python} did not refuse {name}: {done.stderr.strip()[-300:]}")


ROWS: dict[str, Callable[[Table], Iterator[Row]]] = {
    name: getattr(Table, name) for name in ("stack", "gaps", "paper", "volume", "deep", "large", "command", "refusal")
}


def _timed(work: str, seconds: list[float], others: Mapping[str, float]) -> Row:
    def beside(value: float) -> str:
        return f"{value:.3g} s ({value / seconds[0]:.1f}×)"

    cells = [f"{seconds[0]:.3g} s", *map(beside, seconds[1:])]
    return work, cells, ", ".join(f"{name}: {beside(value)}" for name, value in others.items())


def _peaks(costs: list[Cost]) -> list[str]:
    return [_gigabytes(cost.peak_bytes) for cost in costs]


def _gigabytes(count: int) -> str:
    return f"{count / 1e9:.2f} GB"


def _size(kspace: np.ndarray) -> str:
    return "×".join(map(str, kspace.shape[::-1]))


def _enlarged(kspace: np.ndarray) -> str:
    return f"{kspace.shape[-1]}² → {2 * kspace.shape[-1]}²"


def release_of(python: str) -> str:
    command = [python, "-I", "-m", "cdl_lambda.cli", "--version"]  # without -I, a checkout's own version is found
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1]


def hardware() -> str:
    facts = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    name = next((value.strip() for key, _, value in facts if key.strip() == "model name"), os.uname().machine)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (
        f"Cores: {usable_cores()} of {name} ({torch.backends.cpu.get_cpu_capability()}). "
        f"Memory: {memory / 1e9:.0f} GB. Python {sys.version.split()[0]}, torch {torch.__version__}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--old", type=Path, metavar="PYTHON", help="the interpreter of an earlier release")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS), help="the rows to measure (all)")
    parser.add_argument("--shrink", type=int, choices=range(1, 7), default=1, help="divide all sizes, for a trial")
    options = parser.parse_args()
    if options.old and not options.old.is_file():
        parser.error(f"{options.old} does not exist")
    pythons = [sys.executable, *([str(options.old.absolute())] if options.old else [])]
    print(f"{hardware()} In brackets is how many times as long as the first column a time is.\n")
    print(f"| Work | {' | '.join(map(release_of, pythons))} | Other methods |\n|{'---|' * (len(pythons) + 2)}")
    with tempfile.TemporaryDirectory() as folder:
        table = Table(pythons, Path(folder), options.shrink)
        if set(options.rows) != {"refusal"}:
            table.compile_kernels()
        for name in options.rows:
            for work, cells, others in ROWS[name](table):
                print(f"| {' | '.join([work, *cells, *[''] * (len(pythons) - len(cells)), others])} |", flush=True)


if __name__ == "__main__":
    main()
