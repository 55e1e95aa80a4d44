"""The passes of FISTA over the codes of one group of 8 filters. Only cells with a non-zero code are stored.

A row is the codes of one y, slice and family, in that order. Each loop over a row is short and has no branch.
"""

from typing import Any, NamedTuple

import numpy as np

from .cells import (
    exceeds,
    fill,
    kernel,
    larger,
    load,
    lowest_bit,
    prefetch,
    root,
    sign,
    smaller,
    store,
    swap,
    total,
    where_set,
)
from .line_fft import Line
from .sweeps import Scratch, expand_rows, reduce_rows


class Codes(NamedTuple):
    starts: np.ndarray  # where each row begins in the other two, and where the last one ends
    columns: np.ndarray
    values: np.ndarray


class Profiles(NamedTuple):
    """The code of slice z and family f adds weights[z, f, i] times itself to slice first[z, f] + i."""

    first: np.ndarray
    length: np.ndarray
    weights: np.ndarray
    nested: np.ndarray  # (z, 11) for three profiles that reach 0, 1 and 3 slices to each side, and else empty


class Penalty(NamedTuple):
    shift: int  # 1 if Λ has one value for each block of 2×2 pixels, else 0
    curvature: np.ndarray  # κ / level², (z, y, x) like Λ
    steps: np.ndarray  # cells (z, family): τ / (1 + γ)
    kept: float  # 1 / (1 + γ)
    modulus: bool
    units: np.ndarray  # cells (z, family). Times `maps` they are Λ
    maps: np.ndarray  # cells (z, family, y, x). It is last, since numba 0.59 overlooks the type of an early field


@kernel
def gather(rows: np.ndarray, profiles: Profiles, z: int, family: int, scale: Any, width: int, line: np.ndarray) -> None:
    """line = scale · Σ weight · row, over the slices of one profile."""
    stride, count, weights = rows.shape[1], profiles.length[z, family], profiles.weights[z, family]
    at, a = profiles.first[z, family] * stride, scale * weights[0]
    if count < 3:
        for x in range(width):
            store(line, x, a * load(rows, at + x))
    else:
        b, c = scale * weights[1], scale * weights[2]
        for x in range(width):
            store(
                line, x, a * load(rows, at + x) + b * load(rows, at + stride + x) + c * load(rows, at + 2 * stride + x)
            )
    for tap in range(1 if count < 3 else 3, count, 4):  # taps beyond the last repeat it with a weight of 0
        second, third, fourth = min(tap + 1, count - 1), min(tap + 2, count - 1), min(tap + 3, count - 1)
        a, b = scale * weights[tap], scale * (weights[second] * np.float32(second > tap))
        c, d = (
            scale * (weights[third] * np.float32(third > second)),
            scale * (weights[fourth] * np.float32(fourth > third)),
        )
        for x in range(at, at + width):
            early = load(line, x - at) + a * load(rows, x + tap * stride) + b * load(rows, x + second * stride)
            store(line, x - at, early + (c * load(rows, x + third * stride) + d * load(rows, x + fourth * stride)))


@kernel
def gather_families(rows: np.ndarray, profiles: Profiles, z: int, width: int, lines: np.ndarray) -> None:
    """`gather` for each family, into `lines` (family, x). Nested profiles fetch each row once."""
    if not profiles.nested.size:
        for family in range(profiles.first.shape[1]):
            gather(rows, profiles, z, family, fill(1), width, lines[family])
        return
    w, stride, last = profiles.nested[z], rows.shape[1], len(rows) - 1
    only, short, long = w[0], (w[1], w[2], w[3]), (w[4], w[5], w[6], w[7], w[8], w[9], w[10])
    before = max(z - 1, 0) * stride, max(z - 2, 0) * stride, max(z - 3, 0) * stride
    after = min(z + 1, last) * stride, min(z + 2, last) * stride, min(z + 3, last) * stride
    for x in range(width):
        a, b, c = load(rows, before[0] + x), load(rows, z * stride + x), load(rows, after[0] + x)
        store(lines, x, only * b)
        store(lines, lines.shape[1] + x, short[0] * a + short[1] * b + short[2] * c)
        early = long[0] * load(rows, before[2] + x) + long[1] * load(rows, before[1] + x) + long[2] * a + long[3] * b
        late = long[4] * c + long[5] * load(rows, after[1] + x) + long[6] * load(rows, after[2] + x)
        store(lines, 2 * lines.shape[1] + x, early + late)


