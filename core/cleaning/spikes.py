"""Spikes: a few samples in a row that lie far above the lines around them."""

import numpy as np
from scipy import fft, ndimage

from .belonging import are_foreign
from .samples import FEWEST, Repair, Samples, around, counted, extent, squared, taper

# Powers over those around. Among a million samples of noise or of an object's speckle, none reaches the first.
_SPIKE, _SHOULDER = 30.0, 5.0
_OTHER_LINES = np.array([(y, x) for y in (-3, -2, -1, 1, 2, 3) for x in range(-2, 3)]).T
_SAME_LINE = np.array([(0, x) for x in (-6, -5, -4, -3, 3, 4, 5, 6)]).T
_OPPOSITE = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3)]).T
_FLANKS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)]).T
_CORE = 31  # samples to each side of the echo
_OWN_NEAR_ECHO = 0.35  # the share of a spoiled sample that may be signal there
_LONGEST = 8  # samples to each side; what is longer is a burst


def remove_spikes(samples: Samples) -> Repair | None:
    plain = _plain_spikes(samples)
    hidden = _hidden_spikes(plain.samples if plain else samples)
    if plain and hidden:
        return Repair(hidden.samples, f"{plain.account}. {hidden.account}")
    return plain or hidden


def _plain_spikes(samples: Samples) -> Repair | None:
    power = samples.power
    beside = np.minimum(np.roll(power, 1, 1) + np.roll(power, -2, 1), np.roll(power, -1, 1) + np.roll(power, 2, 1))
    along = np.roll(power, 3, 2) + np.roll(power, -3, 2)
    suspects = np.nonzero((power > _SPIKE) & (power > _SPIKE / 8 * np.maximum(beside, along)))
    if not len(suspects[0]):
        return None
    ratios = power[suspects] / _usual_power(samples, suspects)
    if ratios.max() <= _SPIKE:
        return None
    spikes = np.zeros(power.shape, bool)
    spikes[suspects] = ratios > _SPIKE
    # The receiver's filter spreads a spike along its line.
    near = np.nonzero(ndimage.maximum_filter1d(spikes, 2 * _LONGEST + 1, mode="constant"))
    raised = spikes.copy()
    raised[near] |= power[near] > _SHOULDER * _usual_power(samples, near)
    groups = ndimage.label(raised)[0]
    raised &= np.append(False, are_foreign(samples, groups))[groups]
    spikes &= raised
    if not spikes.any():
        return None
    count, size = int((spikes & ~np.roll(spikes, 1, -1)).sum()), ratios[spikes[suspects]].max() ** 0.5
    account = f"Left out {counted(count, 'spike')} in k-space, of up to {size:.0f} times the usual size"
    return Repair(Samples(samples.data * ~raised, samples.weights * ~raised), account)


def _hidden_spikes(samples: Samples) -> Repair | None:
    """Near the echo the object's signal hides a spike. The stripes that it draws show in the image's background."""
    plane = round(samples.echo.place[0]) % len(samples.weights)
    rows = around(samples.echo.place[1], _CORE, extent(samples.measured[plane].any(1)))
    columns = around(samples.echo.place[2], _CORE, samples.columns)
    measured = samples.measured[plane, rows, columns]
    if not samples.echo.profiles or min(measured.shape) < FEWEST or measured.mean() < 0.97:
        return None
    window = np.outer(*((2 * taper(size)).clip(0, 1) for size in measured.shape))
    image = fft.ifft2(samples.data[:, plane, rows, columns] * samples.gains[:, None, None] * window)
    local = ndimage.uniform_filter(squared(image).sum(0), 5, mode="wrap")
    low = np.quantile(local, 0.1)
    background = ndimage.uniform_filter((local < 3 * low).astype(np.float32), 3, mode="wrap") ** 2
    if low > 0.02 * local.max():
        return None
    sizes = fft.fft2(image * background) / background.mean()
    power = squared(sizes).sum(0)
    peaks = (power == ndimage.maximum_filter(power, 5)) & (power > 2 * _SPIKE * np.median(power[window > 0.9]))
    data, count = samples.data, 0
    for row, column in np.argwhere(peaks & (window > 0.5)):
        place = (plane, rows.start + row, columns.start + column)
        twin = [
            round(2 * samples.echo.place[axis]) - place[axis] - part.start for axis, part in ((1, rows), (2, columns))
        ]
        if (
            not all(0 <= index < size for index, size in zip(twin, power.shape, strict=True))
            or window[tuple(twin)] < 0.3
        ):
            continue
        beside = power[around(twin[0], 2, slice(0, len(power))), around(twin[1], 2, slice(0, power.shape[1]))]
        size, value = sizes[:, row, column] / window[row, column], samples.data[(slice(None), *place)] * samples.gains
        # A glow or a ghost in the background has a twin, and does not account for the sample itself.
        if power[row, column] > 10 * beside.max() and squared(value - size).sum() < 0.4 * squared(value).sum():
            suspect = np.zeros(samples.weights.shape, np.int32)
            suspect[place] = 1
            if not are_foreign(samples, suspect, _OWN_NEAR_ECHO).all():
                continue
            data, count = data if count else data.copy(), count + 1
            data[(slice(None), *place)] -= size / np.where(samples.gains > 0, samples.gains, 1)
    account = f"Subtracted {counted(count, 'spike')} near the centre of k-space"
    return Repair(Samples(data, samples.weights), account) if count else None


def _usual_power(samples: Samples, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """What the object and the noise can explain. An object's own peaks are wider than a line, or have a twin."""
    planes, rows, columns = places
    echo = samples.echo
    others, count = _gathered(samples, planes, rows, columns, _OTHER_LINES)
    # The two largest may be spikes themselves. Without them, the mean of noise is a fifth lower.
    usual = np.sort(others, 1)[:, :-2].sum(1) / (0.8 * (count - 2).clip(1))
    same, count = _gathered(samples, planes, rows, columns, _SAME_LINE)
    usual = np.maximum(usual, same.sum(1) / count.clip(1))
    # Where partial Fourier has left out the twin, the flanks of a peak must do.
    opposite = [echo.opposite(axis, indices) for axis, indices in enumerate(places)]
    is_alone = _gathered(samples, opposite[0], opposite[1], opposite[2], _OPPOSITE)[1] < 20
    for axis in (1, 2):  # or it lies beyond the rim
        is_alone |= (opposite[axis] < 1) | (opposite[axis] > samples.weights.shape[axis] - 2)
    flanks = _gathered(samples, planes, rows, columns, _FLANKS)[0]
    # Between skipped lines, only those along the readout are left.
    flank = np.where(flanks[:, :2].all(1), flanks[:, :2].max(1), flanks.max(1))
    usual = np.maximum(usual, 3 * is_alone * flank)
    middle = [size // 2 for size in samples.weights.shape]
    # An object that fills the field evenly has a peak too narrow to be found as the echo.
    for twin in (opposite, [2 * middle[axis] - indices for axis, indices in enumerate(places)]):
        usual = np.maximum(usual, _gathered(samples, twin[0], twin[1], twin[2], _OPPOSITE)[0].max(1) / 8)
    return usual.clip(1.2)


def _gathered(
    samples: Samples, planes: np.ndarray, rows: np.ndarray, columns: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The powers (places, steps) at `steps` from each place, and how many of them were measured."""
    depth, height, width = samples.weights.shape
    where = (planes[:, None] % depth, (rows[:, None] + steps[0]) % height, (columns[:, None] + steps[1]) % width)
    return samples.power[where], samples.measured[where].sum(1)
