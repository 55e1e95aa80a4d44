"""Field maps in files: our own YAML, and what MaRGE writes."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..core.distortion.field_map import MAX_ORDER, FieldMap, as_axes, coefficient_cube
from .errors import InputError
from .file_bytes import FileBytes
from .marge_fit import marge_field, polynomial_in_mat
from .text import MAX_CONFIG_BYTES, decode_text
from .validation import naming
from .yaml_file import parse_yaml

FORMAT, VERSION = "cdl-lambda/field-map", 1
_MAX_MAT_BYTES = 2**29
_HEADING = """\
# The offset of a magnet's field. A place p in mm, along the measured scan's readout, phase and partition,
# has q = (p - centre_mm) / half_size_mm. Each term [i, j, k, c] adds c * q[0]**i * q[1]**j * q[2]**k in Hz.
# The map holds where a * q[0] + b * q[1] + c * q[2] <= d for each face [a, b, c, d].
"""

Triple = tuple[float, float, float]
Positive = Annotated[float, Field(gt=1e-6)]
Power = Annotated[int, Field(ge=0, le=MAX_ORDER)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Frame(_Section):
    axes: tuple[Triple, Triple, Triple] | None
    console: str = Field(max_length=40)
    lengths: Literal["known", "assumed"]


class _Region(_Section):
    centre_mm: Triple
    half_size_mm: tuple[Positive, Positive, Positive]
    faces: list[tuple[float, float, float, Positive]] = Field(min_length=1, max_length=200)


class _Stored(_Section):
    format: str
    version: Literal[1]
    date: str = Field(pattern=r"^\d{4}-\d\d-\d\d$")
    frame: _Frame
    region: _Region
    terms_hz: list[tuple[Power, Power, Power, float]] = Field(min_length=1)


@dataclass(frozen=True)
class MapFile:
    field_map: FieldMap
    name: str
    digest: str


def read_field_map(path: Path) -> MapFile:
    """The content decides the format. A refusal names no folder, since a server's clients get to see it."""
    if not path.is_file():
        raise InputError(f"the field map {path.name} {'is not a regular file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > (_MAX_MAT_BYTES if path.suffix.lower() == ".mat" else MAX_CONFIG_BYTES):
        raise InputError(f"{path.name} is too large for a field map")
    file = FileBytes.read(path)
    with naming(f"the field map {path.name}"):
        if file.content.startswith(b"MATLAB"):
            return MapFile(marge_field(polynomial_in_mat(file.content)), path.name, file.digest)
        text = decode_text(file.content)
        is_yaml = path.suffix.lower() in (".yaml", ".yml") or re.search(r"^format:", text, re.MULTILINE)
        return MapFile(
            _from_yaml(parse_yaml(text, quickly=True)) if is_yaml else marge_field(text), path.name, file.digest
        )


def check_field_map(setting: str | None) -> None:
    """Refuse a map that no scan could use. Which file of a folder is needed depends on the scan."""
    if setting and not (path := Path(setting).expanduser()).is_dir():
        read_field_map(path)


def field_map_yaml(field: FieldMap) -> str:
    assert field.faces is not None
    terms = [[*map(int, powers), float(value)] for powers, value in np.ndenumerate(field.cube) if value]
    stored = {
        "format": FORMAT,
        "version": VERSION,
        "frame": {
            "axes": field.axes and [list(axis) for axis in field.axes],
            "console": field.frame,
            "lengths": "known" if field.has_lengths else "assumed",
        },
        "region": {
            "centre_mm": field.centre.tolist(),
            "half_size_mm": field.half_size.tolist(),
            "faces": field.faces.tolist(),
        },
        "terms_hz": sorted(terms, key=lambda term: sum(term[:3])) or [[0, 0, 0, 0.0]],
        "date": field.date,  # last, so that a file that is cut off does not pass for a map with fewer terms
    }
    return _HEADING + yaml.safe_dump(stored, default_flow_style=None, sort_keys=False)


def _from_yaml(values: dict[str, Any]) -> FieldMap:
    if values.get("format") != FORMAT:
        raise InputError(f"is no field map: it lacks the line 'format: {FORMAT}'")
    if isinstance(version := values.get("version"), int) and version > VERSION:
        raise InputError(f"has version {version}, and was written by a newer cdl-lambda; this one reads {VERSION}")
    try:
        stored = _Stored.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"is damaged at {'.'.join(map(str, fault['loc']))[:80]}: {fault['msg'].lower()}") from None
    frame, region, terms = stored.frame, stored.region, np.array(stored.terms_hz)
    if frame.axes and not np.allclose(np.inner(frame.axes, frame.axes), np.eye(3), atol=0.01):
        raise InputError("is damaged at frame.axes: they are no unit vectors at right angles")
    return FieldMap(
        coefficient_cube(terms[:, :3].astype(int), terms[:, 3]),
        np.array(region.centre_mm),
        np.array(region.half_size_mm),
        np.array(region.faces),
        frame.axes and as_axes(frame.axes),
        frame.console,
        frame.lengths == "known",
        stored.date,
    )
