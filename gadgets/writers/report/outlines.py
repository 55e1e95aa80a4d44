"""Outlines around the places that an image's warnings point at. They leave the place itself free to be seen."""

import json
from collections.abc import Iterator

import numpy as np

from ...messages import Image, Place

Outline = list[list[float]]  # points along readout and phase, as shares of the picture's sides

_RING_POINTS = 48
_CLEARANCE = 2.5  # measured pixels


def outlines(image: Image) -> dict[str, list[Outline]]:
    """For the pictures of the image, and for the one before its distortion was corrected."""
    found = dict(image.check.places) if image.check else {}
    if len(found) > 1:
        found.pop("structure", None)  # interference counts as structure too, at places that mean nothing
    if not (places := [place for each in found.values() for place in each if not place.in_kspace]):
        return {"outlines": [], "uncorrectedOutlines": []}
    upsample = json.loads(image.provenance["settings"])["upsample"]
    size = np.array(image.pixels.shape[::-1])
    matrix = size // upsample

    def shares(points: np.ndarray) -> Outline:
        return (((points - matrix // 2) * upsample + size // 2 + 0.5) / size).round(4).tolist()

    measured = [points for place in places for points in _around(place, matrix[1])]
    moved = [_corrected(points, image.correction.sources) for points in measured] if image.correction else measured
    return {
        "outlines": [shares(points) for points in moved],
        "uncorrectedOutlines": [shares(points) for points in measured if image.correction],
    }


def _around(place: Place, height: int) -> Iterator[np.ndarray]:
    """Points (column, row): a ring around a spot, or a line to each side of a column."""
    if place.row is None:
        rows = np.linspace(-0.5, height - 0.5, _RING_POINTS)
        for side in (-_CLEARANCE, _CLEARANCE):
            yield np.stack([np.full_like(rows, (place.column or 0) + side), rows], -1)
    else:
        angles = np.linspace(0, 2 * np.pi, _RING_POINTS)
        ring = (place.reach + _CLEARANCE) * np.stack([np.cos(angles), np.sin(angles)], -1)
        yield ring + np.array([place.column, place.row])


def _corrected(points: np.ndarray, sources: np.ndarray) -> np.ndarray:
    height, width = sources.shape
    rows = np.rint(points[:, 1]).clip(0, height - 1).astype(int)
    columns = [
        np.interp(column, sources[row], np.arange(width)) for column, row in zip(points[:, 0], rows, strict=True)
    ]
    return np.stack([columns, points[:, 1]], -1)
