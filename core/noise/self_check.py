"""Figures that tell whether an image and its data fit the noise model. All powers are in units of the noise's."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..mri.coverage import radii
from ..mri.fourier import crop, fft, ifft, squared
from .model import Noise

_PRECISION = 1e-5  # of the peak: data without noise still have rounding errors
_BANDS = (1, 0.25, 0.125, 0.0625)  # radii in cycles per pixel; anatomy gathers in the inner ones
_WINDOW_SAMPLES = 64  # independent ones in each local mean, so that the power of noise has an error of 1/8
_CENTRE = 6  # samples from the centre, within which k-space is too steep to be judged
_BESIDE = np.array([-6, -5, -4, -3, 3, 4, 5, 6])
_FLANK = 1.5  # times the power in the next line, which a peak without a twin is measured against
_LINE_WIDTH = 5  # columns
_FEWEST_SAMPLES = 16
_ENOUGH_LINES = 56
_LASTING = 0.4  # a tone's power in the far lines over that in the near ones, at least
_SHORTEST_STRETCH = 6  # pixels or lines
_QUIET_SHARE = 1.5  # how much less a tone may raise the quietest stretch of its column than the whole
_EVEN_STRETCH = 0.15  # a tone's power in that stretch over its median, at least
_EVEN_POWER = 0.45  # median over mean; that of noise is 0.69
_SPREAD = 0.36  # the same of a tone's column, at least
_ALIKE = 0.7  # a correlation
_QUIETEST = 0.02  # of the noise power; a console's filter can leave this little


@dataclass(frozen=True)
class Peak:
    size: float = 0.0
    place: tuple[int, ...] = ()
    reach: int = 0  # how far from `place` its cause may lie


def removed_kspace(kspace: Tensor, mask: Tensor, image: Tensor, sensitivities: Tensor | None = None) -> Tensor:
    """y − Ax, for an image (y, x) of any size with the brightness of the inverse FFT of y."""
    band = crop(fft(image), (mask.shape[0], mask.shape[1])) * (mask.numel() / image.numel()) ** 0.5
    return (kspace - (band if sensitivities is None else fft(sensitivities * ifft(band)))) * (mask > 0)


def whitened(values: Tensor, kspace: Tensor, mask: Tensor, noise: Noise) -> Tensor:
    """`values` (coils, ky, kx), scaled as makes the noise of `kspace` 1 in each measured sample."""
    level = noise.level.clamp_min(_PRECISION * float(kspace.abs().max()))
    values = values * (mask.sqrt() if noise.envelope is None else mask.sqrt() / noise.envelope)
    if level.max() == level.min():
        return values / level.max()
    return fft(ifft(values) / level) * (mask > 0)


def residual_size(residual: Tensor, measured: Tensor) -> float:
    """The RMS of a whitened residual. Removing all the noise and nothing else gives 1."""
    return float(squared(residual).mean(0)[measured].mean().sqrt())


def removed_structure(residual: Tensor, measured: Tensor) -> Peak:
    """The largest local power of a whitened residual in any band, and its pixel."""
    radius, peaks = torch.from_numpy(radii(measured.shape)), [Peak()]
    for limit in _BANDS:
        band = measured & (radius <= limit)
        if band.sum() >= _WINDOW_SAMPLES:
            share = float(band.float().mean())
            power = squared(ifft(residual * band)).mean(0).numpy() / share
            window = [min(round((_WINDOW_SAMPLES / share) ** 0.5), size) for size in band.shape]
            peaks.append(replace(_peak(ndimage.uniform_filter(power, window, mode="wrap")), reach=max(window) // 2))
    return max(peaks, key=lambda peak: peak.size)


def noise_left(data: Tensor, removed: Tensor, measured: Tensor) -> Peak:
    """The share of the noise floor at high frequencies that is still in the image. It needs no noise estimate.

    It is 0 if the data have no such floor: the object's edges fill few pixels, and noise fills all.
    """
    radius = radii(measured.shape)
    outer = measured & torch.from_numpy(radius >= _lower_median(radius[measured.numpy()]))
    if outer.sum() < _WINDOW_SAMPLES:
        return Peak()
    before, after = (squared(ifft(part * outer)) for part in (data, data - removed))
    floor = _lower_median(before.numpy())
    if not floor > _EVEN_POWER * before.mean():
        return Peak()
    return Peak(_lower_median(after.numpy()) / floor)


def _lower_median(values: np.ndarray) -> float:
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle, None)[middle])


def spike(data: Tensor, measured: Tensor) -> Peak:
    """The sample whose power most exceeds that around it, and that at the opposite frequency.

    An object's own peaks are wider than a sample, or else have a twin there.
    """
    power, weights = squared(data).mean(0).numpy(), measured.float().numpy()
    around = [total(power) / total(weights).clip(1) for total in (_over_other_lines, _over_same_line)]
    twin = _mirrored(_mirrored(ndimage.maximum_filter(power, 3, mode="wrap"), 0), 1)
    # Where the twin was not measured, or lies beyond the rim, the flanks of a peak must do.
    is_alone = _mirrored(_mirrored(ndimage.minimum_filter(weights, 3, mode="constant"), 0), 1) == 0
    flanks = is_alone * np.maximum(np.roll(power, 1, 0), np.roll(power, -1, 0))
    ratio = power / np.max([*around, twin / 4, _FLANK * flanks], 0).clip(1)
    ratio[_middle(ratio.shape[0]), _middle(ratio.shape[1])] = 0
    return _peak(ratio)


def _over_other_lines(values: np.ndarray) -> np.ndarray:
    lines = sum(np.roll(values, shift, 0) for shift in (-2, -1, 1, 2))
    return np.sum([np.roll(lines, shift, 1) for shift in range(-2, 3)], 0)


def _over_same_line(values: np.ndarray) -> np.ndarray:
    return np.sum([np.roll(values, shift, 1) for shift in _BESIDE], 0)


def noisy_readout(data: Tensor, measured: Tensor) -> Peak:
    """The line of k-space whose noise floor most exceeds that of the lines beside and opposite it.

    The floor is the lower quartile along the transformed line: a disturbance fills all of it, and the object does not.
    """
    counts = measured.sum(1).numpy()
    lines = np.flatnonzero(counts >= _FEWEST_SAMPLES)
    if len(lines) < _FEWEST_SAMPLES:
        return Peak()
    # An object that fills the readout has no background, but its signal gathers at the echo.
    width = measured.shape[1]
    off_echo = 1 - torch.exp(-(((torch.arange(width) - width // 2) / _CENTRE) ** 4))
    power, floors = squared(ifft(data * off_echo, (-1,))).mean(0).numpy(), np.zeros(len(measured))
    floors[lines] = np.quantile(power[lines], 0.25, 1) / (measured * off_echo**2).mean(1).numpy()[lines]
    usual = _mirrored(ndimage.maximum_filter1d(floors, 3), 0)
    has_twin = usual[lines] > 0
    usual[lines] = np.maximum(usual[lines], _of_neighbours(floors[lines]))
    ratio = floors / usual.clip(_QUIETEST)
    # A disturbance raises the line's samples too, and chance does not. The peaks of a grid raise only a few samples,
    # and without a twin to tell them by, most must be raised.
    ranked = np.sort(np.where(measured, squared(data).mean(0), np.inf)[lines])
    quartiles = (ranked[np.arange(len(lines)), counts[lines] * number // 4] for number in (1, 3))
    most, some = (one / _of_neighbours(one).clip(_QUIETEST) for one in quartiles)
    ratio[lines] = np.minimum(ratio[lines], _QUIET_SHARE * np.maximum(most, some * has_twin))
    ratio[_middle(len(ratio))] = 0
    return _peak(ratio)


def _of_neighbours(by_line: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(by_line, 9, mode="mirror")


def interference_lines(data: Tensor, measured: Tensor) -> list[Peak]:
    """The image columns whose fine detail along y, as a median, exceeds that beside them. The strongest comes first.

    A steady tone falls on one place along the readout, with a new phase in each line. An edge of the object along
    y has no such detail. Bars and spots have it in only a part of the column, or in only some of the lines.
    """
    height = len(measured)
    lines, taper = measured.any(1).nonzero()[:, 0], torch.zeros(height)
    for side in (lines[lines <= height // 2 - height // 16], lines[lines >= height // 2 + height // 16]):
        # Without a taper, the ringing of an edge would fill its whole column.
        taper[side] = torch.hann_window(len(side) + 2, periodic=False)[1:-1].sqrt()
    if min(int(taper.count_nonzero()), measured.shape[1]) < _FEWEST_SAMPLES:
        return [Peak()]
    outer = measured * taper[:, None]
    power = squared(ifft(data * outer)).mean(0).numpy() / float(outer.square().mean())
    ratios = _over_neighbours(np.median(power, 0))
    # A sharper taper keeps an edge's ringing out of the background.
    by_place = squared(ifft(data * outer * taper[:, None])).mean(0).numpy()
    by_line = squared(ifft(data, (-1,))).mean(0).numpy()[taper.numpy() > 0]
    quiet_place, quiet_line = _quietest_stretch(by_place / float(outer.pow(4).mean())), _quietest_stretch(by_line)
    ratios = np.minimum(ratios, _QUIET_SHARE * np.minimum(_over_neighbours(quiet_place), _over_neighbours(quiet_line)))
    # The object's detail fades towards the rim of k-space. Each line's own floor allows for a filter.
    floors = np.quantile(by_line, 0.2, axis=1, keepdims=True).clip(_QUIETEST)
    over_floor = by_line / floors
    outwards = np.argsort(abs(np.flatnonzero(taper.numpy()) - height // 2))
    near, _, far = (part.mean(0) for part in np.array_split(over_floor[outwards], 3))
    is_even = (quiet_place > _EVEN_STRETCH * np.median(power, 0)) & (far > _LASTING * near)
    # The ringing of a spot is faint beside the spot, and a grid has its detail in a few lines.
    for values in (power, by_line):
        is_even &= np.median(values, 0) > _SPREAD * values.mean(0)
    # A filter makes opposite lines alike too, but not once it is divided out.
    unfiltered = by_line / ndimage.median_filter(floors, (9, 1), mode="nearest")
    is_even &= np.minimum(*(_likeness_to_twins(one**0.5, taper.numpy() > 0) for one in (by_line, unfiltered))) < _ALIKE
    ratios = np.where(is_even, ratios, ratios.clip(max=1))
    # The fewer the lines, the more the noise itself differs between columns.
    ratios **= min(len(by_line) / _ENOUGH_LINES, 1) ** 0.5
    # A tone between two columns raises both, and is still one line.
    columns = np.flatnonzero(ratios >= ndimage.maximum_filter1d(ratios, _LINE_WIDTH, mode="wrap"))
    peaks = [Peak(float(ratios[column]), (int(column),)) for column in columns]
    return sorted(peaks, key=lambda peak: -peak.size) or [Peak()]


def _likeness_to_twins(sizes: np.ndarray, present: np.ndarray) -> np.ndarray:
    """For each column, the correlation between the lines at ky and −ky. An object has it, and interference does not."""
    offsets = np.flatnonzero(present) - len(present) // 2
    paired = sizes[np.isin(-offsets, offsets)]
    if len(paired) < _FEWEST_SAMPLES:
        return np.zeros(sizes.shape[1])
    paired = paired - paired.mean(0)
    return (paired * paired[::-1]).sum(0) / np.square(paired).sum(0).clip(1e-20)


def _quietest_stretch(power: np.ndarray) -> np.ndarray:
    """For each column, the least mean over a run of rows."""
    return ndimage.uniform_filter1d(power, max(len(power) // 8, _SHORTEST_STRETCH), 0, mode="wrap").min(0)


def _over_neighbours(columns: np.ndarray) -> np.ndarray:
    sides = np.stack([np.roll(columns, shift) for shift in _BESIDE]).reshape(2, -1, len(columns))
    return columns / np.median(sides, 1).max(0).clip(_QUIETEST)


def _middle(size: int) -> slice:
    return slice(max(size // 2 - _CENTRE, 0), size // 2 + _CENTRE + 1)


def _mirrored(values: np.ndarray, axis: int) -> np.ndarray:
    """About index N//2."""
    return np.roll(np.flip(values, axis), 1 - values.shape[axis] % 2, axis)


def _peak(values: np.ndarray) -> Peak:
    return Peak(float(values.max()), tuple(int(index) for index in np.unravel_index(values.argmax(), values.shape)))
