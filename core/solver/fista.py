"""FISTA with Chambolle–Dossal momentum, from s = 0, for

    min ½ ‖A(D s + x_low) − y‖²_W + ‖Λ s‖₁ + γ/2 Σₖ ‖sₖ‖²/τₖ.

The paper has γ = 0. A small γ makes the minimiser unique, and lets a few iterations come close to it.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from .problem import Problem
from .shrinkage import Shrinkage


def momentum(iteration: int) -> float:
    """(t − 1)/(t + 2), where t = iteration + 1."""
    return iteration / (iteration + 3)


def fista(
    problem: Problem,
    maps: Tensor,
    shrink: Shrinkage,
    iterations: int,
    untracked: int = 0,
    observe: Callable[[Tensor], None] | None = None,
) -> Tensor:
    """The codes (batch, K, y, x), for Λ (batch, K, y, x, 1 or 2).

    The first `untracked` iterations record no gradient, so they cost no memory. They do not change the result.
    `observe` is given the codes after each iteration.
    """
    synthesis, operator = problem.synthesis, problem.measurement.operator
    target = problem.measurement.residual(problem.low_band)
    kept = 1 / (1 + problem.ridge)
    steps = kept * problem.steps
    thresholds = maps * steps[..., None, None, None]
    point = codes = thresholds.new_zeros((*maps.shape[:-1], 2))
    tracking = torch.is_grad_enabled()
    for iteration in range(iterations):
        with torch.set_grad_enabled(tracking and iteration >= untracked):
            residual = target - operator.normal(synthesis(torch.view_as_complex(point))) if iteration else target
            moved = torch.view_as_real(synthesis.adjoint(residual, steps)).add(point, alpha=kept)
            previous, codes = codes, shrink(moved, thresholds)
            point = torch.lerp(codes, previous, -momentum(iteration))
            if observe:
                observe(torch.view_as_complex(codes))
    return torch.view_as_complex(codes)


def objective(problem: Problem, maps: Tensor, shrink: Shrinkage, codes: Tensor) -> Tensor:
    misfit = problem.measurement.misfit(problem.synthesis(codes) + problem.low_band)
    pairs = torch.view_as_real(codes)
    ridge = problem.ridge / 2 * (pairs.square().sum((2, 3, 4)) / problem.steps).sum(1)
    return misfit + shrink.penalty(pairs, maps) + ridge
