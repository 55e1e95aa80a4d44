"""The guide's convolutions, on planes (y, x, cells) whose cells hold 16 channels each.

Those of 3×3 take a quarter of the multiplications by Winograd's F(4×4, 3×3): a tile of 6×6 inputs is transformed,
its 36 places are multiplied by a matrix each, and 4×4 outputs are transformed back. Reference: Lavin and Gray, Fast
algorithms for convolutional neural networks, CVPR 2016.
"""

from typing import Any

import numpy as np

from .cells import WIDTH, fill, kernel, larger, load, number, store

PLACES = 36
TILES = 24  # at once, so that each matrix is fetched once for many
# What takes a filter's three taps to the six places.
FILTER_TRANSFORM = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_ROWS = 6  # their sums fill 12 of AVX2's 16 registers


@kernel
def multiply(
    values: np.ndarray, at: int, step: int, matrix: np.ndarray, out: np.ndarray, to: int, rows: int, add: bool
) -> None:
    """Row r is the numbers of `values` from `at + r · step` on. It times `matrix` (cells, k) gives `out`'s r-th cells.

    They count from cell `to`, and are added to what is there if `add`.
    """
    cells, depth = matrix.shape[:2]
    for cell in range(cells):
        for first in range(0, rows, _ROWS):
            last = rows - 1  # rows beyond it repeat it
            r = first, min(first + 1, last), min(first + 2, last), min(first + 3, last), min(first + 4, last)
            r5, o = min(first + 5, last), to + cell
            a = b = c = d = e = f = fill(0)
            if add:
                a, b, c = load(out, o + r[0] * cells), load(out, o + r[1] * cells), load(out, o + r[2] * cells)
                d, e, f = load(out, o + r[3] * cells), load(out, o + r[4] * cells), load(out, o + r5 * cells)
            for k in range(at, at + depth):
                weights = load(matrix, cell * depth + k - at)
                a, b = a + weights * number(values, k + r[0] * step), b + weights * number(values, k + r[1] * step)
                c, d = c + weights * number(values, k + r[2] * step), d + weights * number(values, k + r[3] * step)
                e, f = e + weights * number(values, k + r[4] * step), f + weights * number(values, k + r5 * step)
            for row, total in ((r[0], a), (r[1], b), (r[2], c), (r[3], d), (r[4], e), (r5, f)):
                store(out, o + row * cells, total)


@kernel
def reduce(plane: np.ndarray, step: int, matrices: np.ndarray, out: np.ndarray) -> None:
    """A convolution with a stride of 2 and no padding, over rows of pixels with `step` / 2 numbers each.

    `matrices` has one for each row of the filter.
    """
    height, width, cells = out.shape[:3]
    for y in range(height):
        for row in range(len(matrices)):
            multiply(plane, (2 * y + row) * plane.shape[1], step, matrices[row], out, y * width * cells, width, row > 0)


