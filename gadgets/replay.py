"""One raw file through the chain, to one output."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config.settings import Settings
from .chain import reconstruct
from .formats.reading import read_scan
from .formats.writing import check_layout, check_output, write_images
from .messages import Image, RawScan
from .sorting.sorter import sort_scan


def replay(
    source: str | Path,
    target: str | Path,
    settings: Settings,
    *,
    overwrite: bool = False,
    report: Callable[[str], None] = lambda sentence: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """`report` gets one sentence per repair, and `progress` the slices done and the slices in all.

    The output is checked and the whole file is sorted first, so that no fault waits for a long reconstruction.
    """
    source, target = Path(source), Path(target)
    check_output(target, overwrite, [source])
    scan = read_scan(source, settings.input, report)
    scan = RawScan(scan.xml, slabs := list(sort_scan(scan, settings.input, report)))  # lets go of the raw lines
    if len(slabs) > 1 and settings.method != "zero-filled":
        # Whether the slabs fit into one array shows in the plain inverse FFT, which costs next to nothing.
        plain = settings.model_copy(update={"method": "zero-filled", "upsample": 1})
        check_layout(target, [_shape_only(image) for image in reconstruct(scan, plain, lambda sentence: None)])
    total = sum(slab.data.shape[1] for slab in slabs)

    def images() -> Iterator[Image]:
        progress(0, total)
        for done, image in enumerate(reconstruct(scan, settings, report), 1):
            progress(done, total)
            yield image

    write_images(target, images(), scan.xml, overwrite)


def _shape_only(image: Image) -> Image:
    return replace(image, pixels=np.broadcast_to(np.complex64(0), image.pixels.shape))