@kernel
def _add(codes: Codes, row: int, factor: Any, cells: np.ndarray, offset: int) -> None:
    columns, values = codes.columns, codes.values
    for index in range(codes.starts[row], codes.starts[row + 1]):
        at = offset + columns[np.uint64(index)]
        prefetch(values, index + 32)
        store(cells, at, load(cells, at) + factor * load(values, index))


@kernel
def _scatter(codes: Codes, row: int, profiles: Profiles, z: int, family: int, rows: np.ndarray) -> None:
    """The adjoint of `gather`."""
    stride, count, weights = rows.shape[1], profiles.length[z, family], profiles.weights[z, family]
    columns, values, first = codes.columns, codes.values, profiles.first[z, family] * stride
    for tap in range(0, count - 2, 3):
        a, b, c = fill(weights[tap]), fill(weights[tap + 1]), fill(weights[tap + 2])
        for index in range(codes.starts[row], codes.starts[row + 1]):
            at, value = first + tap * stride + columns[np.uint64(index)], load(values, index)
            store(rows, at, load(rows, at) + a * value)
            store(rows, at + stride, load(rows, at + stride) + b * value)
            store(rows, at + 2 * stride, load(rows, at + 2 * stride) + c * value)
    for tap in range(count - count % 3, count):
        _add(codes, row, fill(weights[tap]), rows, first + tap * stride)


@kernel
def _shrink(
    line: np.ndarray, width: int, size: Any, penalty: Penalty, z: int, family: int, y: int, new: Codes, row: int
) -> None:
    """The proximal map of `size` times `line`, as a row of `new`. It first lists the cells that it leaves non-zero."""
    shift, columns, values = penalty.shift, new.columns, new.values
    maps, curvature = penalty.maps[z, family, y >> shift], penalty.curvature[z, y >> shift]
    depth, families, height, blocks = penalty.maps.shape[:4]
    following = blocks * (height if depth * families > 1 else 1)  # where Λ of the next row to be shrunk begins
    unit, end = load(penalty.units, z * families + family), new.starts[row]
    bend = size * unit * unit
    for first in range(0, width, 64):
        passed = np.uint64(0)
        for x in range(min(first + 64, width) - 1, first - 1, -1):
            value = load(line, x)
            if penalty.modulus:
                value = root(value * value + swap(value * value))
            prefetch(maps, following + (x >> shift))
            passed = passed + passed + np.uint64(exceeds(value, unit * load(maps, x >> shift)))
        while passed:
            x, passed = first + lowest_bit(passed), passed & passed - np.uint64(1)
            value, weight = load(line, x), load(maps, x >> shift)
            if penalty.modulus:
                value = value * larger(1 - unit * weight / root(larger(value * value + swap(value * value), 1e-20)), 0)
            else:
                value = value - larger(smaller(value, unit * weight), 0 - unit * weight)
            prefetch(values, end + 32)
            store(values, end, size * value / (1 + bend * weight * weight * curvature[np.uint64(x >> shift)]))
            columns[np.uint64(end)] = x
            end += 1
    new.starts[row + 1] = end


@kernel
def step(
    codes: Codes,
    older: Codes,
    new: Codes,
    momentum: float,
    penalty: Penalty,
    profiles: Profiles,
    phase: np.ndarray,
    line_in: Line,
    line_out: Line,
    scratch: Scratch,
) -> None:
    """Finish the gradient, extrapolate, step, shrink and begin the next synthesis, while a row is in cache."""
    (depth, height, width), families = phase.shape, penalty.maps.shape[1]
    for y in range(height):
        expand_rows(scratch.mixed, y, phase, line_in, scratch.incoming, scratch.work)
        for z in range(depth):
            gather_families(scratch.incoming, profiles, z, width, scratch.lines)
            for family in range(families):
                row, size = (y * depth + z) * families + family, load(penalty.steps, z * families + family)
                line, kept = scratch.lines[family], penalty.kept / larger(size, 1e-20)  # in units of the step size
                _add(codes, row, kept * (1 + momentum), line, 0)
                _add(older, row, kept * -momentum, line, 0)
                _shrink(line, width, size, penalty, z, family, y, new, row)
                _scatter(new, row, profiles, z, family, scratch.outgoing)
        reduce_rows(scratch.mixed, y, phase, line_out, scratch.outgoing, scratch.work)


