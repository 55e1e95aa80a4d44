"""The field from two scans whose readouts are shifted in time (Koolstra et al., MAGMA 2021)."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads its modules on first use

from .cells import Cells
from .field_map import FieldMap, coefficient_cube, enclosing_faces
from .fitting import Fit, choose_fit
from .unwrapping import count_layers, turn, unwrap

FEWEST_CELLS = 30
_WINDOW = (1, 7, 7)  # voxels over which the phase that the model leaves is smoothed
_STEEPEST = 3.0  # the first fit is not believed beyond this factor of stretching or squeezing
_TRUSTED = 0.2  # a cell that keeps less of its weight is an outlier, and no part of the region


@dataclass(frozen=True)
class PairField:
    field_map: FieldMap
    phase: np.ndarray  # (z, y, x): by how much the second image is turned against the first
    order: int
    coherence: float  # 1 if the phase is as smooth as a field's, and 0 if it is random
    held_out_hz: float  # the RMS error at measurements that the fit did not see
    uncertainty_hz: float  # RMS over the tissue
    does_wrap: bool


def find_field(
    product: np.ndarray,
    places: tuple[np.ndarray, ...],
    voxel: np.ndarray,
    variance: float,
    delay: float,
    mm_per_hertz: float,
    drift_hz: float = 0.0,
) -> PairField | None:
    """None if there is too little signal.

    `product` (z, y, x) is the second image times the conjugate of the first, with noise of `variance` in each.
    `places` are those of the voxels along z, y and x, and `voxel` is their size along x, y and z, all in mm.
    The second readout came `delay` seconds later, in a field that had risen by `drift_hz`.
    """
    cells = Cells(places, variance)
    if np.count_nonzero(cells.measure(product).weights) < FEWEST_CELLS:
        return None
    centres = cells.centres(abs(product))
    found = unwrap(product, cells, centres, places)
    is_tissue = found.rest.weights > 0
    if np.count_nonzero(is_tissue) < FEWEST_CELLS:
        return None
    hertz = -found.phases / (2 * math.pi * delay) - drift_hz
    weights = found.rest.weights[is_tissue] * (2 * math.pi * delay) ** 2

    seen = centres[is_tissue]
    hertz -= round(_near_isocentre(seen, hertz) * delay) / delay
    layers, margin = count_layers(is_tissue), voxel * cells.voxels / 2

    # Each value was measured where the signal appears, and belongs where it came from. A smooth first fit says where
    # that is: a value's own noise would move it along the very slope of a fold, and pull the fit towards one.
    as_seen, first = _fitted(seen, hertz, weights, layers, margin)
    step = np.array([margin[0] / 2, 0, 0])
    before, smooth, after = (replace(as_seen, faces=None).hertz(seen + side * step) for side in (-1, 0, 1))
    jacobian = 1 / (1 - mm_per_hertz * (after - before) / margin[0]).clip(1 / _STEEPEST, _STEEPEST)
    origins = seen - np.outer(smooth * mm_per_hertz, [1, 0, 0])
    field_map, fit = _fitted(origins, smooth + jacobian * (hertz - smooth), weights / jacobian**2, layers, margin)

    left = product * turn(-found.model)
    # With the noise added, a place without signal keeps the model's phase, and its noise is not lined up.
    phase = found.model + np.angle(scipy.ndimage.uniform_filter(left, _WINDOW) + np.float32(variance))
    return PairField(
        field_map,
        phase,
        fit.order,
        coherence=float(np.cos(np.angle(found.rest.sums[is_tissue])).mean()),
        held_out_hz=math.sqrt(np.average(fit.held_out**2, weights=fit.weights)),
        uncertainty_hz=max(math.sqrt(np.mean(each.uncertainty**2)) for each in (first, fit)),
        does_wrap=bool(np.quantile(abs(hertz * delay), 0.99) > 0.5),
    )


def _fitted(
    places: np.ndarray, hertz: np.ndarray, weights: np.ndarray, layers: np.ndarray, margin: np.ndarray
) -> tuple[FieldMap, Fit]:
    """The region reaches `margin` beyond the `places`, both in mm."""
    low, high = places.min(0) - margin, places.max(0) + margin
    centre, half_size = (high + low) / 2, (high - low) / 2
    points = (places - centre) / half_size
    fit = choose_fit(points, hertz, weights, layers, half_size)
    faces = enclosing_faces(points[fit.weights >= _TRUSTED * weights], margin / half_size)
    return FieldMap(coefficient_cube(fit.powers, fit.coefficients), centre, half_size, faces), fit


def _near_isocentre(places: np.ndarray, hertz: np.ndarray) -> float:
    """The phase gives the field only up to multiples of 1 / delay. A scanner is tuned to the field in its middle."""
    nearest = np.argsort(np.linalg.norm(places, axis=1))[: max(len(places) // 100, 5)]
    return float(np.median(hertz[nearest]))
