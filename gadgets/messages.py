"""What flows between the stages of the chain."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

Vector = tuple[float, float, float]
CHECK_LIMITS = {"structure": 2.5, "spike": 30.0, "readout": 3.5, "line": 3.0}  # of the figures of a `Check`


@dataclass(frozen=True)
class Acquisitions:
    """One or more readouts, in the order of their arrival."""

    heads: np.ndarray  # (lines,) of ismrmrd.hdf5.acquisition_header_dtype
    samples: list[np.ndarray]  # per line, complex64 (channels, samples)


@dataclass(frozen=True)
class Geometry:
    """Where a slice or slab lies. Lengths are mm; vectors are LPS; axes are (readout, phase, slice)."""

    field_of_view: Vector
    position: Vector = (0.0, 0.0, 0.0)  # of the voxel at index N//2 on each axis
    read_dir: Vector = (1.0, 0.0, 0.0)
    phase_dir: Vector = (0.0, 1.0, 0.0)
    slice_dir: Vector = (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Counters:
    """Which image of a scan this is. All count from 0."""

    slice: int = 0
    contrast: int = 0
    phase: int = 0
    repetition: int = 0
    set: int = 0

    def label(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in asdict(self).items() if value or name == "slice")


@dataclass(frozen=True)
class NoiseScan:
    """What the noise-only readouts say about one unaveraged imaging sample."""

    covariance: np.ndarray  # complex (coils, coils), E[n nᴴ], at the imaging dwell time
    sample_count: int


@dataclass(frozen=True)
class KSpace:
    """One 2D slice or one 3D slab, sorted, with the centre of k-space at index N//2."""

    data: np.ndarray  # complex64 (coils, kz, ky, kx): the mean of the repeats, 0 where not measured
    averages: np.ndarray  # float32 (kz, ky, kx): how often each sample was measured
    geometry: Geometry  # of the inverse FFT of `data`
    counters: Counters = Counters()
    noise_scan: NoiseScan | None = None
    source_head: np.void | None = None  # an imaging line's header, for time stamps and table position


@dataclass(frozen=True)
class RawScan:
    """A scan as a file or connection delivers it. Array formats give `KSpace`, which needs no sorting."""

    xml: bytes  # the MRD header as received; empty if there is none
    items: Iterable[Acquisitions | KSpace]  # may be lazy, and is read once
    field_of_view: Vector | None = None  # mm, if the file states it outside the header


@dataclass(frozen=True)
class Check:
    """How an image and its data fit the noise model."""

    figures: Mapping[str, float]
    warnings: Mapping[str, str]  # by the name of the figure that is over its limit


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
class Explanation:
    """What a report shows beside the image. The pictures are of the image's size and units."""

    zero_filled: np.ndarray
    removed: np.ndarray  # the part of the measured data that is not in the image
    noise_level: float
    objective: np.ndarray  # after each iteration; empty for a comparison method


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
