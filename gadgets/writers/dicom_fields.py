"""The patient, study and scanner fields that DICOM takes over from the MRD header.

A value that DICOM would not accept is left out. Only descriptions are shortened, never identifiers.
"""

import re
from collections.abc import Callable
from datetime import datetime

from pydicom import Dataset
from pydicom.valuerep import format_number_as_ds

from ..messages.header import Header

Conversion = Callable[[str], str | None]


def _matching(pattern: str) -> Conversion:
    return lambda text: text if re.fullmatch(pattern, text) else None


def _code(pattern: str) -> Conversion:
    return lambda text: _matching(pattern)(text.upper())


def _identifier(length: int) -> Conversion:
    return lambda text: text if len(text.encode()) <= length and text.isprintable() and "\\" not in text else None


def _description(length: int) -> Conversion:
    def convert(text: str) -> str:
        plain = "".join(character if character.isprintable() else " " for character in text.replace("\\", "/"))
        return plain.encode()[:length].decode(errors="ignore")

    return convert


def _person(text: str) -> str | None:
    return _description(64)(text) if text.count("^") <= 4 and text.count("=") <= 2 else None


def _date(text: str) -> str | None:
    parts = re.match(r"([12][0-9]{3})-?([0-9]{2})-?([0-9]{2})(?![0-9])", text)
    try:
        return f"{datetime(int(parts[1]), int(parts[2]), int(parts[3])):%Y%m%d}" if parts else None
    except ValueError:
        return None


def _time(text: str) -> str | None:
    parts = re.match(r"([01][0-9]|2[0-3]):?([0-5][0-9]):?([0-5][0-9])(?![0-9])", text)
    return "".join(parts.groups()) if parts else None


def _sex(text: str) -> str | None:
    return text[0].upper() if text.lower() in ("m", "f", "o", "male", "female", "other") else None


def _positive(below: float) -> Conversion:
    """Consoles write some numbers in the wrong unit, such as a field of 48511 T."""

    def convert(text: str) -> str | None:
        try:
            return format_number_as_ds(float(text)) if 0 < float(text) < below else None
        except ValueError:
            return None

    return convert


_uid = _matching(r"(?=.{3,64}$)[12](\.(0|[1-9][0-9]*))+")

# DICOM keyword, MRD element, conversion, and whether DICOM wants the field even when it is empty.
_FIELDS: tuple[tuple[str, str, Conversion, bool], ...] = (
    ("PatientName", "subjectInformation/patientName", _person, True),
    ("PatientID", "subjectInformation/patientID", _identifier(64), True),
    ("PatientBirthDate", "subjectInformation/patientBirthdate", _date, True),
    ("PatientSex", "subjectInformation/patientGender", _sex, True),
    ("PatientWeight", "subjectInformation/patientWeight_kg", _positive(1000), False),
    ("PatientSize", "subjectInformation/patientHeight_m", _positive(3), False),
    ("StudyInstanceUID", "studyInformation/studyInstanceUID", _uid, False),
    ("StudyDate", "studyInformation/studyDate", _date, True),
    ("StudyTime", "studyInformation/studyTime", _time, True),
    ("StudyID", "studyInformation/studyID", _identifier(16), True),
    ("AccessionNumber", "studyInformation/accessionNumber", _identifier(16), True),
    ("ReferringPhysicianName", "studyInformation/referringPhysicianName", _person, True),
    ("StudyDescription", "studyInformation/studyDescription", _description(64), False),
    ("SeriesDate", "measurementInformation/seriesDate", _date, False),
    ("SeriesTime", "measurementInformation/seriesTime", _time, False),
    ("PatientPosition", "measurementInformation/patientPosition", _code("[HF]F(P|S|DR|DL)"), True),
    ("ProtocolName", "measurementInformation/protocolName", _description(64), False),
    ("FrameOfReferenceUID", "measurementInformation/frameOfReferenceUID", _uid, False),
    ("Manufacturer", "acquisitionSystemInformation/systemVendor", _description(64), True),
    ("ManufacturerModelName", "acquisitionSystemInformation/systemModel", _description(64), False),
    ("MagneticFieldStrength", "acquisitionSystemInformation/systemFieldStrength_T", _positive(30), False),
    ("InstitutionName", "acquisitionSystemInformation/institutionName", _description(64), False),
    ("StationName", "acquisitionSystemInformation/stationName", _description(16), False),
)
_PER_CONTRAST: tuple[tuple[str, str, Conversion, bool], ...] = (
    ("RepetitionTime", "sequenceParameters/TR", _positive(1e6), True),
    ("EchoTime", "sequenceParameters/TE", _positive(1e6), True),
    ("FlipAngle", "sequenceParameters/flipAngle_deg", _positive(360), False),
)


def carried_over(header: Header, contrast: int) -> Dataset:
    dataset = Dataset()
    dataset.SpecificCharacterSet = "ISO_IR 192"
    for field in (*_FIELDS, *_PER_CONTRAST):
        keyword, element, convert, required = field
        text = _of_contrast(header, element, contrast) if field in _PER_CONTRAST else header.text(element)
        value = convert(text.strip()) if text else None
        if value or required:
            setattr(dataset, keyword, value or "")
    return dataset


def _of_contrast(header: Header, element: str, contrast: int) -> str | None:
    """A parameter is listed once for each contrast, or once for all. One echo time cannot be that of all."""
    shared = header.text(f"{element}[2]") is None and not element.endswith("/TE")
    return header.text(element if shared else f"{element}[{contrast + 1}]")
