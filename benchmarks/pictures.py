"""Draw the pictures of the README and the manual, into docs/pictures.

python benchmarks/pictures.py DATA [--only NAME...]

The brain is a FLAIR scan at 55 mT by Liu et al., Nature Communications 2021 (CC0), and the tubes are by Koolstra
et al., MAGMA 2021 (MIT). `dictionaries` needs the `train` extra.
Each `cdl-lambda` command is printed before it runs.
"""

import argparse
import math
import shlex
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cleaning_faults
import matplotlib
import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image as Picture
from scipy.io import loadmat

import cdl_lambda
from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import load_dictionary

PICTURES = Path(__file__).resolve().parents[1] / "docs/pictures"
FLAIR_ARRAY, FLAIR_MRD = "raw/brain-55mT/flair-two-repeats.mat", "raw/brain-55mT-flair.h5"
MARGE_PHANTOM = "raw/other-writers/marge-rare.mat"
SLICE = 2
# Left, right, bottom and top, as shares of the field of view.
WHOLE, HEAD, MIDDLE = (0.0, 1.0, 1.0, 0.0), (0.13, 0.87, 0.95, 0.09), (0.2, 0.68, 0.76, 0.28)

Window = tuple[float, float, float, float]


def in_vivo(data: Path, work: Path) -> Picture.Image:
    figure, (axes,) = sheet(1, 3, width=3.1, height=3.5)
    draw_scan_and_maps(figure, axes[:2], axes[2:], flair_slice(data))
    axes[2].set_title("Λ: bright where the filter is needed")
    return rendered(figure)


def maps(data: Path, work: Path) -> Picture.Image:
    figure, axes = sheet(2, 3, width=2.8, height=3.2)
    draw_scan_and_maps(figure, axes[:, 0], axes[:, 1:].ravel(), flair_slice(data))
    return rendered(figure)


def orientation(data: Path, work: Path) -> Picture.Image:
    command("inspect", data / FLAIR_MRD)
    figure, (axes,) = sheet(1, 2, width=4.4, height=4.9)
    for axis, name, flags in zip(axes, ("first", "upright"), ((), ("--set", "input.orientation=PLS")), strict=True):
        command("recon", data / FLAIR_MRD, "-o", work / f"{name}.png", *flags)
        axis.imshow(Picture.open(work / f"{name}.png"), cmap="gray")
        axis.set(title=" ".join(flags) or "Without an orientation", anchor="N")
    return rendered(figure)


def viewer(data: Path, work: Path) -> Picture.Image:
    command("recon", data / MARGE_PHANTOM, "-o", work / "scan.nii.gz", "--set", "input.orientation=xyz:IPL")
    (figure,) = nibabel.load(work / "scan.nii.gz").orthoview().figs
    figure.set_size_inches(9, 2.6)
    for place, axis in enumerate(figure.axes):
        axis.set_position((0.035 + place * 0.33, 0.1, 0.27, 0.8))
    return rendered(figure)


def faults(data: Path, work: Path) -> Picture.Image:
    """Above, a fault as the plain FFT shows it. Below, the same data through cleaning and CDL-Λ."""
    kspace = flair_slice(data)
    level, white = np.abs(kspace[:8]).std() * 2, white_of(zero_filled(kspace))

    def spoiled(fault: cleaning_faults.Fault) -> np.ndarray:
        return fault(kspace[None, None], level, np.random.default_rng(5), 0)[0, 0]

    cases = {
        "Spikes": spoiled(cleaning_faults.spikes),
        "A steady tone": spoiled(cleaning_faults.tone),
        "Bursts": spoiled(cleaning_faults.bursts),
        "An offset": spoiled(cleaning_faults.offset),
        "Odd and even lines": spoiled(cleaning_faults.odd_even),
    }
    figure, axes = sheet(2, len(cases), width=2.1, height=2.25)
    for (above, below), (name, faulty) in zip(axes.T, cases.items(), strict=True):
        draw(above, zero_filled(faulty), name, white, WHOLE)
        draw(below, reconstruct(faulty).images[0], "", white, WHOLE)
    label_rows(axes, ("Zero-filled", "Cleaned, then CDL-Λ"))
    return rendered(figure)


