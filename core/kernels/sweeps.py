"""The Fourier transforms of one group of 8 filters, for a stack of slices.

A 2D transform is a pass over the band's columns and one over the image's rows. Between them lies `mixed`, cells of
shape (z, y, kx). Bands are stored transposed, (z, kx, ky), so that a column is contiguous.
`work` is scratch for two lines.
"""

from typing import NamedTuple

import numpy as np

from .cells import conjugate, fill, kernel, load, prefetch, store, swap, total
from .line_fft import Line, rotate, transform


class Scratch(NamedTuple):
    mixed: np.ndarray
    work: np.ndarray
    incoming: np.ndarray  # (z, x): one row of each slice
    outgoing: np.ndarray  # likewise, and zero between uses
    lines: np.ndarray  # (family, x)


@kernel
def clear(cells: np.ndarray, count: int) -> None:
    for index in range(count):
        store(cells, index, fill(0))


@kernel
def columns_from_band(
    band: np.ndarray, spectra: np.ndarray, first: int, line: Line, mixed: np.ndarray, work: np.ndarray
) -> None:
    """The first half of Dᵀ, for the columns of `spectra`, which begin at `first`."""
    depth, _, rows = band.shape
    height, stride = mixed.shape[1:3]
    for z in range(depth):
        for column in range(first, first + len(spectra)):
            clear(work, height)
            for row in range(rows):
                spectrum = conjugate(load(spectra, (column - first) * rows + row))
                at = line.frequency_in[row]  # frequencies beyond a lattice's band fold into it
                store(work, at, load(work, at) + rotate(spectrum, band[z, column, row]))
            transform(work, line)
            for y in range(height):
                at = (z * height + y) * stride + column
                prefetch(mixed, at + 2)
                store(mixed, at, load(work, line.pixel_out[y]))


@kernel
def columns_to_band(
    band: np.ndarray, spectra: np.ndarray, first: int, each: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray
) -> None:
    """The second half of D, with the sum over the group's filters. `each`, unless empty, gets the codes' spectra."""
    depth, columns, rows = band.shape
    height, stride = mixed.shape[1:3]
    for z in range(depth):
        for column in range(first, first + len(spectra)):
            for y in range(height):
                at = (z * height + y) * stride + column
                prefetch(mixed, at + 2)
                store(work, line.pixel_in[y], load(mixed, at))
            transform(work, line)
            for row in range(rows):
                codes, spectrum = load(work, line.frequency_out[row]), load(spectra, (column - first) * rows + row)
                band[z, column, row] = complex(total(conjugate(spectrum) * codes), total(swap(spectrum) * codes))
                if each.size:
                    store(each, (z * columns + column) * rows + row, codes)


@kernel
def expand_rows(mixed: np.ndarray, y: int, factor: np.ndarray, line: Line, rows: np.ndarray, work: np.ndarray) -> None:
    """The second half of Dᵀ for row y of each slice, times the conjugate of `factor` (z, y, x), into `rows` (z, x)."""
    depth, height, width = factor.shape
    for z in range(depth):
        clear(work, width)
        first = (z * height + y) * mixed.shape[2]
        for column in range(len(line.frequency_in)):
            at = line.frequency_in[column]
            store(work, at, load(work, at) + load(mixed, first + column))
            prefetch(mixed, first + column + (height if depth > 1 else 1) * mixed.shape[2])
        transform(work, line)
        for x in range(width):
            store(rows, z * rows.shape[1] + x, rotate(load(work, line.pixel_out[x]), factor[z, y, x].conjugate()))


@kernel
def reduce_rows(mixed: np.ndarray, y: int, factor: np.ndarray, line: Line, rows: np.ndarray, work: np.ndarray) -> None:
    """The adjoint of `expand_rows`. It leaves `rows` zero."""
    depth, height, width = factor.shape
    for z in range(depth):
        for x in range(width):
            store(work, line.pixel_in[x], rotate(load(rows, z * rows.shape[1] + x), factor[z, y, x]))
            store(rows, z * rows.shape[1] + x, fill(0))
        transform(work, line)
        first = (z * height + y) * mixed.shape[2]
        for column in range(len(line.frequency_out)):
            store(mixed, first + column, load(work, line.frequency_out[column]))


@kernel
def rows_to_maps(maps: np.ndarray, factor: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray) -> None:
    """The second half of Dᵀ for one slice."""
    for y in range(len(maps)):
        expand_rows(mixed, y, factor, line, maps[y : y + 1], work)


@kernel
def add_correlation(sums: np.ndarray, band: np.ndarray, each: np.ndarray) -> None:
    """sums (kx, ky) += Σ_z band · conj(each): the gradient with respect to the filters' spectra."""
    depth, columns, rows = band.shape
    for z in range(depth):
        for column in range(columns):
            for row in range(rows):
                at = column * rows + row
                term = rotate(conjugate(load(each, z * columns * rows + at)), band[z, column, row])
                store(sums, at, load(sums, at) + term)
