"""From the local energies to Λ, on cells. `core/nets/energy.py` states the steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..nets.energy import CEILING, ENERGY_FLOOR, FEATURES, HIDDEN
from .cells import (
    LANES,
    PARTS,
    exponent,
    fill,
    from_parts,
    kernel,
    larger,
    load,
    load_part,
    mantissa,
    number,
    prefetch,
    root,
    smaller,
    store,
    store_part,
    swap,
    total,
)
from .smoothing import smooth_across, smooth_down

STEPS = 65_000  # Λ is stored in 16 bits, as so many steps up to its cap, since FISTA mostly waits for it to be fetched
_BIAS = HIDDEN * FEATURES
_OUTPUT, _DIRECT, _OFFSET = _BIAS + HIDDEN, _BIAS + 2 * HIDDEN, _BIAS + 2 * HIDDEN + FEATURES
_LOG_CEILING, _LOG_2, _ROOT_2 = math.log(CEILING), math.log(2), math.sqrt(2)


class Filters(NamedTuple):
    """What the head needs of a dictionary, for each group."""

    taps: np.ndarray  # cells (near or far, tap)
    reaches: np.ndarray
    likeness: np.ndarray  # a cell for each lane of each group
    heads: np.ndarray  # cells (family, weight): those of a `Head`, one after the other
    total_count: int


class Rows(NamedTuple):
    """Scratch, as cells."""

    smoothed: np.ndarray  # (family, group, a few y, near or far, x)
    own: np.ndarray  # (family, group, x)
    of_families: np.ndarray  # (group, x)
    alike: np.ndarray  # (group, x)
    lines: np.ndarray  # (4, x and the taps): the far feature, that of all filters, the brightness, the other part's


@kernel
def _eighth_root_of_exp(value: Any) -> Any:
    """For values from 0 to 12."""
    part = value * (1 / 8)
    square = part * part
    late = (1 / 24 + part * (1 / 120)) + square * (1 / 720 + part * (1 / 5040))
    return (1 + part) + square * ((1 / 2 + part * (1 / 6)) + square * late)


@kernel
def _feel(source: np.ndarray, at: int, result: np.ndarray, width: int) -> None:
    """log(1 + 4√E), by the series of atanh on the mantissa. As one loop, its long chain would stall."""
    for x in range(width):
        store(result, x, 1 + 4 * root(load(source, at + x) + ENERGY_FLOOR))
    for x in range(width):
        value = load(result, x)
        ratio = (mantissa(value) - _ROOT_2) / (mantissa(value) + _ROOT_2)
        square = ratio * ratio
        series = (2 + square * (2 / 3)) + square * square * (2 / 5 + square * (2 / 7))
        store(result, x, (exponent(value) + 0.5) * _LOG_2 + ratio * series)


@kernel
def _mix_filters(smoothed: np.ndarray, first: int, stride: int, likeness: np.ndarray, alike: np.ndarray) -> None:
    """The weighted sums over all filters' energies, for two groups and two pixels at a time."""
    groups, width = alike.shape[:2]
    for one in range(0, groups, 2):
        two = min(one + 1, groups - 1)
        for x in range(0, width, 2):
            step = min(x + 1, width - 1) - x
            a = b = c = d = fill(0)
            for group in range(groups):
                here = 2 * LANES * (first + group * stride + x)
                there = here + 2 * LANES * step
                for lane in range(LANES):
                    left = from_parts(number(smoothed, here + lane), number(smoothed, here + LANES + lane))
                    right = from_parts(number(smoothed, there + lane), number(smoothed, there + LANES + lane))
                    weights = load(likeness, (one * groups + group) * LANES + lane)
                    a, b = a + weights * left, b + weights * right
                    weights = load(likeness, (two * groups + group) * LANES + lane)
                    c, d = c + weights * left, d + weights * right
            store(alike, one * width + x, a)
            store(alike, one * width + x + step, b)
            store(alike, two * width + x, c)
            store(alike, two * width + x + step, d)


@kernel
def _weighted(seen: Any, head: np.ndarray, first: int, bias: int, part: int) -> Any:
    summed = load_part(head, bias, part)
    for feature in range(FEATURES):
        summed = summed + seen[feature] * load_part(head, first + feature, part)
    return summed


