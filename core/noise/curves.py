"""Smooth curves through noisy measurements, where those really differ from a constant."""

import numpy as np

# Twice the log of the odds by which a curve must beat a constant.
SIGNIFICANT = 16.0
ROUGHNESSES = np.geomspace(1e-3, 30, 12)


def significant_curve(values: np.ndarray, precision: np.ndarray, *, terms: int, decay: float) -> np.ndarray | None:
    """A smooth fit to `values` with inverse variances `precision`, or None if a constant explains them.

    The prior is a line, a roll-off at both ends and `terms` cosines, whose amplitudes fall as order^-decay.
    Its scale is the likeliest one.
    """
    total = precision.sum()
    if not total > 0 or len(values) < 3:
        return None
    position = (np.arange(len(values)) + 0.5) / len(values)
    orders = np.arange(1, min(terms, len(values) - 1) + 1)
    basis = np.column_stack(
        [position, 4 * (position - 0.5) ** 4, np.cos(np.pi * np.outer(position, orders)) / orders**decay]
    )
    basis -= precision @ basis / total
    mean = precision @ values / total
    gains, axes = np.linalg.eigh(basis.T @ (precision[:, None] * basis))
    projections = axes.T @ (basis.T @ (precision * (values - mean)))
    priors = ROUGHNESSES[:, None] ** 2
    shrinkage = priors / (1 + priors * gains.clip(0))
    evidence = (shrinkage * projections**2 + np.log(shrinkage / priors)).sum(1)
    best = evidence.argmax()
    if evidence[best] < SIGNIFICANT:
        return None
    return mean + basis @ (axes @ (shrinkage[best] * projections))
