"""Λ as cells (groups, z, family, y, x), with the result of the torch path."""

import numpy as np
import torch
from torch import Tensor

from ..mri.fourier import fft
from ..nets.base import LambdaNet
from ..nets.energy import FEATURES, EnergyNet, brightness, left_in_data, noise_gains
from ..nets.guided import GuidedNet
from ..nets.left_behind import excess
from ..nets.traits import Traits
from ..solver.memo import remembered
from ..threads import spread
from . import energies, head
from .cells import empty, zeros
from .filter_bank import FilterBank
from .heap import release_freed
from .lanes import to_cells, transposed
from .layout import Layout

_ROWS_AT_ONCE = 2


def cell_maps(net: LambdaNet, layout: Layout, strength: float) -> np.ndarray:
    if isinstance(net, EnergyNet):
        return energy_maps(net, layout, net.guide(layout.problem.measurement), strength)
    if isinstance(net, GuidedNet):
        return _guided_maps(net, layout, strength)[:, None, None]
    return layout.cells(strength * net.predict_in_parallel(layout.problem))


def energy_maps(net: EnergyNet, layout: Layout, guide: Tensor, strength: float) -> np.ndarray:
    problem, groups = layout.problem, layout.whole.groups
    release_freed(problem.low_band.numel())
    traits, level = (
        remembered(Traits.of, problem.synthesis.dictionary),
        problem.measurement.coarse_level.contiguous().numpy(),
    )
    gains = layout.cells(noise_gains(problem).flatten(1)[..., None])
    (depth, height, width), families = level.shape, gains.shape[2]
    maps = layout.room("maps", len(groups), depth, families, height, width)
    spectra = transposed(fft(guide - problem.low))

    left = transposed(left_in_data(problem, guide)) if problem.left_behind else None

    def find_energies(group: int, bank: FilterBank, bands: np.ndarray, cells: np.ndarray) -> None:
        if not layout.is_coarse[group]:  # a coarse group's sums have one term, which replaces what is there
            cells[:] = 0
        buffers = bank.begin_analysis(group, bands)
        energies.add_energies(cells, layout.profiles, layout.phases[group], bank.rows[group], buffers)
        for z, family in np.ndindex(depth, families):
            energies.normalise(cells[z, family], gains[group, z, family], level[z].ravel(), cells[z, family])

    def add_energies(group: int) -> None:
        find_energies(group, layout.whole, spectra, maps[group])
        if left is not None:
            rest = layout.room("left behind", *maps.shape[1:-1])
            find_energies(group, layout.band, left, rest)
            for own, more in zip(torch.from_numpy(maps[group]), torch.from_numpy(rest), strict=True):
                own.add_(excess(more), alpha=problem.left_behind)

    spread(add_energies, reversed(groups))
    taps = layout.to_cells(traits.gaussians().transpose(0, 1)[..., None])
    likeness = layout.to_cells(traits.likeness[:, layout.order, None])
    reaches, lit = taps.any(-1).sum(-1) // 2, brightness(problem, guide).contiguous().numpy()
    weights = torch.cat([part.flatten(3) for part in net.head(traits, problem.families is not None)], 3)
    heads, scales = layout.to_cells(weights.movedim(1, -1)), gains * np.float32(strength)

    def replace_energies(z: int) -> None:
        own = empty(len(groups), families, height, width)
        own[:] = maps[:, z]
        planes, line = (families, len(groups)), zeros(max(width + taps.shape[2], layout.count + len(groups)))
        buffers = empty(*planes, _ROWS_AT_ONCE, 2, width), empty(*planes, width, FEATURES), line
        energies.slice_maps(own, taps, reaches, likeness, lit[z], heads, scales, level[z], maps, z, buffers)

    spread(replace_energies, range(depth))
    release_freed(problem.low_band.numel())
    return maps


def _guided_maps(net: GuidedNet, layout: Layout, strength: float) -> np.ndarray:
    problem, measurement, groups = layout.problem, layout.problem.measurement, layout.band.groups
    guide, modulus = net.guide(measurement), net.parts == 1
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
