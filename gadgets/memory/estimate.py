"""A scan's peak memory, from its sizes and the settings. `benchmarks/memory.py` holds the constants to measurements."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from safetensors import SafetensorError, safe_open

from ...config.catalogue import locate
from ...config.model_header import stated_architecture
from ...config.settings import Settings
from ...core.mri.coverage import is_undersampled
from ...core.solver.blocks import OVERLAP, WIDE_OVERLAP, blocks
from ..messages import KSpace


class _Cost(NamedTuple):
    """Bytes for each measured voxel of the plane or block that is being solved."""

    base: int
    per_filter: int
    per_thread: int


# All figures are bytes. The solver's are for the shipped widths, and for codes as dense as a high SNR makes them.
PROGRAM = 480_000_000  # Python, torch, numba and the model
_SOLVING = {
    "energy": _Cost(1000, 20, 260),
    "energy in 3D": _Cost(400, 120, 260),
    "guided": _Cost(800, 125, 520),
    "any other": _Cost(800, 135, 2500),
}
# The filters' power, their spectra on the band, and those on the whole grid: for each pixel and filter, and at most.
_SPECTRA = (4, math.inf), (8, 192_000_000), (32, 64_000_000)
_DETAILS = 210  # for each pixel and filter, while a plane's Λ and codes are looked at
_PER_COIL = 250  # for each voxel and coil that is being solved
_PER_IMAGE_PIXEL = 32  # while a plane is enlarged
_PREPARING = 50  # for each sample of a slab, while it is cleaned or its noise is estimated
_TUNING = 300_000_000  # for each of the two patches that `adapt` works on

_COMPLEX = 8
_LANES = 8  # the kernels take filters in groups of this many
_DEEP_STACK = 1000


@dataclass(frozen=True)
class Solver:
    net: str
    filters: int

    @classmethod
    def at_least(cls, settings: Settings) -> "Solver | None":
        """From the files' headers. Where they do not tell, the cheapest case: loading them finds the rest."""
        if settings.method != "cdl":
            return None
        if not (net := str(stated_architecture(settings.model).get("net", ""))):
            return None
        if net != "energy" and "dictionary" not in settings.model_fields_set:
            return cls(net, 0)  # the model chooses its dictionary, or has none
        try:
            with safe_open(locate("dictionaries", settings.dictionary), "np") as dictionary:
                return cls(net, dictionary.get_slice("filters").get_shape()[0])
        except (OSError, ValueError, IndexError, SafetensorError):
            return cls(net, 0)


@dataclass(frozen=True)
class Need:
    """The bytes that one slice or slab takes."""

    data: int  # its sorted k-space
    images: int  # with their Λ-maps, and what a report shows
    preparing: int  # before it is solved
    shared: int  # while it is solved, however many workers there are
    solve: int  # for each plane or block that is being solved
    thread: int  # for each worker
    most_solves: float  # at once

    def solving(self, workers: int, solves: float = 1) -> int:
        return self.shared + int(min(workers, solves)) * self.solve + workers * self.thread

    def peak(self, held: int, workers: int) -> int:
        """Of the whole process, if it keeps `held` bytes of data and images."""
        return PROGRAM + held + max(self.preparing, self.solving(workers, self.most_solves))


def need_of(kspace: KSpace, settings: Settings, solver: Solver | None, explain: bool, count: int | None = 1) -> Need:
    """For one of `count` alike k-spaces. The count of a stream is None, and the solver of zero-filling."""
    coils, depth, rows, columns = kspace.data.shape
    voxels, samples, enlarged = depth * rows * columns, kspace.data.size, settings.upsample**2
    data, images = kspace.data.nbytes + kspace.averages.nbytes, _COMPLEX * enlarged * voxels
    data += 0 if kspace.difference is None else kspace.difference.nbytes
    preparing, planes_in_all = preparing_bytes(kspace), depth * (count or math.inf)
    if solver is None:
        plane = _PER_IMAGE_PIXEL * enlarged * coils * rows * columns
        return Need(data, images, preparing, _COMPLEX * samples, plane, 0, planes_in_all)

    filters = min(settings.keep_filters or solver.filters, solver.filters)
    pictures, maps = (3, filters) if explain else (1, min(settings.lambda_maps, filters))
    images = pictures * images + (4 if explain else 4 + _COMPLEX) * maps * voxels
    shared, measured = _COMPLEX * samples * (1 + explain + settings.adapt), kspace.averages > 0
    in_3d = settings.solve_3d and solver.net == "energy"
    planes, pixels = depth, rows * columns
    if depth > 1 and is_undersampled(measured, axes=(0,)):
        # The planes lie across the readout, and are all held until they have been turned into slices.
        planes, pixels = columns, depth * rows
        shared += 3 * images + 8 * filters * voxels * bool(maps)
    elif depth == 1 and in_3d and settings.adjacent_slices:
        planes = count or _DEEP_STACK
        shared, preparing = shared * 2 * (count or 1), preparing * (count or 1)

    if in_3d and planes > 1:
        lacks_partitions = planes == depth and not measured.any((1, 2)).all()
        plan = blocks(planes, pixels * max(filters, 1), WIDE_OVERLAP if lacks_partitions else OVERLAP)
        block, most_solves = pixels * max(len(one.slices) for one in plan), 2.0 if settings.adapt else 1.0
        cost = _SOLVING["energy in 3D"]
    else:
        block, most_solves = pixels, planes_in_all * (2 if settings.adapt else 1)
        cost = _SOLVING.get(solver.net, _SOLVING["any other"])
    lanes = _LANES * math.ceil(filters / _LANES)
    solve = block * (_PER_IMAGE_PIXEL * enlarged + _PER_COIL * coils * (coils > 1))
    if settings.device != "cpu":  # a GPU that runs out raises an error, and harms nothing else
        return Need(data, images, preparing, shared, solve, 0, 1)
    solve += block * (cost.base + cost.per_filter * lanes) + _DETAILS * pixels * lanes * bool(maps)
    shared += sum(int(min(each * pixels * lanes, most)) for each, most in _SPECTRA) * (1 + settings.adapt)
    solve = max(solve, _TUNING * settings.adapt)
    return Need(data, images, preparing, shared, solve, block * cost.per_thread, most_solves)


def preparing_bytes(kspace: KSpace) -> int:
    return _PREPARING * max(kspace.data.size, sum(repeat.data.size for repeat in kspace.repeats))
