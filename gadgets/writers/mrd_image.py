"""Images as MRD has them, for files and for every transport."""

import io
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import ismrmrd
import numpy as np

from ...config.errors import InputError
from ..messages import Image, Vector
from ..messages.header import repaired_xml
from .scale import Scale
from .series import numbered_series, orientation_remark, provenance_json, series_description

_COPIED_FROM_LINE = ("measurement_uid", "patient_table_position", "acquisition_time_stamp", "physiology_time_stamp")
CHECK_KEY, MAP_KEY, STEP_KEY = "CDL_LAMBDA_SelfCheck", "CDL_LAMBDA_Map", "CDL_LAMBDA_Step"
_MAX_COUNT = 0xFFFF  # the header's fields wrap silently


def to_mrd(
    image: Image, *, series: int, index: int, description: str | None = None, scale: Scale | None = None
) -> ismrmrd.Image:
    """The magnitude with its geometry, counters and meta attributes. `index` counts from 1; `scale` is the series'."""
    scale = scale or Scale.of([image], is_16_bit=False)
    geometry, counters = image.geometry, asdict(image.counters)
    if max(series, index, *counters.values()) > _MAX_COUNT:
        raise InputError(f"MRD cannot number more than {_MAX_COUNT} images in a series")
    line = image.source_head
    copied = {} if line is None else {name: _plain(line[name]) for name in _COPIED_FROM_LINE}
    mrd = ismrmrd.Image.from_array(
        scale.stored(image)[None, None],
        transpose=False,
        image_type=ismrmrd.IMTYPE_MAGNITUDE,
        image_series_index=series,
        image_index=index,
        field_of_view=_plain(geometry.field_of_view),
        position=_plain(geometry.position),
        read_dir=_plain(geometry.read_dir),
        phase_dir=_plain(geometry.phase_dir),
        slice_dir=_plain(geometry.slice_dir),
        **counters,
        **copied,
    )
    meta = ismrmrd.Meta(_meta(image, index, description or series_description(image)) | _scale_meta(scale))
    head = mrd.getHead()
    head.attribute_string_len = len(meta.serialize().encode())
    complete = ismrmrd.Image(head, meta=meta)
    complete.data[:] = mrd.data
    return complete


def write_mrd(path: Path, images: list[Image], xml: bytes, is_16_bit: bool = False) -> None:
    scaled = ((number, series, Scale.of(series, is_16_bit)) for number, series in numbered_series(images))
    numbered = (
        to_mrd(image, series=number, index=index, scale=scale)
        for number, series, scale in scaled
        for index, image in enumerate(series, 1)
    )
    write_mrd_images(path, numbered, repaired_xml(xml))


def write_mrd_images(path: Path, images: Iterable[ismrmrd.Image], xml: bytes) -> None:
    """The layout of the standard clients: /dataset/xml and /dataset/image_<series>."""
    # HDF5 crashes the process when the disk fills up under it, so it writes to memory.
    content = io.BytesIO()
    dataset = ismrmrd.Dataset(content, "dataset")
    try:
        if xml:
            dataset.write_xml_header(xml)
        for image in images:
            dataset.append_image(f"image_{image.image_series_index}", image)
    finally:
        dataset.close()
    path.write_bytes(content.getbuffer())


def _meta(image: Image, index: int, description: str) -> dict[str, str | list[str]]:
    history = [series_description(image).upper()]
    remark = orientation_remark(image)
    comment = f"Research use only{remark}"
    return {
        "DataRole": "Image",
        "SeriesDescription": description,
        **({"SeriesDescriptionAdditional": remark} if remark else {}),
        "SequenceDescriptionAdditional": description,
        "ImageComments": comment,
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "ImageProcessingHistory": history,
        "ImageRowDir": _words(image.geometry.read_dir),
        "ImageColumnDir": _words(image.geometry.phase_dir),
        "ImageSliceDir": _words(image.geometry.slice_dir),
        "Keep_image_geometry": "1",
        # Gadgetron's own gadgets read only prefixed names.
        "GADGETRON_DataRole": "Image",
        "GADGETRON_ImageNumber": str(index),
        "GADGETRON_ImageComment": comment,
        "GADGETRON_SeqDescription": description,
        "GADGETRON_ImageProcessingHistory": history,
        "CDL_LAMBDA_Provenance": provenance_json(image),
        **_findings(image),
    }


def _scale_meta(scale: Scale) -> dict[str, str]:
    """Not `RescaleSlope`: readers apply the window after it, and DICOM allows no window narrower than 1."""
    centre, width = (f"{value:.7g}" for value in scale.window)  # DICOM takes at most 16 characters
    window = {"WindowCenter": centre, "WindowWidth": width}
    if scale.step is None:
        return window  # not for Gadgetron's gadgets, which rescale float images and leave the attributes as they are
    return window | {f"GADGETRON_{name}": value for name, value in window.items()} | {STEP_KEY: repr(scale.step)}


def _findings(image: Image) -> dict[str, str]:
    if image.map_of:
        return {MAP_KEY: json.dumps({"format": 1, **asdict(image.map_of)})}
    if image.check is None:
        return {}
    residual = f"{image.check.figures['residual']:.3f}"
    return {"CDL_LAMBDA_Residual": residual, CHECK_KEY: json.dumps({"format": 1, **asdict(image.check)})}


def _plain(value: object) -> object:
    """ctypes takes Python's numbers and tuples, not numpy's."""
    plain = np.asarray(value).tolist()
    return tuple(plain) if isinstance(plain, list) else plain


def _words(vector: Vector) -> list[str]:
    return [f"{component:.8f}" for component in vector]
