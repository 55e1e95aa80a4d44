"""The scan in an MRD 2 stream, from a file or a pipe."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from ....config.input_settings import InputSettings
from ...messages import RawScan
from ...messages.limits import ScanSize
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ...wire.mrd2.stream import MAGIC, MAX_BANNER_BYTES, STARTS, Mrd2Stream, open_stream
from ...wire.mrd2.version_1 import Fields, acquisitions, header_xml, usual_fields
from ..arrays.stored_array import NoScan, StoredArray
from ..consoles.marge_request import is_marge_request, read_marge_request

LINES_PER_BLOCK = 256


def is_mrd2(path: Path, start: bytes) -> bool:
    """What a container printed may come before the stream."""
    with path.open("rb") as file:
        return start.startswith(STARTS) or MAGIC + b"\x01\0\0\0" in file.read(MAX_BANNER_BYTES)


def read_mrd2_file(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[RawScan | StoredArray]:
    return [read_mrd2(open_stream(file, report), report, lambda cut: report(f"The scan may be incomplete: {cut}."))]


def read_mrd2(stream: Mrd2Stream, report: Report, on_cut: Callable[[CutOff], None]) -> RawScan | StoredArray:
    """A stream that ends early gives its whole lines, after a call of `on_cut`."""
    cuts: list[CutOff] = []
    rest = _lines(stream, on_cut, cuts)
    if (first := next(rest, None)) is None:
        raise NoScan("the MRD 2 stream holds no acquisitions; it may hold only images, as a denoiser's reply does")
    lines = chain([first], rest)
    with usual_fields():
        if is_marge_request(stream.header):
            return read_marge_request(stream.header, lines, report)
        xml, blocks, size = header_xml(stream.header), [], ScanSize()
        while block := list(islice(lines, LINES_PER_BLOCK)):
            blocks.append(acquisitions(block))
            size.add(blocks[-1])
        return RawScan(xml, blocks, was_cut_off=lambda: bool(cuts))


def _lines(stream: Mrd2Stream, on_cut: Callable[[CutOff], None], cuts: list[CutOff]) -> Iterator[Fields]:
    has_lines = False
    try:
        for item in stream.items:
            if item and item.tag == "acquisition":
                has_lines = True
                yield item.value
    except CutOff as cut:
        if not has_lines:
            raise CutOff("the MRD 2 stream ends before its first acquisition is complete") from None
        cuts.append(cut)
        on_cut(cut)
