"""The local energies of the energy net, on cells. `core/nets/energy.py` states them."""

from typing import NamedTuple

import numpy as np

from ..nets.left_behind import BLOCK
from .cells import fill, kernel, load, store
from .codes import Profiles, gather_families
from .line_fft import Line
from .sweeps import Scratch, clear, expand_rows


class Units(NamedTuple):
    """What takes a squared response to units of its noise."""

    of_filters: np.ndarray  # cells (z, family)
    of_voxels: np.ndarray  # (z, y, x)


@kernel
def _interpolate(blocks: np.ndarray, y: int, row: np.ndarray) -> None:
    """Row y of the bilinear enlargement of `blocks`."""
    (height, width), place = blocks.shape[:2], max((y + 0.5) / BLOCK - 0.5, 0)
    above, below, share = int(place) * width, min(int(place) + 1, height - 1) * width, np.float32(place - int(place))
    left = load(blocks, above) + share * (load(blocks, below) - load(blocks, above))
    for block in range(width + 1):
        at = min(block, width - 1)
        right = load(blocks, above + at) + share * (load(blocks, below + at) - load(blocks, above + at))
        for step in range(BLOCK):
            x = block * BLOCK - BLOCK // 2 + step
            if 0 <= x < len(row):
                store(row, x, left + (right - left) * ((step + 0.5) / BLOCK))
        left = right


@kernel
def find_energies(
    energies: np.ndarray,
    pooled: int,
    start: np.ndarray,
    units: Units,
    profiles: Profiles,
    phase: np.ndarray,
    fine: int,
    line: Line,
    scratch: Scratch,
) -> None:
    """Finish Dᵀ, and sum each family's squared responses into cells (z, family, y, x).

    Along each axis, a cell has 2^`pooled` voxels and a voxel 2^`fine` codes. The sums begin at the enlarged blocks of
    `start`, unless that is empty.
    """
    (depth, height, width), shift = phase.shape, pooled + fine
    for y in range(height):
        expand_rows(scratch.mixed, y, phase, line, scratch.incoming, scratch.work)
        for z in range(depth):
            weights = units.of_voxels[z, y >> fine]
            gather_families(scratch.incoming, profiles, z, width, scratch.lines)
            for family in range(energies.shape[1]):
                row, scale = energies[z, family, y >> shift], load(units.of_filters, z * energies.shape[1] + family)
                if y >> shift << shift == y:
                    _interpolate(start[z, family], y >> shift, row) if start.size else clear(row, len(row))
                responses = scratch.lines[family]
                if not shift:
                    for x in range(width):
                        store(row, x, load(row, x) + load(responses, x) * load(responses, x) * weights[x] * scale)
                    continue
                for cell in range(len(row)):
                    total = fill(0)
                    for x in range(cell << shift, min(cell + 1 << shift, width)):
                        total = total + load(responses, x) * load(responses, x) * weights[np.uint64(x >> fine)]
                    store(row, cell, load(row, cell) + total * scale)
