"""What `reconstruct` returns."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .config.errors import InputError
from .config.settings import Settings
from .gadgets import chain
from .gadgets.messages import Image, KSpace
from .gadgets.writers.field_map import check_field_map_target, write_field_map
from .gadgets.writers.lambda_series import map_images
from .gadgets.writers.npy_image import check_one_matrix
from .gadgets.writers.series import in_order
from .gadgets.writers.writing import check_output, holds_lambda_maps, is_report, write_images


@contextmanager
def _in_keywords() -> Iterator[None]:
    """A refusal names keywords in place of flags."""
    try:
        yield
    except InputError as error:
        text = str(error).replace("--overwrite", "overwrite=True").replace("--join shifted", 'join="shifted"')
        raise InputError(text) from None


class Result:
    """The images of one scan, ordered by set, contrast, repetition, phase and slice. Only `reconstruct` makes one.

    Attributes
    ----------
    images
        complex64 (image, y, x), with x the readout. They are as bright as the orthonormal inverse FFT at the measured
        size. The array is read-only, since `save` writes it.
    notes
        One sentence for each repair, assumption and warning.
    geometry
        For each image: `field_of_view` (readout, phase, thickness) and `position` in mm, and the unit vectors
        `read_dir`, `phase_dir` and `slice_dir`. Coordinates are LPS, and `position` is that of the pixel at N//2.
        `oriented` is False if it is unknown how these directions lie in the patient.
    counters
        For each image: its `slice`, `contrast`, `phase`, `repetition` and `set`, counted from 0.
    lambda_maps
        With `lambda_maps=N`, float32 (image, N, ky, kx): Λ in noise levels, for the N filters that carry most of each
        image. Otherwise None.
    lambda_filters
        With `lambda_maps=N`, (image, N): the place in the dictionary of each map's filter. Otherwise None.
    settings
        All the settings that were used.
    """

    def __init__(
        self,
        images: Iterable[Image],
        notes: Sequence[str],
        warnings: Sequence[str],
        settings: Settings,
        xml: bytes,
        inputs: Sequence[Path],
        slabs: Sequence[KSpace],
        sources: Sequence[Path],
    ) -> None:
        ordered = in_order(images)
        check_one_matrix(ordered)
        self.images = np.empty((len(ordered), *ordered[0].pixels.shape), np.complex64)
        for index, pixels in enumerate(self.images):  # one by one, so that the scan's images are never held twice
            pixels[...] = ordered[index].pixels
            ordered[index] = replace(ordered[index], pixels=pixels)
        self.images.flags.writeable = False
        self.notes = [*notes, *warnings]
        self.geometry = [image.geometry for image in ordered]
        self.counters = [image.counters for image in ordered]
        self.settings = settings
        self.lambda_maps: np.ndarray | None = None
        self.lambda_filters: np.ndarray | None = None
        if ordered[0].filters:
            self.lambda_maps = np.array([[use.lambda_map for use in image.filters] for image in ordered], np.float32)
            self.lambda_filters = np.array([[use.number for use in image.filters] for image in ordered])
        self._slices = [replace(image, pixels=pixels) for image, pixels in zip(ordered, self.images, strict=True)]
        self._xml, self._repairs, self._slabs, self._sources = xml, notes, slabs, sources
        assets = (Path(name).expanduser().absolute() for name in (settings.dictionary, settings.model))
        self._inputs = [*inputs, *assets]
        # Made now, so that a later report has this model and dictionary even if their files change.
        self._explainer = chain.last_stage(settings, explain=True)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write what `cdl-lambda recon -o PATH` writes: .mrd, .h5, .nii, .nii.gz, .dcm, .npy, .png or .html.

        Λ-maps go into the formats that can hold further series. A report needs more than a result keeps, so .html
        reconstructs the scan again. An input is never replaced, and another file only with `overwrite`.
        """
        target = Path(path).expanduser()
        with _in_keywords():
            check_output(target, overwrite, self._inputs, self.settings.output)
        images = self._series_for(target)
        write_images(target, images, self._xml, overwrite, self._repairs, self.settings.output, self._sources)

    def save_field_map(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the field that `join="shifted"` found, as .yaml. The setting `field_map` applies it to later scans."""
        target = Path(path).expanduser()
        with _in_keywords():
            check_field_map_target(target, self.settings, overwrite, self._inputs)
        write_field_map(target, self._slabs, overwrite)

    def _series_for(self, target: Path) -> Iterable[Image]:
        if is_report(target):
            return (self._explainer or chain.last_stage(self.settings, explain=True)).images(self._slabs)
        count = self.settings.lambda_maps if holds_lambda_maps(target) else 0
        return [*self._slices, *(lambda_map for image in self._slices for lambda_map in map_images(image, count))]

    def __getstate__(self) -> dict[str, object]:
        """A result that goes to another process leaves the loaded model behind."""
        return vars(self) | {"_explainer": None}

    def __repr__(self) -> str:
        count, rows, columns = self.images.shape
        return f"<Result: {count} × {rows} × {columns} images, {len(self.notes)} notes>"
