"""The one chain, and the only place that names its stages:

sort → orient → note the gaps → clean → map the field → reconstruct → undistort.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from ..config.settings import Settings
from .cleaning.stage import clean, without_mended
from .distortion.correcting import undistort
from .distortion.mapping import map_field
from .distortion.measuring import measure_field
from .distortion.pairing import pair_up
from .memory.admission import Use, within_memory
from .messages import Image, KSpace, RawScan
from .sorting.gaps import note_gaps
from .sorting.orientation import orient
from .sorting.sorter import sort_scan

if TYPE_CHECKING:
    from .recon.cdl_gadget import AfterImages, CdlGadget

Report = Callable[[str], None]
Stage = Callable[[Iterable[KSpace], Settings, Report], Iterator[KSpace]]
ImageStage = Callable[[Settings, Report], "AfterImages"]

# What happens to k-space between sorting and reconstruction, in order.
STAGES: tuple[Stage, ...] = (orient, pair_up, note_gaps, clean, measure_field, map_field)
# What happens to images after reconstruction, in order. Each is set up once, and then given one slab after another.
IMAGE_STAGES: tuple[ImageStage, ...] = (undistort,)


def prepare(
    scan: RawScan,
    settings: Settings,
    report: Report,
    admit: Callable[[Iterable[KSpace]], Iterator[KSpace]] = iter,
    use: Use = "images",
) -> Iterator[KSpace]:
    """The k-spaces that are ready to be reconstructed. `admit` sees them first, and may refuse the scan.

    So does a lack of memory for their `use`.
    """
    kspaces = admit(sort_scan(scan, settings.input, without_mended(report, settings)))
    kspaces = within_memory(kspaces, settings, use)
    for stage in STAGES:
        kspaces = stage(kspaces, settings, report)
    return kspaces


def last_stage(settings: Settings, report: Report = lambda sentence: None, explain: bool = False) -> "CdlGadget":
    """What turns prepared k-spaces into finished images. Making it loads torch, the model and the dictionary."""
    from .recon.cdl_gadget import CdlGadget

    return CdlGadget(settings, report, explain, [stage(settings, report) for stage in IMAGE_STAGES])


def reconstruct(scan: RawScan, settings: Settings, report: Report) -> Iterator[Image]:
    """Yield each image as soon as it is finished. `scan` is read, and `report` is called, on other threads."""
    return last_stage(settings, report).images(prepare(scan, settings, report))
