"""Circular convolution of a plane of cells with each filter's own Gaussian.

Four pixels are summed at a time, so that no sum waits for the one before. Where the width is no multiple of four,
the last pixels are computed twice.
"""

from typing import Any

import numpy as np

from .cells import kernel, load, prefetch, store


@kernel
def smooth_down(energy: np.ndarray, top: int, taps: np.ndarray, reaches: np.ndarray, result: np.ndarray) -> None:
    """Along y, with the central 2 · reach + 1 of each of `taps`, into `result` (rows from `top` on, Gaussian, x).

    It goes down narrow strips, whose cells stay in the first-level cache.
    """
    (height, width), centre = energy.shape[:2], taps.shape[1] // 2
    step = int(width >= 4)  # in a narrower plane the four are one pixel
    for first in range(0, width, 1 + 3 * step):
        x = min(first, width - 1 - 3 * step)
        for y in range(top - reaches[-1], top + len(result) + reaches[-1]):
            ahead = (y + height * (y < 0) - height * (y >= height)) * width + x + 8
            for offset in range(4):
                prefetch(energy, ahead + offset)
        for row in range(len(result)):
            for which in range(len(taps)):
                above = below = top + row
                middle = which * taps.shape[1] + centre
                sums = _begin(energy, above * width + x, step, load(taps, middle))
                for offset in range(1, reaches[which] + 1):
                    above, below = (above if above else height) - 1, below + 1 if below + 1 < height else 0
                    tap = load(taps, middle + offset)
                    sums = _add_pairs(sums, energy, above * width + x, below * width + x, step, tap)
                _end(sums, result, (row * len(taps) + which) * width + x, step)


@kernel
def smooth_across(row: np.ndarray, taps: np.ndarray, reach: int, line: np.ndarray) -> None:
    """Along x, in place."""
    width, centre = len(row), len(taps) // 2
    step = int(width >= 4)
    for x in range(width):
        store(line, reach + x, load(row, x))
    for offset in range(reach):
        store(line, reach - 1 - offset, load(line, reach - 1 - offset + width))
        store(line, reach + width + offset, load(line, reach + offset))
    for first in range(0, width, 1 + 3 * step):
        x = min(first, width - 1 - 3 * step)
        sums = _begin(line, reach + x, step, load(taps, centre))
        for offset in range(1, reach + 1):
            sums = _add_pairs(sums, line, reach + x - offset, reach + x + offset, step, load(taps, centre + offset))
        _end(sums, row, x, step)


@kernel
def _begin(cells: np.ndarray, at: int, step: int, tap: Any) -> Any:
    a, b, c, d = load(cells, at), load(cells, at + step), load(cells, at + 2 * step), load(cells, at + 3 * step)
    return tap * a, tap * b, tap * c, tap * d


@kernel
def _add_pairs(sums: Any, cells: np.ndarray, one: int, other: int, step: int, tap: Any) -> Any:
    return (
        sums[0] + tap * (load(cells, one) + load(cells, other)),
        sums[1] + tap * (load(cells, one + step) + load(cells, other + step)),
        sums[2] + tap * (load(cells, one + 2 * step) + load(cells, other + 2 * step)),
        sums[3] + tap * (load(cells, one + 3 * step) + load(cells, other + 3 * step)),
    )


@kernel
def _end(sums: Any, cells: np.ndarray, at: int, step: int) -> None:
    for index, value in enumerate(sums):
        store(cells, at + index * step, value)
