"""Prospa's `.2d` and `.3d` files, as Magritek's Kea and Terranova write them, with `acqu.par` beside them."""

import re
import struct
from pathlib import Path
from typing import BinaryIO

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import Readout
from ...sorting.lines import Report
from ..arrays.layout import ArrayLayout, choose_layout
from ..arrays.sample_bytes import file_size, read_header, read_samples
from ..arrays.stored_array import NoScan, Protocol, StoredArray, positive
from ..arrays.variables import is_matrix

SIGNATURE = b"SORPATAD"
PARAMETER_FILE = "acqu.par"
HEADER_BYTES, MAX_PARAMETER_BYTES = 32, 2**16
COMPLEX = 501
OTHER_TYPES = {500: "real numbers", 502: "real numbers", 503: "a curve", 504: "a curve"}
# Terranova's parameters by Kea's names, with the factor to Kea's units: mm, MHz, ms for TR and µs for TE.
TERRANOVA = {
    "FOVread": ("FOVr", 1),
    "FOVphase1": ("FOVp1", 1),
    "FOVphase2": ("FOVp2", 1),
    "nPhase1": ("Nphase1", 1),
    "nPhase2": ("Nphase2", 1),
    "b1Freq": ("b1freq", 1e-6),
    "repTime": ("TR", 1000),
    "echoTime": ("echoTime", 1000),
}


def read_prospa(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    version, kind, *sizes = struct.unpack("<8x4s5i", read_header(file, HEADER_BYTES))
    if version != b"1.1V":
        raise InputError(f"it is a Prospa file of version {version[::-1].decode('latin-1')!r}; only V1.1 is read")
    if min(sizes) < 1 or kind not in (COMPLEX, *OTHER_TYPES):
        raise InputError(f"the file is damaged: its Prospa header gives the type {kind} and the sizes {tuple(sizes)}")
    if kind != COMPLEX or not is_matrix(tuple(sizes)):
        raise NoScan(
            f"the Prospa file holds {OTHER_TYPES.get(kind, 'one line of samples')}, and no k-space; "
            "an imaging scan's k-space is its data.2d or data.3d"
        )
    layout = choose_layout(tuple(sizes), ("xyzr",), settings.axes).squeezed()
    values = read_samples(file, "<c8", layout.shape[::-1], file_size(file)).T
    if file.read(1):
        raise InputError(f"the file is damaged: it holds more samples than the {tuple(sizes)} of its header")
    return [StoredArray(values, layout, _protocol(path, layout, report), is_console=not settings.axes)]


def _protocol(path: Path, layout: ArrayLayout, report: Report) -> Protocol:
    if not (parameters := _parameters(path.with_name(PARAMETER_FILE))):
        report(f"There is no readable {PARAMETER_FILE} beside the file.")
        return Protocol()

    # Prospa marks a number of double precision with a d.
    numbers = {name: positive(value.removesuffix("d")) for name, value in parameters.items()}
    if "FOVr" in numbers:
        numbers |= {name: factor * numbers.get(own, 0.0) for name, (own, factor) in TERRANOVA.items()}

    def number(*names: str) -> float:
        return next((numbers[name] for name in names if name in numbers), 0.0)

    is_3d = layout.size("z") > 1
    lines, partitions = round(number("nPhase1", "nPhase")), round(number("nPhase2")) if is_3d else 0
    is_partial = parameters.get("halfFourier") == "yes"
    for stated, held in ((lines, layout.size("y")), (partitions, layout.size("z"))):
        if stated and stated != held and not (is_partial and held < stated <= 2 * held):
            report(f"{PARAMETER_FILE} has {stated} phase steps where the file has {held}, and was not used.")
            return Protocol()
    depth = number("FOVphase2") if is_3d else number("sliceThickness")
    timing = {"TR": number("repTime"), "echo_spacing": number("echoTime") / 1000}
    if number("etLength") <= 1 or parameters.get("kTraject") == "In-out":  # the first echo is the centre
        timing["TE"] = timing["echo_spacing"]
    return Protocol(
        field_of_view=(number("FOVread"), number("FOVphase1", "FOVphase"), depth),
        matrix=(0, lines, partitions),
        oversampling=2.0 if parameters.get("overSampling") == "yes" else 1.0,
        vendor="Magritek",
        sequence=parameters.get("experiment", ""),
        frequency_hz=1e6 * number("b1Freq"),
        timing=timing,
        readout=Readout(dwell_us=number("dwellTime")),
    )


def _parameters(path: Path) -> dict[str, str]:
    try:
        if not path.is_file():
            return {}
        with path.open("rb") as file:
            text = file.read(MAX_PARAMETER_BYTES).decode("latin-1")
    except OSError:
        return {}
    return {
        name: value.strip().strip('"') for name, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text, re.MULTILINE)
    }
