"""Seeded scans without any fault, for the study of cleaning and for its tests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from cdl_lambda.gadgets.messages import Geometry, KSpace, Repeat

SPACE = (-3, -2, -1)


@dataclass(frozen=True)
class Scan:
    kspace: KSpace
    truth: np.ndarray  # the k-space without noise
    level: float  # of the noise in one average
    traits: str


def to_kspace(image: np.ndarray, axes: tuple[int, ...] = SPACE) -> np.ndarray:
    return fft.fftshift(fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def to_image(kspace: np.ndarray, axes: tuple[int, ...] = SPACE) -> np.ndarray:
    return fft.fftshift(fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def white(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal((*shape, 2), np.float32) / np.float32(2**0.5)).view(np.complex64)[..., 0]


def axes_of(shape: tuple[int, ...]) -> list[np.ndarray]:
    return np.meshgrid(*[(np.arange(n, dtype="f4") - n // 2) / n for n in shape], indexing="ij", sparse=True)


def clean_scan(seed: int, pictures: Sequence[np.ndarray] = (), snrs: tuple[float, float] = (2, 200)) -> Scan:
    """A slice or slab of a random size, object, set of coils, mask and kind of noise."""
    rng, traits = np.random.default_rng(seed), []

    def has(trait: str, chance: float) -> bool:
        traits.extend([trait] * (is_drawn := bool(rng.random() < chance)))
        return is_drawn

    if has("3D", 0.15):
        shape = (int(rng.choice([6, 12, 20])), *map(int, rng.choice([40, 48, 63], 2)))
    elif has("teaching matrix", 0.1):
        shape = (1, *map(int, rng.choice([16, 24, 32], 2)))
    else:
        shape = (1, *map(int, rng.choice([48, 64, 81, 96, 128, 160], 2)))
    z, y, x = axes_of((shape[0], 2 * shape[1], 2 * shape[2]))
    if fills := has("fills the field", 0.2):
        size, y = rng.uniform(0.48, 0.75), np.concatenate([y - 1, y, y + 1], 1)
    else:
        size = rng.uniform(0.03, 0.15) if has("small", 0.25) else rng.uniform(0.25, 0.49)
    place = rng.uniform(-1, 1, 2) * (0.08 if fills else 0.5 - size) * has("off centre", 0.5)
    image = _object(rng, z / 0.45, (y - place[0]) / size, (x - place[1]) / size, pictures, traits)
    image = image if image.any() else image + (np.hypot(y, x) < size)
    brightness = image[image > 0.1 * image.max()].mean()
    if has("bright spot", 0.25):
        radius = rng.uniform(0.5, 3)
        spot = np.hypot(y * shape[1], x * shape[2]) ** 2 + (z * shape[0]) ** 2 <= radius**2
        image = image + rng.uniform(2, 10) * brightness * spot
    terms = rng.normal(0, 2, 5).astype("f4")
    image = image * np.exp(1j * (terms[0] + terms[1] * x + terms[2] * y + 2 * terms[3] * x * y + 2 * terms[4] * y * y))

    coils = int(rng.choice([2, 3, 4, 8])) if has("coils", 0.4) else 1
    angles = (2 * np.pi * (np.arange(coils) + rng.random()) / coils).astype("f4")[:, None, None, None]
    away = 1.3 if fills else 0.8
    wires = x - away * np.cos(angles) + 1j * (y.clip(-0.9, 0.9) - away * np.sin(angles))
    maps = away / wires if coils > 1 else np.ones((1, 1, 1, 1))
    if coils > 1 and has("weak coil", 0.5):
        maps[-1] *= 10 ** rng.uniform(-1.5, -0.5)
    band = [slice(n - n // 2, 2 * n - n // 2) for n in shape[1:]]
    # What overflows folds back along the phase axis. Along the readout, the receiver's filter cuts it off.
    seen = (maps * image).astype(np.complex64).reshape(coils, shape[0], -1, 2 * shape[1], 2 * shape[2]).sum(2)
    truth = to_kspace(seen)[(..., *band)] / 2

    kz, ky, kx = axes_of(shape)
    mask = np.ones(shape, bool)
    if has("partial Fourier", 0.25):
        mask &= ky >= -rng.uniform(0.1, 0.3)
    if has("asymmetric echo", 0.1):
        mask &= kx >= -rng.uniform(0.15, 0.3)
    if has("elliptical", 0.08):
        mask &= np.hypot(ky, kz if shape[0] > 1 else kx) <= 0.5
    if coils > 1 and has("undersampled", 0.15):
        mask &= (np.arange(shape[1])[:, None] % 2 == 0) | (abs(ky) < 0.12)
    window = np.exp(-rng.uniform(2, 8) * (kx**2 + ky**2)) if has("filtered", 0.2) else 1
    colour = 0.4 + np.exp(-((kx / 0.25) ** 2)) if has("coloured", 0.2) else 1
    shared = rng.uniform(0.1, 0.5) if coils > 1 and has("correlated", 0.5) else 0
    snr = float(np.exp(rng.uniform(*np.log(snrs))))
    level = float(brightness / snr)
    repeats = []
    for _ in range(int(rng.choice([2, 4])) if has("averages", 0.2) else 1):
        noise = (1 - shared) ** 0.5 * white(rng, truth.shape) + shared**0.5 * white(rng, shape)
        data = (truth + level * to_kspace(noise * colour, (-1,))) * window * mask
        repeats.append(Repeat(data.astype(np.complex64), mask.astype(np.float32)))
    return Scan(as_message(repeats), truth * window * mask, level, ", ".join([f"{shape}", f"SNR {snr:.0f}", *traits]))


def as_message(repeats: Sequence[Repeat]) -> KSpace:
    data, averages = np.mean([one.data for one in repeats], 0), np.sum([one.averages for one in repeats], 0)
    return KSpace(data, averages, Geometry((200, 200, 5)), repeats=tuple(repeats) if len(repeats) > 1 else ())


def _object(
    rng: np.random.Generator,
    z: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    pictures: Sequence[np.ndarray],
    traits: list[str],
) -> np.ndarray:
    """It lies within ±1. Test phantoms have the sharp peaks and ridges in k-space that are most like faults."""
    kind = str(rng.choice(["anatomy", "box", "grid", "bars", "vials", "ring"], p=[0.5, *[0.1] * 5]))
    traits.append(kind)
    if kind != "anatomy" and rng.random() < 0.3:
        traits.append("oblique")
        turned = (x + 1j * y) * np.exp(1j * rng.uniform(-0.8, 0.8))
        x, y = turned.real, turned.imag
    radius = np.sqrt(z**2 + y**2 + (x / rng.uniform(0.7, 1)) ** 2)
    if kind == "box":
        return 1.0 * ((abs(x) < rng.uniform(0.1, 1)) & (abs(y) < rng.uniform(0.3, 1)) & (abs(z) < 1))
    if kind == "ring":
        return (radius < 1) * (0.1 + (radius > 0.7))
    if kind == "grid":
        across, down = (np.cos(rng.uniform(8, 40) * axis) < 0.6 for axis in (x, y))
        return 1.0 * ((radius < 1) & ((across & down) ^ (rng.random() < 0.3)))
    if kind == "bars":
        along, beside = (x, y) if rng.random() < 0.5 else (y, x)
        bars = np.cos(rng.uniform(8, 60) * along) > rng.uniform(0, 0.7)
        return 1.0 * ((radius < 1) & ~(bars & (abs(beside) < rng.uniform(0.3, 1.2))))
    if kind == "vials":
        step = rng.uniform(0.4, 0.8)
        return 1.0 * ((np.hypot((x / step + 0.5) % 1 - 0.5, (y / step + 0.5) % 1 - 0.5) < 0.35) & (radius < 1))
    picture = pictures[rng.integers(len(pictures))] if pictures else None
    if picture is None:
        texture = ndimage.gaussian_filter(rng.standard_normal((96, 96)), 3) > 0
        picture, outline = (
            0.6 + 0.4 * texture,
            (radius < 1) * (1 + 0.7 * (radius > 0.9) - 0.8 * (abs(radius - 0.85) < 0.04)),
        )
    else:
        outline = np.sqrt((1 - z**2).clip(0))
    places = np.broadcast_arrays(*[(axis[0] + 1) / 2 * (n - 1) for axis, n in zip((y, x), picture.shape, strict=True)])
    return outline * ndimage.map_coordinates(picture, places, order=1)
