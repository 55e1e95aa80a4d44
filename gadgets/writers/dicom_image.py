"""Magnitude images as a folder of DICOM MR Image files."""

import copy
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

from ..messages import Image
from ..messages.header import parse_header
from .dicom_fields import carried_over
from .placement import directions, pixel_size, slice_affine, slice_location
from .scale import BRIGHTEST, Scale
from .series import numbered_series, orientation_remark, provenance_json, series_description

_SHORT_TEXT = 1024  # characters, in DICOM's type ST


def write_dicom(folder: Path, images: list[Image], xml: bytes) -> None:
    """One file per slice, named <series>-<image>.dcm."""
    header = parse_header(xml)
    uids = {"StudyInstanceUID": generate_uid(None), "FrameOfReferenceUID": generate_uid(None)}
    for number, series in numbered_series(images):
        shared = carried_over(header, series[0].counters.contrast)
        _set(shared, **{keyword: uid for keyword, uid in uids.items() if keyword not in shared})
        scale = Scale.of(series, is_16_bit=True)
        _describe_series(shared, series[0], number)
        _describe_scale(shared, scale, series[0].map_of is not None)
        for index, image in enumerate(series, 1):
            dataset = copy.deepcopy(shared)
            _add_image(dataset, image, index, scale)
            dataset.save_as(folder / f"{number:02}-{index:04}.dcm", enforce_file_format=True)


def _describe_series(dataset: Dataset, image: Image, number: int) -> None:
    now = datetime.now()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    _set(
        dataset,
        SOPClassUID=MRImageStorage,
        Modality="MR",
        ImageType=["DERIVED", "SECONDARY", "OTHER"],
        SeriesInstanceUID=generate_uid(None),
        SeriesNumber=number,
        SeriesDescription=series_description(image) + orientation_remark(image),
        SoftwareVersions=f"cdl-lambda {image.provenance.get('version', '')}".strip(),
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        ScanningSequence="RM",  # research mode: MRD does not say which kind it was
        SequenceVariant="NONE",
        InPlanePhaseEncodingDirection="COL",
    )
    for unknown in ("Laterality", "PositionReferenceIndicator", "ScanOptions", "MRAcquisitionType", "EchoTrainLength"):
        setattr(dataset, unknown, None)


def _describe_scale(dataset: Dataset, scale: Scale, is_map: bool) -> None:
    """The MR Image IOD has no rescale slope. A real-world value mapping is its way back to the true magnitude."""
    dataset.WindowCenter, dataset.WindowWidth = _decimals(scale.window)
    unit = Dataset()
    _set(unit, CodeValue="[arb'U]", CodingSchemeDesignator="UCUM", CodeMeaning="arbitrary unit")
    mapping = Dataset()
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", BRIGHTEST)
    _set(
        mapping,
        RealWorldValueIntercept=0.0,
        RealWorldValueSlope=scale.step,
        LUTLabel="LAMBDA" if is_map else "MAGNITUDE",
        LUTExplanation="Lambda in noise levels" if is_map else "Magnitude in the units of the raw data",
        MeasurementUnitsCodeSequence=[unit],
    )
    dataset.RealWorldValueMappingSequence = [mapping]


def _add_image(dataset: Dataset, image: Image, index: int, scale: Scale) -> None:
    dataset.set_pixel_data(scale.stored(image), "MONOCHROME2", 16, generate_instance_uid=False)
    _set(
        dataset,
        SOPInstanceUID=generate_uid(None),
        DerivationDescription=_derivation(image)[:_SHORT_TEXT],
        ImageComments=provenance_json(image),
        InstanceNumber=index,
        AcquisitionNumber=image.counters.repetition + 1,
        EchoNumbers=image.counters.contrast + 1,
        ImagePositionPatient=_decimals(slice_affine(image)[:3, 3]),
        ImageOrientationPatient=_decimals(directions(image)[:2].ravel()),
        PixelSpacing=_decimals(reversed(pixel_size(image))),  # between rows, then between columns
        SliceThickness=_decimals([image.geometry.field_of_view[2]]),
        SliceLocation=_decimals([slice_location(image)]),
    )


def _derivation(image: Image) -> str:
    if image.map_of:
        return f"Sparsity map of filter {image.map_of.number}, in noise levels. Research use only."
    text = f"{series_description(image)} reconstruction of raw data. Research use only."
    if image.check is None:
        return text
    warnings = "".join(f" Warning: {warning}." for warning in image.check.warnings.values())
    return f"{text} Residual {image.check.figures.get('residual')}.{warnings}"


def _set(dataset: Dataset, **values: object) -> None:
    for keyword, value in values.items():
        setattr(dataset, keyword, value)


def _decimals(numbers: Iterable[float]) -> list[str]:
    return [format_number_as_ds(round(float(number), 8)) for number in numbers]
