"""An image, with its self-check and what explains it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .magnet import Correction
from .place import Counters, Geometry, Vector

# Of the figures of a `Check`.
CHECK_LIMITS = {"structure": 2.5, "left": 0.6, "spike": 30.0, "readout": 3.5, "line": 3.0}


@dataclass(frozen=True)
class Place:
    """What a warning points at, on the measured matrix and before any correction of distortion."""

    row: int | None  # None for a whole column
    column: int | None  # None for a whole row
    reach: int = 0  # in rows and columns to each side
    in_kspace: bool = False


@dataclass(frozen=True)
class Check:
    """How an image and its data fit the noise model."""

    figures: Mapping[str, float]
    warnings: Mapping[str, str]  # by the name of the figure that is over its limit
    places: Mapping[str, tuple[Place, ...]] = field(default_factory=dict)  # of the warnings that have some


@dataclass(frozen=True)
class FilterUse:
    """What one filter did in a slice. The maps are (y, x) at the measured size."""

    number: int  # its place in the dictionary, from 0
    taps: np.ndarray
    share: float  # of the energy that all filters add to x_low
    lambda_map: np.ndarray  # in noise levels
    code_map: np.ndarray  # |s|, over the largest of any filter


@dataclass(frozen=True)
class MapOf:
    rank: int  # from 1
    number: int  # of the filter
    share: float


@dataclass(frozen=True)
class Measured:
    """The k-space that an image came from. The slices of a slab share it."""

    matrix: tuple[int, int, int]  # readout, phase, partition
    field_of_view: Vector
    sampled: float  # the share of that matrix
    coils: int
    averages: float  # the median
    snr: float | None  # None if no object stands out of the noise


@dataclass(frozen=True)
class Explanation:
    """What a report shows beside the image. The pictures are of the image's size and units."""

    zero_filled: np.ndarray
    removed: np.ndarray  # the part of the measured data that is not in the image
    noise_level: float
    noise_profile: np.ndarray  # the local level over its mean, broadcastable to the measured (y, x)
    objective: np.ndarray  # after each iteration; empty for a comparison method
    net: str  # the kind of network, on which the meaning of Λ depends


@dataclass(frozen=True)
class Image:
    """One reconstructed slice. The slices of a slab are numbered in `counters.slice`."""

    pixels: np.ndarray  # complex64 (y, x), x the readout
    geometry: Geometry
    counters: Counters
    provenance: Mapping[str, str] = field(default_factory=dict)  # version, method, model, dictionary, settings
    source_head: np.void | None = None
    check: Check | None = None
    filters: tuple[FilterUse, ...] = ()  # by falling share: all for a report, else as many as `lambda_maps`
    explanation: Explanation | None = None
    map_of: MapOf | None = None  # set if the pixels are a Λ-map
    measured: Measured | None = None  # for a report
    correction: Correction | None = None  # for a report
