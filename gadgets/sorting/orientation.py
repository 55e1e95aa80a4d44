"""The stage that gives k-space its directions in the patient. It changes the geometry, and never a sample."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...config.orientation import SCANNER_AXES, SIDES
from ...config.settings import Settings
from ..messages import Geometry, KSpace
from .geometry import as_vector

UNKNOWN = "The file does not say how the patient lay, so left and right may be swapped (input.orientation)."


def orient(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    orientation, said = settings.input.orientation, set[str]()
    for kspace in kspaces:
        geometry = _turned(kspace.geometry, orientation) if orientation else kspace.geometry
        if (sentence := _remark(kspace.geometry, geometry, orientation)) and sentence not in said:
            said.add(sentence)
            report(sentence)
        yield replace(kspace, geometry=geometry)


def _turned(geometry: Geometry, orientation: str) -> Geometry:
    """The position turns with the directions, so that the slices of a stack stay in their order and distance."""
    stated = np.array(geometry.directions)
    sides = np.array([SIDES[letter] for letter in orientation.removeprefix(SCANNER_AXES)])
    directions = stated @ sides if orientation.startswith(SCANNER_AXES) else sides
    position = np.linalg.solve(stated.T, geometry.position) @ directions
    read, phase, across = map(as_vector, directions + 0.0)  # no negative zeros in the outputs
    return Geometry(geometry.field_of_view, as_vector(position + 0.0), read, phase, across, oriented=True)


def _remark(stated: Geometry, used: Geometry, orientation: str | None) -> str | None:
    if not used.oriented:
        return UNKNOWN
    if stated.oriented and not np.allclose(stated.directions, used.directions, atol=1e-3):
        return f"The file states its own orientation, which input.orientation={orientation} has replaced."
    return None