@kernel
def add_enlarged(plane: np.ndarray, matrices: np.ndarray, out: np.ndarray) -> None:
    """A transposed convolution of 2×2 with a stride of 2. Each of the two `matrices` gives two adjacent pixels."""
    height, width, step = plane.shape[0], plane.shape[1], plane.shape[2] * WIDTH
    for y in range(2 * height):
        multiply(plane, y // 2 * width * step, step, matrices[y % 2], out, y * width * matrices.shape[1], width, True)


@kernel
def mix(
    before: np.ndarray, own: np.ndarray, after: np.ndarray, matrix: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    """out = own + matrix · (before − own, after − own)."""
    pixels, cells = own.shape[0] * own.shape[1], own.shape[2]
    for first in range(0, pixels, TILES):
        count = min(TILES, pixels - first)
        for pixel in range(count):
            for cell in range(cells):
                at = (first + pixel) * cells + cell
                store(out, at, load(own, at))
                store(work, 2 * pixel * cells + cell, load(before, at) - load(own, at))
                store(work, (2 * pixel + 1) * cells + cell, load(after, at) - load(own, at))
        multiply(work, 0, 2 * cells * WIDTH, matrix, out, first * cells, count, True)


@kernel
def _to_places(six: Any, out: np.ndarray, at: int, step: int) -> None:
    a, b, c, d, e, f = six
    store(out, at, 4 * a + (e - 5 * c))
    store(out, at + 5 * step, 4 * b + (f - 5 * d))
    even, odd = e - 4 * c, d - 4 * b
    store(out, at + step, even + odd)
    store(out, at + 2 * step, even - odd)
    even, odd = e - c, d - b
    store(out, at + 3 * step, even + 2 * odd)
    store(out, at + 4 * step, even - 2 * odd)


@kernel
def _six(cells: np.ndarray, at: int, step: int) -> Any:
    first = load(cells, at), load(cells, at + step), load(cells, at + 2 * step)
    return (*first, load(cells, at + 3 * step), load(cells, at + 4 * step), load(cells, at + 5 * step))


@kernel
def _from_places(six: Any) -> Any:
    a, b, c, d, e, f = six
    near, far, near_odd, far_odd = b + c, d + e, b - c, d - e
    return a + near + far, near_odd + 2 * far_odd, near + 4 * far, near_odd + f + 8 * far_odd


@kernel
def _take_tile(plane: np.ndarray, top: int, left: int, places: np.ndarray, to: int, tile: np.ndarray) -> None:
    height, width, cells = plane.shape[:3]
    for cell in range(cells):
        if top >= 0 and top + 6 <= height and left >= 0 and left + 6 <= width:
            for y in range(6):
                _to_places(_six(plane, ((top + y) * width + left) * cells + cell, cells), tile, 6 * y, 1)
        else:
            for y in range(top, top + 6):
                for x in range(left, left + 6):
                    is_inside = 0 <= y < height and 0 <= x < width
                    store(
                        tile, PLACES + x - left, load(plane, (y * width + x) * cells + cell) if is_inside else fill(0)
                    )
                _to_places(_six(tile, PLACES, 1), tile, 6 * (y - top), 1)
        for x in range(6):
            _to_places(_six(tile, x, 6), places, x * places.shape[1] + to + cell, 6 * places.shape[1])


@kernel
def _give_tile(
    places: np.ndarray, at: int, out: np.ndarray, top: int, left: int, add: bool, least: float, tile: np.ndarray
) -> None:
    height, width, cells = out.shape[:3]
    for cell in range(cells):
        for x in range(6):
            four = _from_places(_six(places, x * places.shape[1] + at + cell, 6 * places.shape[1]))
            store(tile, x, four[0])
            store(tile, 6 + x, four[1])
            store(tile, 12 + x, four[2])
            store(tile, 18 + x, four[3])
        for y in range(min(4, height - top)):
            four, to = _from_places(_six(tile, 6 * y, 1)), ((top + y) * width + left) * cells + cell
            for x in range(4):
                if left + x < width:
                    value = four[x] + load(out, to + x * cells) if add else larger(four[x], least)
                    store(out, to + x * cells, value)


@kernel
def convolve(
    plane: np.ndarray, matrices: np.ndarray, out: np.ndarray, add: bool, least: float, scratch: np.ndarray
) -> None:
    """3×3 with zero padding. The result is added to `out`, or else replaces it and is held to at least `least`.

    `scratch` is (3, PLACES, cells), with room for TILES pixels in each place.
    """
    (height, width, cells), (before, after, tile) = plane.shape[:3], (scratch[0], scratch[1], scratch[2])
    across, room = (width + 3) // 4, scratch.shape[2]
    count = (height + 3) // 4 * across
    for first in range(0, count, TILES):
        tiles = min(TILES, count - first)
        for index in range(tiles):
            top, left = (first + index) // across * 4, (first + index) % across * 4
            _take_tile(plane, top - 1, left - 1, before, index * cells, tile)
        for place in range(PLACES):
            multiply(before, place * room * WIDTH, cells * WIDTH, matrices[place], after, place * room, tiles, False)
        for index in range(tiles):
            top, left = (first + index) // across * 4, (first + index) % across * 4
            _give_tile(after, index * out.shape[2], out, top, left, add, least, tile)
