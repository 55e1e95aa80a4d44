"""The passes of the solver over one group of 8 filters.

A 2D transform is a pass over the band's columns and one over the image's rows. Between them lies `mixed`, cells of
shape (y, kx). Bands are stored transposed, (kx, ky), so that a column is contiguous. `work` is scratch for three lines.
"""

import numpy as np

from .cells import conjugate, fill, kernel, larger, load, prefetch, root, smaller, store, swap, total
from .line_fft import Line, rotate, transform

_AHEAD = 24  # cells; three streams in short bursts are too much for the CPU's own prefetcher


@kernel
def _clear(work: np.ndarray, line: Line) -> None:
    for index in range(len(line.roots)):
        store(work, index, fill(0))


@kernel
def columns_from_band(band: np.ndarray, spectra: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray) -> None:
    """The first half of Dᵀ."""
    columns, rows = band.shape
    for column in range(columns):
        _clear(work, line)
        for row in range(rows):
            store(
                work, line.frequency_in[row], rotate(conjugate(load(spectra, column * rows + row)), band[column, row])
            )
        transform(work, line)
        for y in range(len(line.roots)):
            prefetch(mixed, y * columns + column + 2)
            store(mixed, y * columns + column, load(work, line.pixel_out[y]))


@kernel
def columns_to_band(band: np.ndarray, spectra: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray) -> None:
    """The second half of D, with the sum over the group's filters."""
    columns, rows = band.shape
    for column in range(columns):
        for y in range(len(line.roots)):
            prefetch(mixed, y * columns + column + 2)
            store(work, line.pixel_in[y], load(mixed, y * columns + column))
        transform(work, line)
        for row in range(rows):
            codes, spectrum = load(work, line.frequency_out[row]), load(spectra, column * rows + row)
            band[column, row] = complex(total(conjugate(spectrum) * codes), total(swap(spectrum) * codes))


@kernel
def _expand_row(mixed: np.ndarray, y: int, line: Line, work: np.ndarray) -> None:
    _clear(work, line)
    columns = len(line.frequency_in)
    for column in range(columns):
        store(work, line.frequency_in[column], load(mixed, y * columns + column))
    transform(work, line)


@kernel
def _reduce_row(mixed: np.ndarray, y: int, line: Line, work: np.ndarray) -> None:
    transform(work, line)
    columns = len(line.frequency_out)
    for column in range(columns):
        store(mixed, y * columns + column, load(work, line.frequency_out[column]))


@kernel
def rows_to_maps(maps: np.ndarray, factor: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray) -> None:
    """The second half of Dᵀ, times a complex `factor` (y, x)."""
    height, width = factor.shape
    for y in range(height):
        _expand_row(mixed, y, line, work)
        for x in range(width):
            store(maps, y * width + x, rotate(load(work, line.pixel_out[x]), factor[y, x]))


@kernel
def rows_from_maps(maps: np.ndarray, factor: np.ndarray, line: Line, mixed: np.ndarray, work: np.ndarray) -> None:
    """The first half of D, after multiplying by `factor`."""
    height, width = factor.shape
    for y in range(height):
        for x in range(width):
            store(work, line.pixel_in[x], rotate(load(maps, y * width + x), factor[y, x]))
        _reduce_row(mixed, y, line, work)


@kernel
def rows_step(
    codes: np.ndarray,
    older: np.ndarray,
    maps: np.ndarray,
    steps: np.ndarray,
    momentum: float,
    kept: float,
    modulus: bool,
    phase: np.ndarray,
    line: Line,
    mixed: np.ndarray,
    work: np.ndarray,
) -> None:
    """Finish the gradient, extrapolate, step, shrink and begin the next synthesis, while a row is in cache.

    The new codes replace `older`.
    """
    height, width = phase.shape
    step, outgoing = load(steps, 0), work[width:]
    for y in range(height):
        _expand_row(mixed, y, line, work)
        for x in range(width):
            at = y * width + x
            prefetch(codes, at + _AHEAD)
            prefetch(older, at + _AHEAD)
            prefetch(maps, at + _AHEAD)
            current, threshold = load(codes, at), step * load(maps, at)
            descent = rotate(load(work, line.pixel_out[x]), phase[y, x].conjugate())
            value = current * (kept + kept * momentum) - load(older, at) * (kept * momentum) + step * descent
            if modulus:
                squares = value * value
                store(older, at, value * larger(1 - threshold / root(larger(squares + swap(squares), 1e-20)), 0))
            else:
                store(older, at, value - larger(smaller(value, threshold), 0 - threshold))
            store(outgoing, line.pixel_in[x], rotate(load(older, at), phase[y, x]))
        _reduce_row(mixed, y, line, outgoing)
