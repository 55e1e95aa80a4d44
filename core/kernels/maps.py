"""Λ as cells (groups, z, family, y, x), with the result of the torch path."""

from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..mri.fourier import fft
from ..nets.base import LambdaNet
from ..nets.energy import CEILING, EnergyNet, brightness, left_in_data, noise_gains
from ..nets.guided import GuidedNet
from ..nets.left_behind import BLOCK, excess_of_blocks
from ..nets.traits import Traits
from ..solver.memo import remembered
from ..threads import spread
from . import energies, energy_head, head
from .cells import LANES, empty, zeros
from .energies import Units
from .energy_head import STEPS, Filters, Rows
from .filter_bank import FilterBank
from .guide import DRAFT, CellGuide
from .lanes import to_cells, transposed
from .layout import Layout, Maps

_ROWS_AT_ONCE = 4
_FROM_ZERO = zeros(0, 0, 0, 0)


def cell_maps(net: LambdaNet, layout: Layout, strength: float) -> Maps:
    if not isinstance(net, EnergyNet | GuidedNet):
        return Maps.plain(layout.cells(strength * net.predict_in_parallel(layout.problem)))
    measurement, draw = layout.problem.measurement, CellGuide(net.guide, layout.workspace)
    if isinstance(net, GuidedNet):
        return Maps.plain(_guided_maps(net, layout, draw(measurement), strength)[:, None, None])
    gains = layout.cells(noise_gains(layout.problem).flatten(1)[..., None])
    layout.room(DRAFT, *gains.shape[:3], *measurement.coarse_level.shape[1:])  # so large that both can use it
    guide = draw(measurement)
    return _energy_maps(net, layout, guide, _local_energies(layout, guide, gains), strength * gains)


def _local_energies(layout: Layout, guide: Tensor, gains: np.ndarray) -> np.ndarray:
    problem, level = layout.problem, layout.problem.measurement.coarse_level.contiguous().numpy()
    (depth, height, width), (groups, _, families) = level.shape, gains.shape[:3]
    result, of_voxels = layout.room(DRAFT, groups, depth, families, height, width), level**-2
    spectra = transposed(fft(guide - problem.low))
    left = transposed(left_in_data(problem, guide)) if problem.left_behind else None
    rows, columns = (np.bincount(np.arange(size) // BLOCK)[np.arange(size) // BLOCK] for size in (height, width))
    in_blocks = of_voxels / np.outer(rows, columns).astype(np.float32)

    def find(group: int) -> None:
        fine = int(not layout.is_coarse[group])  # a coarse code stands for its voxel, and four fine ones share it
        of_filters, start = 1 / (np.maximum(gains[group], 1e-10) * (1 + fine)) ** 2, _FROM_ZERO

        def add(cells: np.ndarray, pooled: int, weights: np.ndarray, bank: FilterBank, bands: np.ndarray) -> None:
            codes = layout.profiles, layout.phases[group], fine, bank.rows[group], bank.begin_analysis(group, bands)
            energies.find_energies(cells, pooled, start, Units(of_filters, weights), *codes)

        if left is not None:
            means = empty(depth, families, -(-height // BLOCK), -(-width // BLOCK))
            add(means, BLOCK.bit_length() - 1, in_blocks, layout.band, left)
            start = excess_of_blocks(torch.from_numpy(means)).mul_(problem.left_behind).numpy()
        add(result[group], 0, of_voxels, layout.whole, spectra)

    spread(find, reversed(range(groups)))
    return result


def _energy_maps(net: EnergyNet, layout: Layout, guide: Tensor, local: np.ndarray, gains: np.ndarray) -> Maps:
    problem, (groups, depth, families, height, width) = layout.problem, local.shape[:5]
    traits, level = remembered(Traits.of, problem.synthesis.dictionary), problem.measurement.coarse_level.numpy()
    taps = layout.to_cells(traits.gaussians().transpose(0, 1)[..., None])
    likeness = layout.to_cells(functional.pad(traits.likeness[:, layout.order], (0, -layout.count % LANES))[..., None])
    weights = torch.cat([part.flatten(3) for part in net.head(traits, problem.families is not None)], 3)
    filters = Filters(taps, taps.any(-1).sum(-1) // 2, likeness, layout.to_cells(weights.movedim(1, -1)), layout.count)
    lit, step = brightness(problem, guide).contiguous().numpy(), level.max((1, 2), keepdims=True) / np.float32(STEPS)
    maps, caps = layout.room("maps", *local.shape[:-1], dtype=np.uint16), np.ascontiguousarray(level / step)
    shapes = (families, groups, _ROWS_AT_ONCE, 2), (families, groups), (groups,), (groups,)

    def find(job: tuple[int, tuple[int, int]]) -> None:
        (z, part), lines = job, layout.room("lines", 4, width + taps.shape[2])
        rows = Rows._make([*(layout.room(("rows", shape), *shape, width) for shape in shapes), lines])
        energy_head.slice_maps(local, z, part, filters, lit[z], caps[z], maps, rows)

    spread(find, product(range(depth), [(0, height // 2), (height // 2, height)]))  # so that no worker idles
    return Maps(maps, (CEILING * step * gains).astype(np.float32), local)


def _guided_maps(net: GuidedNet, layout: Layout, guide: Tensor, strength: float) -> np.ndarray:
    problem, measurement, groups = layout.problem, layout.problem.measurement, layout.band.groups
    modulus = net.parts == 1
    level = np.ascontiguousarray(measurement.level[0].numpy())
    factor = layout.phases[0] / level
    gains, inverse_gains = (to_cells(values[0, :, None]) for values in (strength * problem.gains, 1 / problem.gains))

    maps, spectrum = zeros(len(groups), *level.shape), transposed(fft(guide - problem.low))
    spread(lambda group: layout.whole.analyse(group, spectrum, factor, maps[group]), groups)
    squares = np.zeros((level.size, 2), np.float32)
    for group in groups:
        head.add_squares(maps[group], inverse_gains[group], 1 / layout.count, squares)
    typical = np.sqrt((squares + squares[:, ::-1] if modulus else squares) + np.float32(1e-4))

    residual = transposed(measurement.residual(measurement.band(guide)))
    bias = to_cells(net.filter_bias(problem)[0].mT)
    weights = [weight.detach().numpy() for weight in (net.pointwise.weight, net.output.weight, net.output.bias)]

    def finish(group: int) -> None:
        rest = zeros(*level.shape)
        layout.band.analyse(group, residual, factor, rest)
        constants = inverse_gains[group], gains[group], bias[group]
        head.predict(maps[group], rest, typical, level.ravel(), *constants, *weights, modulus)

    spread(finish, groups)
    return maps
