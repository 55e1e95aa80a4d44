"""FISTA with Chambolle–Dossal momentum, from s = 0, for

    min ½ ‖A(D s + x_low) − y‖²_W + ‖Λ s‖₁ + κ/2 ‖Λ s / level‖² + γ/2 Σₖ ‖sₖ‖²/τₖ.

The paper has κ = γ = 0. With κ, weak codes are damped as well as thresholded, as a Wiener filter would do.
A small γ makes the minimiser unique, and lets a few iterations come close to it.
For codes on the coarse lattice, κ is divided by the 4 pixels that each stands for.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from .problem import Problem, on_grid
from .settling import is_settled
from .shrinkage import Shrinkage


def fista(
    problem: Problem,
    maps: Tensor,
    shrink: Shrinkage,
    iterations: int,
    untracked: int = 0,
    observe: Callable[[Tensor], None] | None = None,
    more: int = 0,
) -> Tensor:
    """The codes (batch, K, y, x), for Λ (batch, K, y, x, 1 or 2).

    The first `untracked` iterations record no gradient, so they cost no memory. They do not change the result.
    `observe` is given the codes after each iteration. Up to `more` follow, as many at a time, until it has settled.
    """
    operator, maps = problem.measurement.operator, on_grid(maps, problem.synthesis.grid)
    target = problem.measurement.residual(problem.low_band)
    kept = 1 / (1 + problem.ridge)
    steps = kept * problem.steps
    thresholds = maps * steps[..., None, None, None]
    damping = None if problem.stiffness is None else 1 + steps[..., None, None, None] * _curvature(problem, maps)
    point = codes = thresholds.new_zeros((*maps.shape[:-1], 2))
    tracking = torch.is_grad_enabled()
    for iteration in range(iterations + more):
        with torch.set_grad_enabled(tracking and iteration >= untracked):
            residual = target - operator.normal(problem.band(torch.view_as_complex(point))) if iteration else target
            moved = torch.view_as_real(problem.adjoint(residual, steps)).add(point, alpha=kept)
            previous, codes = codes, shrink(moved, thresholds)
            codes = codes if damping is None else codes / damping
            point = torch.lerp(codes, previous, -problem.momentum(iteration))
            if observe:
                observe(torch.view_as_complex(codes))
        if more and (iteration + 1) % iterations == 0 and is_settled(problem.measurement, residual):
            break
    return torch.view_as_complex(codes)


def objective(problem: Problem, maps: Tensor, shrink: Shrinkage, codes: Tensor) -> Tensor:
    """For each batch item. The slices of a slab have one objective, which is the sum of theirs."""
    misfit = problem.measurement.misfit(problem.band(codes) + problem.low_band)
    pairs, maps = torch.view_as_real(codes), on_grid(maps, problem.synthesis.grid)
    ridge = problem.ridge / 2 * (pairs.square().sum((2, 3, 4)) / problem.steps).sum(1)
    damping = 0 if problem.stiffness is None else (_curvature(problem, maps) * pairs.square()).flatten(1).sum(1) / 2
    return misfit + shrink.penalty(pairs, maps) + ridge + damping


def _curvature(problem: Problem, maps: Tensor) -> Tensor:
    assert problem.stiffness is not None
    level = on_grid(problem.measurement.coarse_level[:, None, :, :, None], problem.synthesis.grid)
    return (problem.stiffness / problem.pixels_per_code)[:, None, None, None] * (maps / level).square()
