"""What the planes along one axis of an array are: partitions, averages, coils or slices.

Each test takes k-space planes (n, ky, kx), and is true only on plain evidence. They look at the middle of k-space,
where the signal stands out from the noise even in a poor scan.
"""

import numpy as np
import scipy  # loads its modules on first use
from numpy.polynomial.chebyshev import chebvander2d

from ...sorting.energy import power

MIN_PARTITIONS = 6
MIN_SIDE = 16
SIGNAL = 1.7  # times the energy of the weakest plane: more than noise varies
MAX_COMPARED = 32  # planes; a few show what all are


def are_partitions(planes: np.ndarray) -> bool:
    """In 3D k-space the energy falls from one plane like a power law, and the planes differ in their phase.

    A small object among empty slices has the peak but no tails. Slices that fade, as from a surface coil, have both,
    but neighbours share one phase map.
    """
    planes = middle(planes, 16)
    energies, count = _energies(planes), len(planes)
    steps = (np.arange(count) - energies.argmax() + count // 2) % count - count // 2  # the centre may be in the corner
    measured = sorted(np.flatnonzero(energies), key=lambda index: steps[index])
    if count < MIN_PARTITIONS or len(measured) < MIN_PARTITIONS - 1:
        return False
    planes, steps, levels = planes[measured], steps[measured], energies[measured] / energies[measured].min()
    if not _has_tails(levels, steps):
        return False

    top, near = levels.max(), levels[abs(steps) == 1]
    strong = (levels > max(2.5, 1e-4 * top)) & (abs(steps) <= 4)
    agreement = _phase_agreement(planes[strong], int(levels[strong].argmax()), 1 / levels[strong])
    if width(levels - 1) > 2 + count / 8 or near.min() > 0.6 * top:
        # A poor shim blunts the peak. It then needs longer tails, and phase maps that differ more.
        return bool(4 * (levels > top / 2).sum() <= (levels > SIGNAL).sum() and abs(agreement).mean() < 0.75)
    # The planes of a cylinder share one phase map too, but turn as no phase that is linear in z does.
    # So do slices that each have a phase of their own, but their energy follows no power law.
    ramps = np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 128), steps[strong]))
    turns = strong.sum() >= 4 and abs(ramps @ agreement).max() < 0.8 * len(agreement)
    fall = near.mean() / levels[np.isin(abs(steps), (2, 3))].mean()
    if top > 700 * near.mean() and fall <= 3.5:
        return False  # one slice with a gain of its own: so sharp a peak would have steep tails
    only_signs = strong.sum() >= 5 and abs(ramps @ np.exp(2j * np.angle(agreement))).max() > 0.95 * len(agreement)
    is_power_law = count >= 8 and fall > 3.5 and (fall < 15 or only_signs) and top < 40 * near.mean()
    return bool(abs(agreement).mean() < 0.8 or (turns and is_power_law))


def _has_tails(levels: np.ndarray, steps: np.ndarray) -> bool:
    """Tails sink into the noise little by little, whereas an object ends. `levels` are energies over the least."""
    distances, has_signal = abs(steps), levels > SIGNAL
    near, outer = levels[distances == 1], levels[distances >= max(float(np.median(distances)), 3)]
    if len(near) < 2 or not len(outer) or (has_signal & (distances >= 2) & (distances <= 4)).sum() < 2:
        return False
    faint = (has_signal & (levels < 4)).any()
    inwards = (levels[has_signal][:2], levels[has_signal][::-1][:2])
    has_cliff = any(last > 20 or next_in > 20 * last for last, next_in in inwards)
    ends = (~has_signal).sum() >= 4 and (has_cliff or not faint)
    return bool(not ends and near.min() > 2.5 * np.median(outer) and levels.max() > 15 * np.median(outer))


def peak_in_one(planes: np.ndarray) -> bool:
    """Weaker than `are_partitions`: one plane that is not at an end has several times the energy of the usual one."""
    energies = _energies(middle(planes, 16))
    return bool(energies.max() > 4 * np.median(energies) and 0 < energies.argmax() < len(energies) - 1)


def have_no_centre(planes: np.ndarray) -> bool:
    """The signal is spread over about half of the planes or more, as no 3D k-space has it."""
    energies = _energies(middle(planes, 8)) - 64 * _noise_power(planes)
    is_strong = energies.max() > 640 * _noise_power(planes)
    return bool(is_strong and width(energies.clip(0)) > max(2.5, 0.45 * len(planes)))


