"""Faults of random size and place, put into a clean scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from cleaning_scans import Scan, as_message, axes_of, to_image, to_kspace, white

from cdl_lambda.gadgets.messages import KSpace, Repeat

Generator = np.random.Generator
# From one average (coils, kz, ky, kx), its noise level and its number to the faulty average.
Fault = Callable[[np.ndarray, float, Generator, int], np.ndarray]


def _in_each_coil(data: np.ndarray, rng: Generator) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random((len(data), 1, 1, 1)))


def spikes(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    added = np.zeros(data.shape[1:], complex)
    added.flat[rng.integers(added.size, size=6)] = rng.uniform(40, 200) * level * (data[0].size / 128**2) ** 0.5
    return data + _in_each_coil(data, rng) * np.roll(added, 7 * number, 1)


def bursts(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    added, width = np.zeros(data.shape[1:], complex), data.shape[-1]
    for line in rng.integers(added.size // width, size=4 * len(added)):
        part = slice(None) if rng.random() < 0.6 else slice(start := rng.integers(width // 2), start + width // 3)
        added.reshape(-1, width)[line, part] = rng.uniform(5, 20) * level * white(rng, (width,))[part]
    return data + _in_each_coil(data, rng) * np.roll(added, 7 * number, 1)


def first_samples(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    start = np.flatnonzero(data.any((0, 1, 2)))[0]
    decay = np.exp(-(np.arange(data.shape[-1]) - start).clip(0) / rng.uniform(0.3, 1.2))
    phases = np.exp(2j * np.pi * rng.random((*data.shape[1:3], 1)) * (rng.random() < 0.5))
    return data + rng.uniform(10, 60) * level * _in_each_coil(data, rng) * decay * phases


def offset(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    return data + rng.uniform(0.6, 3) * level * _in_each_coil(data, rng)


def tone(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    wave = np.exp(2j * np.pi * rng.uniform(-0.45, 0.45) * np.arange(data.shape[-1]))
    size = 10 ** rng.uniform(-0.3, 1) * level * _in_each_coil(data, rng)
    return data + size * wave * np.exp(2j * np.pi * np.roll(rng.random((*data.shape[1:3], 1)), 7 * number, 1))


def hum(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    along = axes_of(data.shape[1:])
    turns = sum(rng.uniform(-0.5, 0.5) * size * axis for size, axis in zip(data.shape[1:], along, strict=True))
    wave = np.exp(2j * np.pi * turns + 4j * rng.uniform(5, 20) * along[1] ** 2)
    return data + rng.uniform(0.6, 3) * level * _in_each_coil(data, rng) * wave


def odd_even(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    angle = rng.uniform(0.3, 1.4) + rng.uniform(-3, 3) * (rng.random() < 0.5) * axes_of(data.shape[1:])[2]
    sign = np.arange(data.shape[2])[:, None] % 2 - 0.5
    return to_kspace(to_image(data, (-1,)) * np.exp(1j * angle * sign), (-1,))


def echo_train(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    height = data.shape[2]
    echo = np.arange(height) // (height / rng.choice([4, 8, 16]))
    return data * np.exp(1j * rng.uniform(0.5, 1.2) * (echo % 2 - 0.5))[:, None]


def drift(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    phase, pixels = rng.uniform(0.2, 1.5), rng.uniform(-1.5, 1.5)
    return data * np.exp(1j * number * (phase + 2 * np.pi * pixels * axes_of(data.shape[1:])[2]))


def moved(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    turns = sum(rng.uniform(-1, 1) * axis for axis in axes_of(data.shape[1:]))
    return data * np.exp(2j * np.pi * number * turns)


def sensors(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    """Two sources that reach the coils with a delay, and three sensors after the coils."""
    sources = rng.uniform(2, 10) * level * white(rng, (2, *data.shape[1:]))
    heard = np.tensordot(white(rng, (len(data), 2)), sources + 0.5 * np.roll(sources, 1, -1), 1)
    sensed = np.tensordot(white(rng, (3, 2)), sources, 1) + 0.1 * level * white(rng, (3, *data.shape[1:]))
    return np.concatenate([data + heard, 10 ** rng.uniform(-2, 2) * sensed])


def corner(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    return np.fft.ifftshift(data, (1, 2, 3))


# With the cause that cleaning should name.
FAULTS: dict[str, tuple[Fault, str]] = {
    "spikes": (spikes, "spikes"),
    "bursts": (bursts, "bursts"),
    "first samples": (first_samples, "first-samples"),
    "offset": (offset, "offset"),
    "tone": (tone, "tone"),
    "hum": (hum, "hum"),
    "odd and even lines": (odd_even, "ghost"),
    "odd and even echoes": (echo_train, "ghost"),
    "drift": (drift, "averages"),
    "moved": (moved, "averages"),
    "sensors": (sensors, "sensors"),
    "corner": (corner, "centre"),
}


def reversed_lines(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    return np.where(np.arange(data.shape[2])[:, None] % 2 == rng.integers(2), data[..., ::-1], data)


def unsorted_lines(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    """From the centre outwards, or one echo train after the other."""
    lines, train = np.arange(data.shape[2]), rng.choice([1, 1, 2, 4, 8])
    times = abs(lines - len(lines) // 2) if train == 1 else lines % -(-len(lines) // train)
    return data[:, :, np.argsort(times, kind="stable")]


def turned_lines(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    steps = np.radians(rng.choice([50, 84, 117, 150])) * np.arange(data.shape[1] * data.shape[2])
    return data * np.exp(1j * np.cumsum(steps)).reshape(*data.shape[1:3], 1)


def slipped_lines(data: np.ndarray, level: float, rng: Generator, number: int) -> np.ndarray:
    """Samples are lost within four lines of the centre."""
    _, depth, height, width = data.shape
    start = (depth // 2 * height + height // 2 + rng.integers(-4, 4)) * width + rng.integers(width)
    kept = np.delete(np.arange(data[0].size), start + np.arange(rng.integers(width // 16 + 1, width // 3)))
    return data.reshape(len(data), -1)[:, np.resize(kept, data[0].size)].reshape(data.shape)


# These get a warning, and no repair.
MISFITS: dict[str, Fault] = {
    "reversed": reversed_lines,
    "unsorted": unsorted_lines,
    "turned": turned_lines,
    "slipped": slipped_lines,
}


def spoiled(scan: Scan, fault: Fault, seed: int) -> KSpace:
    repeats = []
    for number, one in enumerate(scan.kspace.repeats or [Repeat(scan.kspace.data, scan.kspace.averages)]):
        averages = np.fft.ifftshift(one.averages) if fault is corner else one.averages
        data = fault(one.data, scan.level, np.random.default_rng(seed), number) * (averages > 0)
        repeats.append(replace(one, data=data.astype(np.complex64), averages=averages))
    return as_message(repeats)


def excess_error(kspace: KSpace, scan: Scan) -> float:
    """The RMS error of the imaging channels over that of the scan without the fault, apart from a common phase."""
    data = kspace.data[: len(scan.truth)]
    if data.shape != scan.truth.shape:
        return np.inf
    errors = [
        np.linalg.norm(x * np.exp(1j * np.angle(np.vdot(x, scan.truth))) - scan.truth) for x in (data, scan.kspace.data)
    ]
    return float(errors[0] / errors[1])