def misread(data: Path, work: Path) -> Picture.Image:
    """Good data that are read wrongly."""
    kspace = flair_slice(data)
    slices = loadmat(data / FLAIR_ARRAY)["ksp"][..., 0].T
    cases = {
        "Off centre": zero_filled(kspace, shift=(0, 0.5, 0)),
        "Partitions read as slices": zero_filled(np.fft.fft(slices, axis=0)[1] / 2),
        "Readout already transformed": zero_filled(np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, 1)), 1)),
        "An image read as k-space": zero_filled(reconstruct(kspace, config="zero-filled").images[0]),
    }
    figure, (axes,) = sheet(1, len(cases), width=2.5, height=2.8)
    for axis, (name, image) in zip(axes, cases.items(), strict=True):
        draw(axis, image, name, white_of(image), WHOLE)
    return rendered(figure)


def smoothness(data: Path, work: Path) -> Picture.Image:
    kspace = flair_slice(data)
    cases = {
        "--strength 2": {"strength": 2},
        "The default": {},
        "--strength 0.5": {"strength": 0.5},
        "--keep-noise 0.3": {"keep_noise": 0.3},
        "Zero-filled": {"config": "zero-filled", "upsample": 2},
    }
    white = white_of(zero_filled(kspace))
    figure, (axes,) = sheet(1, len(cases), width=2.1, height=2.4)
    for axis, (name, settings) in zip(axes, cases.items(), strict=True):
        draw(axis, reconstruct(kspace, **settings).images[0], name, white, MIDDLE)
    return rendered(figure)


def dictionaries(data: Path, work: Path) -> Picture.Image:
    site, random = work / "site.safetensors", work / "random.npy"
    command("learn-dictionary", "--data", data / "validation", "-o", site, "--filters", "16", "--set", "coarse=8")
    np.save(random, np.random.default_rng(0).normal(size=(24, 9, 9)))
    kspace, names = flair_slice(data), ("default", "k16-9", str(site), str(random))
    plain = zero_filled(kspace)
    figure, axes = sheet(3, len(names), width=2.4, height=2.6)
    for column, name in zip(axes.T, names, strict=True):
        image = reconstruct(kspace, dictionary=name).images[0]
        draw_filters(column[0], filters_of(name))
        column[0].set_title(Path(name).name)
        draw(column[1], image, "", white_of(plain))
        draw(column[2], plain - image, "", white_of(plain) / 3)
    label_rows(axes, ("Filters", "Image", "Removed part, 3 × brighter"))
    return rendered(figure)


def command(*words: str | Path) -> None:
    arguments = list(map(str, words))
    print("cdl-lambda", shlex.join(arguments), flush=True)
    if code := run(arguments):
        sys.exit(code)


def flair_slice(data: Path) -> np.ndarray:
    return loadmat(data / FLAIR_ARRAY)["ksp"][:, :, SLICE, 0].T


def reconstruct(kspace: np.ndarray, **settings: Any) -> "cdl_lambda.Result":
    stated = {"axes": "yx", "field_of_view": (250, 250, 10), "orientation": "PLS"}
    return cdl_lambda.reconstruct(kspace, **stated, **settings)


def zero_filled(kspace: np.ndarray, **settings: Any) -> np.ndarray:
    return reconstruct(kspace, config="zero-filled", upsample=2, **settings).images[0]


def filters_of(name: str) -> np.ndarray:
    return load_dictionary(name).value.filters.detach().numpy()


def white_of(image: np.ndarray) -> float:
    return float(np.percentile(np.abs(image), 99.5))


def tubes(data: Path, work: Path) -> Picture.Image:
    pair = [data / f"raw/tubes-50mT/{name}.mat" for name in ("unshifted", "shifted")]
    shifted = {"join": "shifted", "dwell_us": 50, "echo_shift_us": 49}
    results = cdl_lambda.reconstruct(pair[0], axes="xyz"), cdl_lambda.reconstruct(pair, axes="xyz", **shifted)
    planes = [np.abs(result.images[5:8]).mean(0).T for result in results]
    figure, (axes,) = sheet(1, 2, width=3.9, height=3.7)
    for axis, plane, title in zip(axes, planes, ("Not corrected", "Corrected from the pair"), strict=True):
        draw(axis, plane, title, np.percentile(planes[1], 99.8), (0.08, 0.92, 0.87, 0.13))
    return rendered(figure)


