"""Raw data, before and after sorting."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .magnet import Distortion, Readout
from .place import Counters, Geometry, Vector

# The causes among a scan's findings that a reader or cleaning names, and cannot repair.
FAULTS = frozenset({"axes", "central-gaps", "clipping", "image", "lines", "motion", "noise", "wrap"})


@dataclass(frozen=True)
class Acquisitions:
    """One or more readouts, in the order of their arrival."""

    heads: np.ndarray  # (lines,) of ismrmrd.hdf5.acquisition_header_dtype
    samples: list[np.ndarray]  # per line, complex64 (channels, samples)


@dataclass(frozen=True)
class NoiseScan:
    """What the noise-only readouts say about one unaveraged imaging sample."""

    covariance: np.ndarray  # complex (coils, coils), E[n nᴴ], at the imaging dwell time
    sample_count: int


@dataclass(frozen=True)
class Repeat:
    """One of the averages of a `KSpace`, with the meaning of its fields.

    It may still have the readout oversampling, and is then wider. Removing that smears a spike over its line.
    """

    data: np.ndarray
    averages: np.ndarray


@dataclass(frozen=True)
class KSpace:
    """One 2D slice or one 3D slab, sorted, with the centre of k-space at index N//2."""

    data: np.ndarray  # complex64 (coils, kz, ky, kx): the mean of the repeats, 0 where not measured
    averages: np.ndarray  # float32 (kz, ky, kx): how often each sample was measured
    geometry: Geometry  # of the inverse FFT of `data`
    counters: Counters = field(default_factory=Counters)
    noise_scan: NoiseScan | None = None
    source_head: np.void | None = None  # an imaging line's header, for time stamps and table position
    repeats: tuple[Repeat, ...] = ()  # if there are several averages or oversampling, until cleaning has summed them
    findings: Mapping[str, str] = field(default_factory=dict)  # by cause: what was repaired, or is still wrong
    arrival: np.ndarray | None = None  # (kz, ky): each line's place in time, if known, until cleaning has used it
    # Like `data`, after cleaning and only for `adapt`: what two halves of the averages differ by, scaled to be as
    # large as the noise in `data`. With equal halves, they are `data + difference` and `data - difference`.
    difference: np.ndarray | None = None
    readout: Readout = field(default_factory=Readout)  # its dwell time is that of `data`
    in_pair: Literal["", "unshifted", "shifted"] = ""  # until the two scans of a pair are averaged
    distortion: Distortion | None = None


@dataclass(frozen=True)
class RawScan:
    """A scan as a file or connection delivers it. Array formats give `KSpace`, which needs no sorting."""

    xml: bytes  # the MRD header as received; empty if there is none
    items: Iterable[Acquisitions | KSpace]  # may be lazy, and is read once
    field_of_view: Vector | None = None  # mm, if the file states it outside the header
    is_epi: bool = False  # if a reader has taken that word out of the header
    was_cut_off: Callable[[], bool] = lambda: False  # whether its stream broke off, once `items` is used up
