"""How images are ordered and grouped. Every format uses the same order and the same series."""

import json
from collections.abc import Iterable

import numpy as np

from ..messages import Image

_DESCRIPTIONS = {"zero-filled": "Zero-filled", "modl": "MoDL", "varnet": "E2E VarNet", "srdensenet": "SRDenseNet"}


def volume_key(image: Image) -> tuple[int, int, int, int]:
    """Images with the same key are the slices of one volume."""
    counters = image.counters
    return counters.set, counters.contrast, counters.repetition, counters.phase


def in_order(images: Iterable[Image]) -> list[Image]:
    """Slice by slice and volume by volume, whatever the order of their arrival."""
    return sorted(images, key=lambda image: (*volume_key(image), image.counters.slice))


def split_series(images: Iterable[Image]) -> list[list[Image]]:
    """A series has one set, one contrast and one matrix. Its repetitions and phases stay together."""
    series: dict[tuple, list[Image]] = {}
    for image in in_order(images):
        series.setdefault((image.counters.set, image.counters.contrast, image.pixels.shape), []).append(image)
    return list(series.values())


def display_white(series: list[Image]) -> float:
    """The magnitude to show as white in a whole series. A few hot pixels do not darken the rest."""
    magnitudes = np.concatenate([np.abs(image.pixels).ravel() for image in series])
    return float(np.percentile(magnitudes, 99.9, overwrite_input=True)) or float(magnitudes.max()) or 1.0


def series_description(image: Image) -> str:
    """In ASCII, since not every reader of DICOM and MRD meta takes more."""
    return _DESCRIPTIONS.get(image.provenance.get("method", ""), "CDL-Lambda")


def provenance_json(image: Image) -> str:
    """One line of ASCII."""
    return json.dumps({"format": 1, "software": "cdl-lambda", **image.provenance})