def sheet(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.set(xticks=[], yticks=[], frame_on=False)
    return figure, axes


def draw(axis: Axes, image: np.ndarray, title: str, white: float, window: Window = HEAD, **style: Any) -> AxesImage:
    """The readout runs to the back of the head, so the transposed image is upright."""
    shown = axis.imshow(np.abs(image).T, vmin=0, vmax=white, extent=WHOLE, **({"cmap": "gray"} | style))
    axis.set(title=title, xlim=window[:2], ylim=window[2:])
    return shown


def draw_scan_and_maps(figure: Figure, image_axes: np.ndarray, map_axes: np.ndarray, kspace: np.ndarray) -> None:
    """Of the twelve most important filters, those with the most detailed maps. A wide filter's is only an outline."""
    result = reconstruct(kspace, lambda_maps=12)
    image, lambdas, filters = result.images[0], result.lambda_maps[0], filters_of("default")
    draw(image_axes[0], zero_filled(kspace), "The scan, zero-filled", white_of(image))
    draw(image_axes[1], image, "CDL-Λ", white_of(image))
    detail = np.hypot(*np.gradient(lambdas, axis=(1, 2))).mean((1, 2))
    for axis, rank in zip(map_axes, np.argsort(-detail), strict=False):
        number = result.lambda_filters[0, rank]
        shown = draw(axis, lambdas[rank], f"Λ of filter {number}", lambdas.max(), cmap="magma_r")
        draw_filters(axis.inset_axes((0.0, 0.83, 0.2, 0.17)), without_margin(filters[number])[None])
    figure.colorbar(shown, ax=map_axes, label="Λ in noise levels", shrink=0.7)


def without_margin(weights: np.ndarray) -> np.ndarray:
    """A small filter is stored at the size of the dictionary's largest."""
    used, middle = np.argwhere(np.abs(weights) > 0.05 * np.abs(weights).max()), len(weights) // 2
    margin = max(middle - np.abs(used - middle).max() - 1, 0)
    return weights[margin : len(weights) - margin, margin : len(weights) - margin]


def draw_filters(axis: Axes, filters: np.ndarray) -> None:
    """Side by side, each with its own grey scale, and turned as the images are."""
    columns = math.ceil(math.sqrt(len(filters)))
    rows, side = math.ceil(len(filters) / columns), filters.shape[-1] + 1
    tiles = np.full((rows * columns, side, side), np.nan)
    tiles[: len(filters), 1:, 1:] = filters.transpose(0, 2, 1) / np.abs(filters).max((1, 2), keepdims=True)
    grid = tiles.reshape(rows, columns, side, side).transpose(0, 2, 1, 3).reshape(rows * side, -1)
    axis.imshow(grid[1:, 1:], cmap="gray", vmin=-1, vmax=1)
    axis.set(xticks=[], yticks=[])


def label_rows(axes: np.ndarray, labels: Sequence[str]) -> None:
    for axis, label in zip(axes[:, 0], labels, strict=True):
        axis.set_ylabel(label)


def rendered(figure: Figure) -> Picture.Image:
    with tempfile.TemporaryFile() as file:
        figure.savefig(file, format="png", dpi=100)
        return Picture.open(file).convert("RGB")


DRAWINGS: dict[str, Callable[[Path, Path], Picture.Image]] = {
    drawing.__name__.replace("_", "-"): drawing
    for drawing in (in_vivo, maps, orientation, viewer, faults, misread, smoothness, dictionaries, tubes)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA", help="The folder of the public data.")
    parser.add_argument("--only", nargs="+", choices=DRAWINGS, default=DRAWINGS, help="Draw only these.")
    arguments = parser.parse_args()
    matplotlib.use("agg")  # nibabel's viewer would open a window
    matplotlib.rcParams["axes.titlesize"] = 11
    PICTURES.mkdir(exist_ok=True)
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as work:
            picture = DRAWINGS[name](arguments.data, Path(work))
        picture.save(PICTURES / f"{name}.jpg", quality=85, subsampling=0, optimize=True)
        print(f"wrote {name}.jpg", flush=True)


if __name__ == "__main__":
    main()