def are_averages(planes: np.ndarray) -> bool:
    """The planes are one image but for a phase and a drift along the readout: what is left of them is flat noise."""
    planes = middle(_some(planes), 32)
    if len(planes) < 2 or min(planes.shape[1:]) < MIN_SIDE:
        return False
    aligned = np.stack([_aligned(plane, planes[0]) for plane in planes])
    mean = aligned.mean(0)
    signal, left = abs(mean) ** 2, power(aligned - mean) / (len(planes) - 1)
    inner = np.zeros(mean.shape, bool)
    inner[mean.shape[0] // 2 - 4 : mean.shape[0] // 2 + 4, mean.shape[1] // 2 - 4 : mean.shape[1] // 2 + 4] = True
    if not signal.any():
        return False
    weak = (signal > 0) & (signal <= np.median(signal[signal > 0]))
    noise = left[weak].mean()
    return bool(signal[inner].mean() > 30 * noise and left[inner].mean() < 1.5 * noise + 5e-4 * signal[inner].mean())


def are_coils(planes: np.ndarray) -> bool:
    """The images differ, and smooth factors on one common image explain nearly all of the difference."""
    planes = middle(_some(planes), 48)
    if len(planes) < 2 or min(planes.shape[1:]) < MIN_SIDE:
        return False
    images = abs(images_of(planes)).reshape(len(planes), -1)
    common = np.sqrt(power(images))
    inside = common > 0.25 * np.percentile(common, 98)
    if inside.sum() < 100:
        return False
    places = np.argwhere(inside.reshape(planes.shape[1:])).astype(float)
    places = 2 * (places - places.min(0)) / np.ptp(places, axis=0).clip(1) - 1
    smooth = chebvander2d(places[:, 0], places[:, 1], (3, 3)) * common[inside, None]
    own = images[:, inside].T
    unshaded, shaded = (_misfit(basis, own) for basis in (common[inside, None], smooth))
    noise = min(_noise_power(planes) * own.size / 2, shaded)
    is_in_all = (own**2).sum(0).min() > 0.02 * (own**2).sum(0).max()
    return bool(is_in_all and unshaded > max(0.01 * (own**2).sum(), 3 * shaded) and shaded - noise < 0.03 * unshaded)


def share_interference(planes: np.ndarray) -> bool:
    """Channels that were recorded at one time agree in outer k-space, even with one that has no echo."""
    planes = _some(planes)
    if len(planes) < 2 or min(planes.shape[1:]) < MIN_SIDE:
        return False
    rows = np.r_[: planes.shape[1] // 4, -(planes.shape[1] // 4) : 0]
    outer = planes[:, rows].reshape(len(planes), -1).astype(np.complex128)
    outer = np.exp(1j * np.angle(outer - outer.mean(1, keepdims=True))) * (outer != 0)  # an offset or spike is none
    echoes = _energies(middle(planes, 8)) / 64 / np.maximum(_energies(planes) / planes[0].size, 1e-300)
    main = outer[echoes.argmax()]
    agreement = abs(outer[echoes < 2] @ main.conj()) / max(np.count_nonzero(main), 1)
    return bool(echoes.max() > 4 and np.count_nonzero(main) >= 400 and (agreement > 0.25).any())


def width(profile: np.ndarray) -> float:
    """How many entries share the sum: 1 for a single peak, and their number for a flat profile."""
    profile = profile / (profile.max() or 1)
    return float(profile.sum() ** 2 / ((profile**2).sum() or 1))


def _some(planes: np.ndarray) -> np.ndarray:
    return np.stack([plane for plane in planes[:: -(-len(planes) // MAX_COMPARED)] if plane.any()] or [planes[0]])


def _energies(planes: np.ndarray) -> np.ndarray:
    return np.array([power(plane).sum() for plane in planes])


def _noise_power(planes: np.ndarray) -> float:
    """Per sample. Signal can only raise it."""
    samples = abs(_some(planes)).astype(float)
    return float(np.median(samples[samples > 0]) ** 2 / np.log(2)) if samples.any() else 0.0


def middle(planes: np.ndarray, side: int) -> np.ndarray:
    """Up to `side` × `side` samples around the echo, wherever that is."""
    strength = sum((abs(plane) for plane in planes), np.zeros(planes.shape[1:]))
    smooth = scipy.ndimage.uniform_filter(
        scipy.ndimage.median_filter(strength, 3, mode="wrap"), 3, mode="wrap"
    )  # past spikes
    rows, columns = (
        (centre + np.arange(min(side, size)) - min(side, size) // 2) % size
        for centre, size in zip(np.unravel_index(smooth.argmax(), smooth.shape), smooth.shape, strict=True)
    )
    return planes[:, rows[:, None], columns].astype(np.complex128)


def images_of(planes: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(planes, (1, 2)), norm="ortho"), (1, 2))


def _phase_agreement(planes: np.ndarray, reference: int, noise_shares: np.ndarray) -> np.ndarray:
    """For each plane a complex number, of size 1 if its image has the phase map of the reference but for a constant."""
    images = images_of(planes)
    products = images * images[reference].conj()
    through_noise = np.sqrt(1 - noise_shares / 2)  # about the size that noise alone leaves
    return products.sum((1, 2)) / abs(products).sum((1, 2)).clip(1e-300) / through_noise


def _aligned(plane: np.ndarray, reference: np.ndarray) -> np.ndarray:
    ramps = np.exp(1j * np.outer(np.linspace(-0.3, 0.3, 301), np.arange(plane.shape[1])))
    fits = ramps @ (plane * reference.conj()).sum(0)
    best = abs(fits).argmax()
    return plane * ramps[best] * np.exp(-1j * np.angle(fits[best]))


def _misfit(basis: np.ndarray, values: np.ndarray) -> float:
    return float(((basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values) ** 2).sum())
