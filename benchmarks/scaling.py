"""Time and peak memory of the whole chain, from an ISMRMRD file to a .npy file, at 1× and 10× the slices.

    python benchmarks/scaling.py [--slices 16] [--matrix 128] [--presets zero-filled default]

Each run has a process of its own, warmed up on a small scan. Needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

MB = 1e6


def write_scan(path: Path, slices: int, matrix: int) -> None:
    from raw_files import phantom_kspace, write_clean

    write_clean(path, phantom_kspace(slices, matrix, matrix, noise=0.2))


def measure(warm_up: Path, source: Path, preset: str) -> tuple[float, float, float]:
    """Seconds, peak memory in MB, and the size of the images in MB."""
    from cdl_lambda.config.loader import load_settings
    from cdl_lambda.gadgets.replay import replay

    settings, target = load_settings(preset), source.with_suffix(".npy")
    replay(warm_up, target, settings, overwrite=True)
    started = time.perf_counter()
    replay(source, target, settings, overwrite=True)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / MB, target.stat().st_size / MB


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--slices", type=int, default=16)
    parser.add_argument("--matrix", type=int, default=128)
    parser.add_argument("--presets", nargs="+", default=["zero-filled", "default"])
    options = parser.parse_args()
    counts = (options.slices, 10 * options.slices)
    with tempfile.TemporaryDirectory() as folder:
        scans = {count: Path(folder, f"{count}.h5") for count in (2, *counts)}
        for count, path in scans.items():
            in_new_process(write_scan, path, count, options.matrix)
        print("| Preset | Slices | Time (s) | ms per slice | Peak memory (MB) | Raw file (MB) | Images (MB) |")
        print("|---|---|---|---|---|---|---|")
        for preset in options.presets:
            for count in counts:
                seconds, peak, images = in_new_process(measure, scans[2], scans[count], preset)
                sizes = f"{peak:.0f} | {scans[count].stat().st_size / MB:.0f} | {images:.0f}"
                print(f"| {preset} | {count} | {seconds:.2f} | {1000 * seconds / count:.0f} | {sizes} |", flush=True)


if __name__ == "__main__":
    main()
