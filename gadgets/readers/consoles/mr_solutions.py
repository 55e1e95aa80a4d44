"""MR Solutions' `.MRD` files, which have nothing to do with ISMRMRD: a header, the samples, then lines of text."""

import re
import struct
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

import numpy as np

from ....config.errors import InputError
from ....config.input_settings import AXIS_LETTERS, InputSettings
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
# The variables that are 1 where an axis is stored from its centre outwards, and those that name other orders.
CENTRIC = {"y": "centric_on", "z": "pe2_centric_on"}
OTHER_ORDERS = ("pe1_order", "pe_order")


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
    values = _sorted(from_parts(parts[..., 0], parts[..., 1]), layout, number, report)
    protocol = Protocol(
        field_of_view=(side, side, thickness),
        slice_spacing=spacing if spacing >= thickness and not settings.field_of_view else 0.0,
        vendor="MR Solutions",
        sequence=PureWindowsPath(lines.get("PPL", [""])[0]).stem,
        frequency_hz=number("OBSERVE_FREQUENCY", 1),
        readout=Readout(dwell_us=number("SAMPLE_PERIOD", 1) / 10),  # it counts in 100 ns
    )
    return [StoredArray(values, layout, protocol, is_console=True)]


def _sorted(values: np.ndarray, layout: ArrayLayout, number: Callable[[str], float], report: Report) -> np.ndarray:
    unknown = [f"{name} {number(name):g}" for name in OTHER_ORDERS if number(name)]
    if number("VIEWS_PER_SEGMENT") > 1:
        unknown.append("several views per segment")
    for axis, letter in enumerate(layout.axes):
        if letter not in CENTRIC or not (order := number(name := CENTRIC[letter])):
            continue
        if order == 1:
            visits = np.arange(layout.shape[axis])
            steps = np.where(visits % 2, -1, 1) * ((visits + 1) // 2)  # 0, -1, +1, -2, …
            values = values.take(steps.argsort(), axis)
            report(f"Sorted the {AXIS_LETTERS[letter]} steps, which the file stores from the centre outwards ({name}).")
        else:
            unknown.append(f"{name} {order:g}")
    if unknown:
        report(
            f"warning: The scan has {' and '.join(unknown)}, and the order of such views is not known. "
            "If the image has ghosts, sort them and save the k-space as an array."
        )
    return values


def _parameters(trailer: bytes) -> dict[str, list[str]]:
    """Lines such as `:SLICE_THICKNESS gs_var, -168, 180`. The console's own text runs from :PPL to :END.

    A line such as `:VAR centric_on, 1` is listed under its variable, in lower case.
    """
    text = trailer.decode("latin-1").replace("\0", "\n")
    has_end = re.search(r"^:END\b", text, re.MULTILINE) or len(trailer) == MAX_TEXT_BYTES
    if trailer and not has_end and (text.lstrip().startswith(":PPL") or not trailer.endswith(b"\n")):
        raise CutOff("the file is truncated: the parameters after its samples end early")
    lines = re.findall(r"^:(\w+)[ \t]+([^\r\n]*)", text, re.MULTILINE)
    rows = ((keyword, [word.strip() for word in rest.split(",")]) for keyword, rest in lines)
    return {words[0].lower() if keyword == "VAR" else keyword: words for keyword, words in rows}
