"""The gadget: sorted k-space in, one image per slice out."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..config.errors import InputError
from ..config.settings import Settings
from ..core import coils
from ..core.coverage import is_undersampled
from ..core.fourier import crop, fft, ifft, zero_filled, zero_pad
from ..core.noise_model import Noise
from ..core.threads import usable_cores, worker_pool
from .loaded_method import ComparisonMethod, load_method, provenance
from .messages import Image, KSpace
from .planes import Planes, normalised, split_into_planes
from .read_ahead import read_ahead

# Aliases are the last thing to converge, so unfolding them takes this many times the iterations.
UNFOLDING_EFFORT = 3

# The planes of a slab as they are being reconstructed, and what turns their results into slices.
Work = tuple[deque[Future[Tensor]], Callable[[Iterator[Tensor]], Iterator[np.ndarray]]]


class CdlGadget:
    """Reconstructs with fixed settings. Each plane is solved alone, so its pixels depend on its own slab only."""

    def __init__(self, settings: Settings, report: Callable[[str], None] = lambda sentence: None) -> None:
        self.settings = settings
        self.report = report
        self.method = load_method(settings, report) if settings.method == "cdl" else None
        self.provenance = provenance(settings, self.method)

    def __call__(self, kspace: KSpace) -> Iterator[Image]:
        return self.images([kspace])

    def images(self, kspaces: Iterable[KSpace]) -> Iterator[Image]:
        with closing(self.each(kspaces)) as results:
            for _, images in results:
                yield from images

    def each(self, kspaces: Iterable[KSpace]) -> Generator[tuple[KSpace, Iterator[Image]], None, None]:
        """Yield each k-space, in order, with an iterator that waits for its images or raises its error.

        The work starts on all cores as the k-spaces arrive, and one's failure does not stop the others. Use up each
        iterator before asking for the next pair. `kspaces` is read on another thread, a few items ahead.
        """
        workers = usable_cores() if self.settings.device == "cpu" else 1
        with worker_pool(workers) as pool:
            started = ((kspace, pool.submit(self._start, kspace, pool)) for kspace in kspaces)
            with closing(read_ahead(started, workers)) as arrivals:
                for kspace, work in arrivals:
                    yield kspace, self._collect(kspace, work)

    def _start(self, kspace: KSpace, pool: Executor) -> Work:
        if not kspace.data.any():
            self.report("All samples of a slice are zero, so its image is black.")
        if self.method is None:
            data, unit = normalised(kspace)
            jobs = (pool.submit(self._zero_filled, plane) for plane in ifft(data, (1,)).transpose(0, 1))
            return deque(jobs), lambda results: (unit * result.numpy() for result in results)
        try:
            planes = split_into_planes(kspace, self.report)
            window = coils.calibration_window(planes.mask) if planes.kspace.shape[1] > 1 else None
        except ValueError as error:
            raise InputError(f"{error}; the `zero-filled` preset shows the data as they are") from error
        jobs = (pool.submit(self._plane, planes, index, window) for index in range(len(planes.kspace)))
        return deque(jobs), lambda results: self._slices(planes, results)

    def _collect(self, kspace: KSpace, work: Future[Work]) -> Iterator[Image]:
        jobs, to_slices = work.result()
        for z, pixels in enumerate(to_slices(jobs.popleft().result() for _ in range(len(jobs)))):
            yield self._image(kspace, z, pixels)

    def _zero_filled(self, kspace: Tensor) -> Tensor:
        return coils.root_sum_of_squares(zero_filled(kspace, self.settings.upsample))

    @torch.inference_mode()
    def _plane(self, planes: Planes, index: int, window: Tensor | None) -> Tensor:
        kspace = planes.kspace[index]
        if window is None:
            image = self._solve(kspace[0], planes.mask, planes.noise)
            return image * coils.root_sum_of_squares(planes.colouring[..., None]).to(image.dtype)
        maps = coils.sensitivities(kspace, window)
        measured = planes.mask > 0
        if is_undersampled(measured.numpy()):
            image = self._solve(kspace, planes.mask, planes.noise, maps)
        else:
            image = self._solve(measured * fft(coils.combine(ifft(kspace), maps)), planes.mask, planes.noise)
        return image * coils.root_sum_of_squares(coils.enlarged(coils.mix(planes.colouring, maps), image.shape))

    def _solve(self, kspace: Tensor, mask: Tensor, noise: Noise, maps: Tensor | None = None) -> Tensor:
        assert self.method is not None
        device = self.method.device
        kspace, mask = kspace[None].to(device), mask[None].to(device)
        noise = Noise(noise.level.to(device), None if noise.envelope is None else noise.envelope.to(device))
        if isinstance(self.method, ComparisonMethod):
            model = self.method.model.value
            if maps is not None:
                raise InputError(f"{model.net.title} is a single-coil method, and cannot unfold undersampled coils")
            return model(kspace, mask, upsample=self.settings.upsample, noise=noise)[0].cpu()
        return (
            self.method.model.value(
                kspace,
                mask,
                self.method.dictionary.value,
                upsample=self.settings.upsample,
                strength=self.settings.strength,
                iterations=self.settings.iterations * (1 if maps is None else UNFOLDING_EFFORT),
                noise=noise,
                sensitivities=None if maps is None else maps[None].to(device),
            )
            .image[0]
            .cpu()
        )

    def _slices(self, planes: Planes, results: Iterator[Tensor]) -> Iterator[np.ndarray]:
        if planes.across_readout:
            # These planes were upsampled along z and y, and the images are to be upsampled along y and x.
            upsample, (width, _, depth, height) = self.settings.upsample, planes.kspace.shape
            columns = torch.stack([crop(fft(result), (depth, upsample * height)) for result in results], -1)
            spectrum = zero_pad(fft(columns, (-1,)), (upsample * height, upsample * width))
            results = iter(ifft(spectrum, (0, 1, 2)))
        return (planes.unit * result.numpy() for result in results)

    def _image(self, kspace: KSpace, z: int, pixels: np.ndarray) -> Image:
        depth, slab = kspace.data.shape[1], kspace.geometry
        thickness = slab.field_of_view[2] / depth
        x, y, height = (
            p + (z - depth // 2) * thickness * d for p, d in zip(slab.position, slab.slice_dir, strict=True)
        )
        geometry = replace(slab, field_of_view=(*slab.field_of_view[:2], thickness), position=(x, y, height))
        counters = replace(kspace.counters, slice=kspace.counters.slice * depth + z)
        return Image(np.asarray(pixels, np.complex64), geometry, counters, self.provenance, kspace.source_head)


def noise_level(kspace: KSpace) -> float:
    """The root-mean-square noise of one coil after averaging, per complex sample, in the units of the data."""
    if not kspace.data.any():
        return 0.0
    planes = split_into_planes(kspace, lambda sentence: None)
    coil_variance = planes.colouring.abs().square().sum(1).mean()
    return planes.unit * float((planes.noise.level.double().square().mean() * coil_variance).sqrt())
