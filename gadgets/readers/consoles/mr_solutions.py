"""MR Solutions' `.MRD` files, which have nothing to do with ISMRMRD: a header, the samples, then lines of text."""

import re
import struct
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import Readout
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ..arrays.layout import ArrayLayout
from ..arrays.sample_bytes import file_size, read_header, read_samples
from ..arrays.stored_array import NoScan, Protocol, StoredArray, positive
from ..arrays.variables import from_parts

HEADER_BYTES = 512
MAX_TEXT_BYTES = 2**20
# By the uint16 at byte 18, in which 0x10 marks complex samples.
PART_TYPES = {0x10: "u1", 0x11: "i1", 0x12: "<i2", 0x13: "<i2", 0x14: "<i4", 0x15: "<f4", 0x16: "<f8"}


def is_mr_solutions(start: bytes) -> bool:
    """The format has no signature. No MRD stream has these bytes at this place."""
    return len(start) >= 20 and int.from_bytes(start[18:20], "little") in PART_TYPES


def read_mr_solutions(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    header = read_header(file, HEADER_BYTES)
    samples, views, partitions, slices, kind = struct.unpack_from("<4i2xH", header)
    echoes, experiments = struct.unpack_from("<2i", header, 152)
    shape = (experiments, echoes, slices, views, partitions, samples)
    if min(shape) < 1 or kind not in PART_TYPES:
        raise InputError(f"the file is damaged: its MR Solutions header gives the sizes {shape[::-1]}")
    if min(samples, views) < 2:
        raise NoScan("the MR Solutions file holds spectra or profiles, with no spatial encoding along two axes")
    layout = ArrayLayout("resyzx", shape).squeezed()
    parts = read_samples(file, PART_TYPES[kind], (*layout.shape, 2), file_size(file))
    lines = _parameters(file.read(MAX_TEXT_BYTES))

    def number(keyword: str, place: int = -1) -> float:
        words = lines.get(keyword, [])
        return positive(words[place]) if len(words) > max(place, 0) else 0.0

    side, thickness, spacing = number("FOV"), number("SLICE_THICKNESS"), number("SLICE_SEPARATION")
    if side and not settings.field_of_view:
        depth = f", and SLICE_THICKNESS {thickness:g} mm for its depth" if thickness else ""
        report(f"Took FOV {side:g} mm for both sides of the image{depth} (input.field_of_view).")
    if number("VIEWS_PER_SEGMENT") > 1:
        report(
            "warning: The scan has several views per segment, and the file does not give their order. "
            "They were taken as sorted; if the image has ghosts, sort them and save the k-space as an array."
        )
    protocol = Protocol(
        field_of_view=(side, side, thickness),
        slice_spacing=spacing if spacing >= thickness and not settings.field_of_view else 0.0,
        vendor="MR Solutions",
        sequence=PureWindowsPath(lines.get("PPL", [""])[0]).stem,
        frequency_hz=number("OBSERVE_FREQUENCY", 1),
        readout=Readout(dwell_us=number("SAMPLE_PERIOD", 1) / 10),  # it counts in 100 ns
    )
    return [StoredArray(from_parts(parts[..., 0], parts[..., 1]), layout, protocol, is_console=True)]


def _parameters(trailer: bytes) -> dict[str, list[str]]:
    """Lines such as `:SLICE_THICKNESS gs_var, -168, 180`. The console's own text runs from :PPL to :END."""
    text = trailer.decode("latin-1").replace("\0", "\n")
    has_end = re.search(r"^:END\b", text, re.MULTILINE) or len(trailer) == MAX_TEXT_BYTES
    if trailer and not has_end and (text.lstrip().startswith(":PPL") or not trailer.endswith(b"\n")):
        raise CutOff("the file is truncated: the parameters after its samples end early")
    lines = re.findall(r"^:(\w+)[ \t]+([^\r\n]*)", text, re.MULTILINE)
    return {keyword: [word.strip() for word in rest.split(",")] for keyword, rest in lines}
