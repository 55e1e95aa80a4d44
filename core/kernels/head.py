"""The guided net's head (`GuidedNet.head`) as one pass over cells."""

import numpy as np

from ..nets.guided import CEILING, FLOOR, HIDDEN
from .cells import fill, from_parts, kernel, larger, load, root, smaller, store, swap, total


@kernel
def add_squares(detail: np.ndarray, inverse_gains: np.ndarray, share: float, sums: np.ndarray) -> None:
    """Add `share` times the group's squared responses to `sums` (pixels, 2)."""
    scale = load(inverse_gains, 0)
    for pixel in range(len(sums)):
        response = load(detail, pixel) * scale
        squares = response * response * share
        sums[pixel, 0] += total(from_parts(squares, 0))
        sums[pixel, 1] += total(from_parts(0, squares))


@kernel
def predict(
    detail: np.ndarray,
    rest: np.ndarray,
    typical: np.ndarray,
    level: np.ndarray,
    inverse_gains: np.ndarray,
    gains: np.ndarray,
    bias: np.ndarray,
    pointwise: np.ndarray,
    output: np.ndarray,
    output_bias: np.ndarray,
    modulus: bool,
) -> None:
    """Replace `detail` by Λ."""
    scale, gain = load(inverse_gains, 0), load(gains, 0)
    for pixel in range(len(level)):
        a, e = load(detail, pixel) * scale, load(rest, pixel) * scale
        agreement, a, e = a * e, a * a, e * e
        if modulus:
            agreement, a, e = agreement + swap(agreement), a + swap(a), e + swap(e)
        size, left = root(a + 1e-4), root(e + 1e-4)
        usual = from_parts(typical[pixel, 0], typical[pixel, 1])
        damping = 1 / (1 + 0.25 * left)
        features = (
            3 / (1 + size),
            3 / (1 + usual),
            3 * size / (size + usual),
            agreement / (size + 0.1) * damping,
            3 * damping,
        )
        share, offset, pull = fill(output_bias[0]), fill(output_bias[1]), fill(output_bias[2])
        for unit in range(HIDDEN):
            hidden = load(bias, unit)
            for index in range(5):
                hidden = hidden + features[index] * pointwise[unit, index]
            hidden = larger(hidden, 0)
            share, offset = share + hidden * output[0, unit], offset + hidden * output[1, unit]
            pull = pull + hidden * output[2, unit]
        departure = share * left + offset - 0.2 * pull * agreement / (left + 0.1)
        store(detail, pixel, gain * level[pixel] * smaller(larger(left + 0.1 * departure, FLOOR), CEILING))
