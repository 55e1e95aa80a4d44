"""What the report says in words about the scan. It holds no patient fields, since a report gets passed around."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from ....config.cleaning_settings import chosen_steps
from ...messages import Image
from ...messages.header import Header
from ...readers.arrays.stored_array import HZ_PER_TESLA
from ..placement import pixel_size
from .stacks import Stack

_PLAUSIBLE_TESLA = (2e-5, 30.0)  # from the earth's field on
_FIELD_TOLERANCE = 0.2  # a stated field is often nominal
_NAMES = {
    "Protocol": "measurementInformation/protocolName",
    "Sequence": "sequenceParameters/sequence_type",
    "Vendor": "acquisitionSystemInformation/systemVendor",
    "Scanner": "acquisitionSystemInformation/systemModel",
    "Institution": "acquisitionSystemInformation/institutionName",
}
_MATRIX_AXES = {2: "2D: readout × phase", 3: "3D: readout × phase × slice"}
_TIMING = {"TR": ("TR", " ms"), "TE": ("TE", " ms"), "TI": ("TI", " ms"), "Flip angle": ("flipAngle_deg", "°")}


class Tile(NamedTuple):
    name: str
    value: str
    remark: str


def scan_name(sources: Sequence[Path], header: Header) -> str:
    """Without the folders above it, which could name a person."""
    if not sources:
        return header.text(_NAMES["Protocol"]) or "Unnamed scan"
    return sources[0].absolute().name + f" and {len(sources) - 1} more" * (len(sources) > 1)


def header_facts(header: Header) -> dict[str, str]:
    facts = {label: text for label, path in _NAMES.items() if (text := header.text(path))}
    for label, (tag, unit) in _TIMING.items():
        count = len(header.root.findall(f"sequenceParameters/{tag}"))
        values = [header.number(f"sequenceParameters/{tag}[{index + 1}]") or 0 for index in range(min(count, 16))]
        if stated := ", ".join(f"{value:g}" for value in values if value > 0):
            facts[label] = stated + unit
    return facts | ({"Field strength": field} if (field := _field_strength(header)) else {})


def headline(facts: Mapping[str, str]) -> str:
    """The most telling of `header_facts`."""
    scanner = " ".join(facts[key] for key in ("Vendor", "Scanner") if key in facts)
    field = facts.get("Field strength", "")
    timing = [f"{key} {facts[key]}" for key in ("TR", "TE", "TI") if key in facts]
    parts = [facts.get("Protocol"), scanner, field if field[:1].isdigit() else "", *timing]
    return " · ".join(filter(None, parts))


def _field_strength(header: Header) -> str | None:
    """Consoles write the field and the frequency in wrong units. Neither is believed if it cannot be right."""
    tesla = header.number("acquisitionSystemInformation/systemFieldStrength_T")
    hertz = header.number("experimentalConditions/H1resonanceFrequency_Hz")
    stated = [f"{value:.6g} {unit}" for value, unit in ((tesla, "T"), (hertz, "Hz")) if value]
    low, high = _PLAUSIBLE_TESLA
    fields = [field for field in (tesla or 0, (hertz or 0) / HZ_PER_TESLA) if low <= field <= high]
    if fields and math.isclose(fields[0], fields[-1], rel_tol=_FIELD_TOLERANCE):
        return f"{fields[-1]:.3g} T" if fields[-1] >= 0.9995 else f"{1000 * fields[-1]:.3g} mT"
    return f"Not known. The header's {' and '.join(stated)} cannot be right" if stated else None


def known_lengths(notes: Sequence[str]) -> int:
    """How many of the lengths along readout, phase and slice are known. For the rest, a reader has put stand-ins."""
    if any(note.startswith("The file gives no field of view") for note in notes):
        return 0
    return 2 if any(note.startswith("The file gives no slice thickness") for note in notes) else 3


def tiles(stack: Stack, known: int) -> list[Tile]:
    each = [image.measured for image in stack.images if image.measured]
    if not each:
        return []
    measured, count = each[len(each) // 2], len(stack.images)
    axes = 3 if measured.matrix[2] > 1 else 2
    sampled = f", {measured.sampled:.0%} sampled" if measured.sampled < 0.995 else ""
    found = [Tile("Measured matrix", _times(measured.matrix[:axes], 6), _MATRIX_AXES[axes] + sampled)]
    if known:
        voxel = [length / size for length, size in zip(measured.field_of_view, measured.matrix, strict=True)]
        slices = _counted(count, "slice") + (f", {stack.spacing:.3g} mm apart" if stack.spacing and known > 2 else "")
        shown = f"shown with pixels of {_times(pixel_size(stack.images[0]))} mm"
        found += [
            Tile("Field of view", f"{_times(measured.field_of_view[: min(axes, known)], 4)} mm", slices),
            Tile("Voxel size", f"{_times(voxel[:known])} mm", shown if known > 2 else "the thickness is not known"),
        ]
    else:
        found += [Tile("Field of view", "Not known", "set input.field_of_view"), Tile("Voxel size", "Not known", "")]
    receiving = Tile("Coils", str(measured.coils), _counted(measured.averages, "average"))
    return [*found, _snr([one.snr for one in each if one.snr]), receiving]


def _snr(values: list[float]) -> Tile:
    if not values:
        return Tile("SNR as measured", "Not known", "signal and noise could not be told apart")
    low, middle, high = (f"{x:.{int(x < 10)}f}" for x in (min(values), median(values), max(values)))
    return Tile(
        "SNR as measured", middle, "mean in the object" + (f"; {low} to {high} by slice" if low != high else "")
    )


def cleaning_notes(images: Iterable[Image], settings: Mapping[str, Any], notes: Sequence[str]) -> list[str]:
    """`notes`, with the warnings first. Silence would not tell clean data from cleaning that was off."""
    found = {cause for image in images for cause in json.loads(image.provenance.get("findings", "{}"))}
    sentences = sorted(dict.fromkeys(notes), key=lambda note: not note.startswith("warning: "))
    if not chosen_steps(settings.get("clean", False)):
        return ["Cleaning was off: interference and scanner faults were not looked for.", *sentences]
    return sentences if found else ["Cleaning found nothing to remove or repair.", *sentences]


def method_remarks(image: Image, settings: Mapping[str, Any]) -> str:
    """The settings that change how the image is to be read."""
    record, remarks = image.provenance, []
    if "dictionary" in record:
        remarks.append(f"Model {record['model']}, dictionary {record['dictionary']}")
        remarks[0] += ", adapted to this scan" * (record.get("adapted") == "yes")
        remarks[0] += ", solved in 3D" * (record.get("solved_in") == "3D")
    if (strength := settings.get("strength", 1)) != 1 and image.explanation:
        remarks.append(f"Strength {strength:g}")
    if (share := settings.get("keep_noise")) and image.explanation:
        remarks.append(f"{100 * share:.3g}% of the removed part was put back (keep_noise {share:g})")
    return " ".join(f"{remark}." for remark in remarks)


def _times(values: Iterable[float], digits: int = 3) -> str:
    return " × ".join(f"{value:.{digits}g}" for value in values)


def _counted(count: float, noun: str) -> str:
    return f"{count:.4g} {noun}{'s' * (count != 1)}"