@kernel
def step_back(
    codes: Codes,
    later: Codes,
    latest: Codes,
    new: Codes,
    momenta: tuple[float, float],
    penalty: Penalty,
    map_gradients: np.ndarray,
    stiffness_gradients: np.ndarray,
    profiles: Profiles,
    phase: np.ndarray,
    line_in: Line,
    line_out: Line,
    scratch: Scratch,
) -> None:
    """The reverse of the `step` that made `codes`, which has the form of a step itself.

    `new` has the cells of `codes`, and gets the step size times the gradient before shrinking. `later` and `latest`
    are those of the next two iterations. Adds to the gradients of Λ, and of log κ as a cell for each slice.
    The penalty's units must be 1.
    """
    (depth, height, width), families, line = phase.shape, penalty.maps.shape[1], scratch.work
    forward, back, shift = fill(penalty.kept * (1 + momenta[0])), fill(-penalty.kept * momenta[1]), penalty.shift
    for y in range(height):
        expand_rows(scratch.mixed, y, phase, line_in, scratch.incoming, line)
        for z in range(depth):
            for family in range(families):
                row, size = (y * depth + z) * families + family, load(penalty.steps, z * families + family)
                gather(scratch.incoming, profiles, z, family, size, width, line)
                _add(later, row, forward, line, 0)
                _add(latest, row, back, line, 0)
                maps, of_maps = penalty.maps[z, family, y >> shift], map_gradients[z, family, y >> shift]
                curvature, of_stiffness = penalty.curvature[z, y >> shift], fill(0)
                for index in range(codes.starts[row], codes.starts[row + 1]):
                    column = codes.columns[np.uint64(index)]
                    code, x = load(codes.values, index), np.uint64(column >> shift)
                    prefetch(codes.values, index + 32)
                    bend = load(maps, x) * curvature[x]
                    value = where_set(code, load(line, column)) / (1 + size * load(maps, x) * bend)
                    store(new.values, index, value)
                    store(of_maps, x, load(of_maps, x) - value * (sign(code) + 2 * bend * code))
                    of_stiffness = of_stiffness - value * load(maps, x) * bend * code
                store(stiffness_gradients, z, load(stiffness_gradients, z) + of_stiffness)
                _scatter(new, row, profiles, z, family, scratch.outgoing)
        reduce_rows(scratch.mixed, y, phase, line_out, scratch.outgoing, line)


@kernel
def penalties(codes: Codes, penalty: Penalty, sums: np.ndarray) -> None:
    """Add the objective's ℓ1 and ℓ2 terms to `sums` (z,)."""
    (depth, families), shift = penalty.maps.shape[:2], penalty.shift
    for row in range(len(codes.starts) - 1):
        y, z, family = row // (depth * families) >> shift, row // families % depth, row % families
        ridge, summed = (1 - penalty.kept) / larger(load(penalty.steps, z * families + family), 1e-30), fill(0)
        for index in range(codes.starts[row], codes.starts[row + 1]):
            code, x = load(codes.values, index), codes.columns[index] >> shift
            weight, squares = (
                load(penalty.maps[z, family, y], x) * load(penalty.units, z * families + family),
                code * code,
            )
            size = 0.5 * root(squares + swap(squares)) if penalty.modulus else code * sign(code)
            summed = summed + weight * size + 0.5 * squares * (ridge + weight * weight * penalty.curvature[z, y, x])
        sums[z] += total(summed)


@kernel
def add_slice(codes: Codes, profiles: Profiles, chosen: int, merged: np.ndarray) -> None:
    """Add to `merged` (y, x) the 2D codes of one slice."""
    depth, families = profiles.first.shape
    for row in range(len(codes.starts) - 1):
        y, z, family = row // (depth * families), row // families % depth, row % families
        tap = chosen - profiles.first[z, family]
        if 0 <= tap < profiles.length[z, family]:
            _add(codes, row, fill(profiles.weights[z, family, tap]), merged, y * merged.shape[1])
