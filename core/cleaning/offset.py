"""A constant offset of the receiver, which draws one bright pixel in the middle of the image."""

import numpy as np
from scipy import ndimage

from .samples import Repair, Samples, centred, coarse_image, squared

_SIGNIFICANT, _SURELY_LEVEL = 12.0, 30.0  # standard errors
_LEVEL = 0.15  # how much an offset may seem to change from the middle of k-space to its rim
# How many times as bright as the object the pixel must be: if it has the phase of the tissue beneath it, as a true
# spot would, if it has another phase, and if it lies on no tissue.
_IN_PHASE, _OUT_OF_PHASE, _IN_AIR = 4.5, 2.0, 5.0


def remove_offset(samples: Samples) -> Repair | None:
    offset = constant_part(samples)
    if offset is None:
        return None
    repaired = Samples(samples.data - offset[:, None, None, None] * samples.measured, samples.weights)
    if not _is_foreign(offset, repaired):
        return None
    size = abs(offset * samples.gains).max()
    return Repair(repaired, f"Subtracted a constant offset of the receiver, {size:.2g} times the median sample")


def constant_part(samples: Samples) -> np.ndarray | None:
    """What is the same in all samples of each coil, if that is significant. A true spot fades towards the rim."""
    trust = samples.measured / ndimage.uniform_filter(samples.power, (1, 5, 5)).clip(1.5)
    total = trust.sum()
    offset = samples.data.reshape(len(samples.data), -1) @ (trust / total).ravel().astype(np.complex64)
    direction = offset * samples.gains
    size = float(np.linalg.norm(direction))
    # A first look, before the dearer one below.
    if size**2 * total < _SIGNIFICANT**2 / 4:
        return None
    values = np.tensordot(direction.conj() * samples.gains / size, samples.data, 1) * samples.measured
    # About the local mean. About the offset, the ring in which a spot's spectrum has that size would get all the trust.
    counts, sums, squares = (
        ndimage.uniform_filter(part, (1, 5, 5))
        for part in (samples.measured.astype(np.float32), values, squared(values))
    )
    spread = squares - squared(sums) / counts.clip(1e-3)
    trust = samples.measured / spread.clip(max(float(np.median(spread[samples.measured])), 1e-6 * size**2))
    if size**2 * trust.sum() < _SIGNIFICANT**2:
        return None
    if _fades(values, trust, size):
        return None
    for axis, length in enumerate(trust.shape):
        others = tuple(other for other in range(3) if other != axis)
        precision = trust.sum(others, float)
        if np.count_nonzero(precision) < 4:
            continue
        terms = np.vander(2 * centred(length), 3)
        covariance = np.linalg.inv(terms.T * precision @ terms)
        change = (covariance @ terms.T @ (trust * values).sum(others))[:2]
        if (abs(change) > _LEVEL * size + 2.5 * covariance.diagonal()[:2] ** 0.5).any():
            return None
    return (np.tensordot(samples.data, trust / trust.sum(), 3)).astype(np.complex64)


def _fades(values: np.ndarray, trust: np.ndarray, size: float) -> bool:
    """With the distance from the centre. No single axis shows that if only the rim of k-space can be trusted."""
    squares = np.sum(np.meshgrid(*[(2 * centred(length)) ** 2 for length in trust.shape], indexing="ij"), 0)
    squares -= np.average(squares, weights=trust)
    precision = float((trust * squares**2).sum())
    return bool(abs((trust * squares * values).sum().real) > 1.5 * _LEVEL * size * precision + 2.5 * precision**0.5)


def outshines(offset: np.ndarray, rest: Samples, factor: float) -> bool:
    """Whether the pixel that `offset` draws is `factor` times as bright as the object in the `rest` of the data."""
    if not rest.is_judgeable or not rest.echo.profiles:
        return False  # the spot is the object
    spot, image = _spot_and_image(offset, rest)
    brightness = np.sqrt(squared(image).sum(0))
    return bool(np.linalg.norm(spot) > factor * np.quantile(brightness[brightness > 0.3 * brightness.max()], 0.95))


def has_phase_of_tissue(offset: np.ndarray, rest: Samples) -> bool:
    """Whether the pixel that `offset` draws is in phase with what lies around it, as a true spot is."""
    spot, image = _spot_and_image(offset, rest)
    tissue = image[(slice(None), *(size // 2 for size in image.shape[1:]))]
    return bool(np.vdot(tissue, spot).real > np.cos(0.3) * np.linalg.norm(tissue) * np.linalg.norm(spot))


def _is_foreign(offset: np.ndarray, rest: Samples) -> bool:
    if not rest.is_judgeable or not rest.echo.profiles:
        return False
    spot, image = _spot_and_image(offset, rest)
    tissue = image[(slice(None), *(size // 2 for size in image.shape[1:]))]
    height, beneath = np.linalg.norm(spot), np.linalg.norm(tissue)
    # A fainter spot than this could fade towards the rim of k-space unnoticed, so only its phase can tell against it.
    is_surely_level = squared(offset * rest.gains).sum() * rest.measured.sum() * np.log(2) > _SURELY_LEVEL**2
    brightest = squared(image).sum(0).max() ** 0.5
    if beneath < 0.2 * brightest:
        return is_surely_level and outshines(offset, rest, _IN_AIR)
    likeness = np.vdot(tissue, spot).real / (height * beneath)
    if likeness < -0.9 and beneath > 0.95 * brightest:
        return False  # a wider spot lies there, whose spectrum changes its sign towards the rim
    if likeness > np.cos(0.15 if is_surely_level else 0.4):
        # Several coils do not agree by chance.
        return is_surely_level and len(spot) == 1 and outshines(offset, rest, _IN_PHASE)
    # A dark voxel is a spot of the opposite phase, but no higher than the tissue.
    return bool(likeness < 0.7 and height > 1.5 * beneath) or outshines(offset, rest, _OUT_OF_PHASE)


def _spot_and_image(offset: np.ndarray, rest: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The pixel (coils,) that the offset draws, and a coarse image of the rest in the same units."""
    image, size = coarse_image(rest, 16), rest.measured.size
    return offset * rest.gains * rest.measured.sum() / size**0.5, image * (image[0].size / size) ** 0.5
