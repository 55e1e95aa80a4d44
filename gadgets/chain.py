"""The one chain, which every transport wraps: acquisitions → sorted k-space → images."""

from collections.abc import Callable, Iterator

from ..config.settings import Settings
from .messages import Image, RawScan
from .recon.cdl_gadget import CdlGadget
from .sorting.sorter import sort_scan


def reconstruct(scan: RawScan, settings: Settings, report: Callable[[str], None]) -> Iterator[Image]:
    """Yield each image as soon as it is finished. `scan` is read, and `report` is called, on other threads."""
    return CdlGadget(settings, report).images(sort_scan(scan, settings.input, report))
