"""An array as a reader hands it over: the samples, their axes, and what the console says about them."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ....config.errors import InputError
from ...messages import Geometry, Readout, Vector
from ...messages.header import NAMESPACE
from ...sorting.energy import check_finite
from .layout import ArrayLayout

HZ_PER_TESLA = 42.577478e6


class NoScan(InputError):
    """The file is whole, but holds something else, such as a calibration. Consoles write many of these."""


class UnsortedScan(NoScan):
    """The file holds a scan's lines but not their places, so the user has to save the scan in another way."""


@dataclass(frozen=True)
class Protocol:
    """What a file or its neighbours state about the scan. Triples are (readout, phase, partition), 0 if unknown."""

    xml: bytes = b""  # an MRD header, where the file has one. It replaces the other fields, but for the spacing
    field_of_view: Vector = (0.0, 0.0, 0.0)  # mm, without the readout oversampling; of one slice or slab
    matrix: tuple[int, int, int] = (0, 0, 0)  # where the array holds only a part of it
    oversampling: float = 1.0
    slice_thickness: float = 0.0  # mm; replaces the third length if the planes turn out to be 2D slices
    slice_spacing: float = 0.0  # mm between the centres of 2D slices
    place: Geometry | None = None  # position and directions; its field of view is not used
    vendor: str = ""
    sequence: str = ""
    frequency_hz: float = 0.0
    timing: dict[str, float] = field(default_factory=dict)  # by the names of MRD's sequenceParameters; ms and degrees
    readout: Readout = field(default_factory=Readout)  # its dwell time is that of the stored samples

    def header(self, matrix: tuple[int, int, int], extent: Vector) -> bytes:
        """The MRD header that carries the protocol to the outputs. Empty if there is nothing to carry."""
        if self.xml or not (self.vendor or self.sequence or self.frequency_hz or self.timing):
            return self.xml
        fields = {
            "measurementInformation/protocolName": self.sequence,
            "acquisitionSystemInformation/systemVendor": self.vendor,
            "acquisitionSystemInformation/systemFieldStrength_T": round(self.frequency_hz / HZ_PER_TESLA, 6),
            "experimentalConditions/H1resonanceFrequency_Hz": round(self.frequency_hz),
        }
        for space in ("encodedSpace", "reconSpace"):
            for tag, values in (("matrixSize", matrix), ("fieldOfView_mm", extent)):
                fields |= {f"encoding/{space}/{tag}/{axis}": value for axis, value in zip("xyz", values, strict=True)}
        fields["encoding/trajectory"] = "cartesian"
        fields |= {f"sequenceParameters/{name}": round(value, 6) for name, value in self.timing.items()}
        root = Element("ismrmrdHeader", xmlns=NAMESPACE)
        for path, value in fields.items():
            if value:
                _element_at(root, path).text = "".join(filter(str.isprintable, str(value)))
        return tostring(root, encoding="utf-8", xml_declaration=True)


@dataclass(frozen=True)
class StoredArray:
    values: np.ndarray  # of the layout's shape; real only if it is one part, to be joined with the other
    layout: ArrayLayout
    protocol: Protocol = field(default_factory=Protocol)
    name: str = ""  # of the variable
    is_assumed: bool = False  # the axes are a mere habit of the format, which the content may overrule
    is_console: bool = False  # the format fixes the axes, so the content is not asked
    is_square: bool = False  # the guess at a field of view that nothing states
    part_axis: int | None = None  # where the file had real and imaginary part, among its axes longer than 1
    joined_shape: tuple[int, ...] = ()  # of each of the arrays that were joined. An axis that they lack comes first
    is_pair: bool = False  # the second half of the repetitions are the shifted scans of the first


def as_samples(values: np.ndarray) -> np.ndarray:
    """Finite complex64, without a copy if they are that already."""
    with np.errstate(over="ignore"):  # what overflows is then refused as infinite
        samples = np.asarray(values, np.complex64)
    check_finite(samples, "the k-space")
    return samples


def positive(value: object) -> float:
    """A number from a console's text or file, or 0 if it is no finite, positive number of a sensible size."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return number if 0 < number < 1e12 else 0.0


def _element_at(root: Element, path: str) -> Element:
    for tag in path.split("/"):
        found = root.find(tag)
        root = SubElement(root, tag) if found is None else found
    return root