@kernel
def _apply_head(
    own: np.ndarray, alike: np.ndarray, of_families: np.ndarray, lines: np.ndarray, head: np.ndarray, width: int
) -> None:
    """log Λ replaces `alike`. It takes a part of the cells at a time, so that the features stay in registers."""
    of_all, brightness, other_part = lines.shape[1], 2 * lines.shape[1], 3 * lines.shape[1]
    for part in range(PARTS):
        for x in range(width):
            seen = (
                load_part(own, x, part),
                load_part(lines, x, part),
                load_part(lines, other_part + x, part),
                load_part(alike, x, part),
                load_part(lines, of_all + x, part),
                load_part(of_families, x, part),
                load_part(lines, brightness + x, part),
            )
            logarithm = _weighted(seen, head, _DIRECT, _OFFSET, part)
            for unit in range(HIDDEN):
                hidden = larger(_weighted(seen, head, unit * FEATURES, _BIAS + unit, part), 0)
                logarithm = logarithm + load_part(head, _OUTPUT + unit, part) * hidden
            store_part(alike, x, part, logarithm)


@kernel
def _row_of_maps(
    rows: Rows, row: int, filters: Filters, brightness: np.ndarray, level: np.ndarray, maps: np.ndarray, z: int, y: int
) -> None:
    smoothed, lines = rows.smoothed, rows.lines
    (families, groups, height, _, width), stride = smoothed.shape[:5], 2 * smoothed.shape[2] * smoothed.shape[4]
    for group in range(groups):
        for family in range(families):
            _feel(smoothed, ((family * groups + group) * height + row) * 2 * width, rows.own[family, group], width)
        for x in range(width):
            summed = fill(0)
            for family in range(families):
                summed = summed + load(rows.own, (family * groups + group) * width + x)
            store(rows.of_families, group * width + x, summed * (1 / families))
    for x in range(width):
        store(lines[2], x, fill(brightness[x]))
    for family in range(families):
        first = family * groups * stride + row * 2 * width
        for x in range(width):
            summed = fill(0)
            for group in range(groups):
                summed = summed + load(smoothed, first + group * stride + x)
            summed = from_parts(total(from_parts(summed, 0)), total(from_parts(0, summed)))
            store(lines[1], x, summed * (1 / filters.total_count))
        _feel(lines[1], 0, lines[1], width)
        _mix_filters(smoothed, first, stride, filters.likeness, rows.alike)
        for group in range(groups):
            own, alike, result = rows.own[family, group], rows.alike[group], maps[group, z, family, y]
            _feel(smoothed, first + group * stride + width, lines[0], width)
            _feel(alike, 0, alike, width)
            for x in range(width):
                store(lines[3], x, swap(load(own, x)))
            _apply_head(own, alike, rows.of_families[group], lines, filters.heads[group, family], width)
            for x in range(width):
                store(alike, x, _eighth_root_of_exp(smaller(larger(_LOG_CEILING - load(alike, x), 0), 12)))
            for x in range(width):
                share = 1 / load(alike, x)
                for _ in range(3):
                    share = share * share
                prefetch(result, x + maps.shape[3] * width)
                store(result, x, larger(share * level[x] + 0.5, 1))


@kernel
def slice_maps(
    energies: np.ndarray,
    z: int,
    part: tuple[int, int],
    filters: Filters,
    brightness: np.ndarray,
    level: np.ndarray,
    maps: np.ndarray,
    rows: Rows,
) -> None:
    """Λ in steps, for a `part` of the rows of slice z. `level` is Λ's cap in steps.

    `energies` and `maps` are (group, z, family, y, x).
    """
    groups, _, families = energies.shape[:3]
    for top in range(part[0], part[1], rows.smoothed.shape[2]):
        count = min(rows.smoothed.shape[2], part[1] - top)
        for plane in range(families * groups):  # several rows of one plane at a time, while their inputs are in cache
            family, group = plane // groups, plane % groups
            some, taps, reaches = rows.smoothed[family, group, :count], filters.taps[group], filters.reaches[group]
            smooth_down(energies[group, z, family], top, taps, reaches, some)
            for row in range(count):
                for which in range(2):
                    smooth_across(some[row, which], taps[which], reaches[which], rows.lines[0])
        for y in range(top, top + count):
            _row_of_maps(rows, y - top, filters, brightness[y], level[y], maps, z, y)
