"""Write the images that a server sent, in any output format."""

import contextlib
import json
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar

import ismrmrd
import numpy as np
from pydantic import TypeAdapter

from ....config.errors import InputError
from ....config.output_settings import USUAL_OUTPUT, OutputSettings
from ...messages import Check, Counters, Geometry, Image, MapOf
from ...messages.header import parse_header, repaired_xml
from ...sorting.geometry import are_the_patients
from ...writers.atomic import atomic_file
from ...writers.dicom_target import dicom_draft
from ...writers.mrd_image import CHECK_KEY, MAP_KEY, STEP_KEY, write_mrd, write_mrd_images
from ...writers.writing import WRITERS, holds_lambda_maps, output_suffix, write_images
from ..stream.outbox import PREVIEW_DESCRIPTION

Record = TypeVar("Record")


def write_received(
    path: Path, images: list[ismrmrd.Image], xml: bytes, overwrite: bool, output: OutputSettings = USUAL_OUTPUT
) -> None:
    """MRD keeps every image as it came. The other formats hold one image per place, so they drop previews."""
    if WRITERS.get(output_suffix(path) or "") is write_mrd:
        layouts = {(image.image_series_index, image.data.shape, image.data.dtype) for image in images}
        if len(layouts) > len({layout[0] for layout in layouts}):
            raise InputError("the server changed the size or type of its images within a series; write .dcm")
        with atomic_file(path, overwrite) as draft:
            write_mrd_images(draft, images, repaired_xml(xml))
        return
    finals = [image for image in images if image.meta.get("SeriesDescription") != PREVIEW_DESCRIPTION]
    finals = [image for image in finals if holds_lambda_maps(path) or MAP_KEY not in image.meta]
    # A slice that got more lines after it seemed complete is sent again, and the later image is the whole one.
    vendor = parse_header(xml).text("acquisitionSystemInformation/systemVendor") or ""
    latest = {(image.image_series_index, plane.counters): plane for image in finals for plane in _slices(image, vendor)}
    slices = list(latest.values())
    is_ours = all("version" in plane.provenance for plane in slices)
    count = len(slices) if is_ours else sum(image.data.shape[1] for image in finals)
    methods = {plane.provenance.get("method") for plane in slices}
    if len(methods) > 1 or len({(plane.counters, plane.map_of) for plane in slices}) < count:
        raise InputError(f"the server's series cannot be kept apart in {path.name}; write .mrd")
    write_images(path, slices, xml, overwrite, output=output)


def write_dicom_files(path: Path, files: list[bytes], overwrite: bool, output: OutputSettings) -> None:
    """As they came, and numbered in that order. A server does not get to choose names on this machine."""
    with dicom_draft(path, overwrite, output.dicom_folder) as folder:
        for number, content in enumerate(files, 1):
            (folder / f"01-{number:04}.dcm").write_bytes(content)


def _slices(image: ismrmrd.Image, vendor: str) -> list[Image]:
    channels, depth = image.data.shape[:2]
    if channels != 1:
        raise InputError(f"the server sent images of {channels} channels; write .mrd")
    width, height, slab = image.field_of_view
    read, phase, across = ((x, y, z) for x, y, z in (image.read_dir, image.phase_dir, image.slice_dir))
    provenance, step = _provenance(image), _record(image, STEP_KEY, float) or 1.0
    stated = provenance.get("orientation")
    oriented = stated == "known" if stated else are_the_patients(np.array([read, phase, across]), vendor)
    counters = {counter.name: getattr(image, counter.name) for counter in fields(Counters)}
    planes = []
    for index, pixels in enumerate(image.data[0]):
        x, y, z = (np.array(image.position) + (index - depth // 2) * slab / depth * np.array(across)).tolist()
        geometry = Geometry((width, height, slab / depth), (x, y, z), read, phase, across, oriented)
        place = Counters(**{**counters, "slice": image.slice * depth + index})
        plane = Image((step * pixels).astype(np.complex64), geometry, place, provenance)
        planes.append(replace(plane, check=_record(image, CHECK_KEY, Check), map_of=_record(image, MAP_KEY, MapOf)))
    return planes


def _record(image: ismrmrd.Image, key: str, kind: type[Record]) -> Record | None:
    """None if the attribute is absent, or not as we write it."""
    with contextlib.suppress(KeyError, ValueError, TypeError):
        return TypeAdapter(kind).validate_json(image.meta[key])
    return None


def _provenance(image: ismrmrd.Image) -> dict[str, str]:
    with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
        return {key: value for key, value in json.loads(image.meta["CDL_LAMBDA_Provenance"]).items() if key != "format"}
    return {"method": "unknown"}
