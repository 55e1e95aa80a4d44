"""Lines that do not make one image, because they are reversed, out of order, slipped or turned in phase.

These faults only rearrange or turn the samples. That leaves noise as it is, and spreads an object over its background.
So the lines do not agree if another arrangement makes the image more compact, or if random phases make it no less so.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from .centre import echo_offsets
from .samples import Samples, extent, squared

Cause = Literal["unsorted", "reversed", "slipped", "turned"]

_FAINTEST = 1e-3  # of the image's peak power: ringing, and the tails of a filter
_STRONG = 3.0  # a line's power over the median line's
_CLEAR = 2.5  # a fall in `_Spread`. Between two arrangements of noise, it stays below 1
_WITH_BARS = 2.0  # times the evidence, since bars that fill the field can be arranged in many ways
_ENOUGH_STRONG_LINES = 5
_LONGEST_TRAIN = 32


@dataclass(frozen=True)
class Misfit:
    cause: Cause
    gains: tuple[float, float] = (0.0, 0.0)  # by how much undoing it lowers the spread of the image, and of its edges

    def is_mended(self, samples: Samples, repaired: Samples) -> bool:
        """Whether a repair of the lines' phases does about as well as undoing the cause."""
        before, after = (_plane(one, samples) for one in (samples, repaired))
        gain, in_detail = _Spread(before).fall(after), _Spread(_levelled(before)).fall(_levelled(after))
        return gain > 0.9 * self.gains[0] > 0 and in_detail > 0.5 * self.gains[1]


def find_misfit(samples: Samples, caution: float = 1.0) -> Misfit | None:
    """Less `caution` asks for less evidence, where something else has shown that the lines are at fault."""
    lines = _plane(samples, samples)
    middle = samples.weights.shape[1] // 2 - extent(samples.measured[_strongest_plane(samples)].any(1)).start
    bars = _WITH_BARS if _has_bars(lines) and not any(echo_offsets(samples)) else 1
    spread, detail = _Spread(lines), _Spread(_levelled(lines))
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((3, len(lines), 1))).astype(np.complex64)
    order = -float(np.mean([detail.fall(detail.lines * turn) for turn in turns]))
    # Lines that have random phases already lose nothing by more of them.
    at_stake = -float(np.mean([spread.fall(lines * turn) for turn in turns]))
    signal = _strengths(lines) - 1
    has_centre = signal[max(middle - 1, 0) : middle + 2].max(initial=0) > 0.2 * signal.max()
    # With each cause, by how much the image and its edges must gain. An object that fills the field can be drawn
    # together by chance, but then its edges lose. Free phases sharpen any object, so they must gain far more.
    trials: list[tuple[Cause, Iterable[np.ndarray], _Spread, float, float]] = [
        # Interleaving an odd number of lines only shuffles the image's rows, which single rows cannot show.
        ("unsorted", _sorted(lines, middle), spread if has_centre else _Spread(lines, rows=3), _CLEAR, -np.inf),
        ("reversed", _reversed(lines), spread, 2 * _CLEAR * bars, max(0.8 * _CLEAR * bars, order / 3)),
        ("slipped", _slipped(lines), spread, _CLEAR * bars, -np.inf),
        (
            "turned",
            [_in_phase(lines)],
            spread,
            bars * max(3 * _CLEAR, 4 * at_stake),
            bars * max(2.5 * _CLEAR, 7 * order),
        ),
    ]
    found = [
        Misfit(cause, (gain, in_detail))
        for cause, arrangements, measure, least, least_in_detail in trials
        for other in arrangements
        if (gain := measure.fall(other)) > caution * least
        and (in_detail := detail.fall(_levelled(other))) > caution * least_in_detail
    ]
    if found:
        return max(found, key=lambda misfit: misfit.gains)
    is_scattered = order < _CLEAR and not has_centre and _echo_count(lines) >= _ENOUGH_STRONG_LINES
    return Misfit("unsorted") if is_scattered else None


class _Spread:
    """The sum of the logarithms of an image's local power, over the root of the number of pixels."""

    def __init__(self, lines: np.ndarray, rows: int = 1) -> None:
        self.lines, self._rows, power = lines, rows, _local_power(lines, rows)
        self._faintest = _FAINTEST * power.max() + 1e-20
        self._power = power + self._faintest

    def fall(self, other: np.ndarray) -> float:
        return float(np.log(self._power / (_local_power(other, self._rows) + self._faintest)).sum() / other.size**0.5)


def _local_power(lines: np.ndarray, rows: int) -> np.ndarray:
    """With one row, fine bars across the lines still show."""
    return ndimage.uniform_filter(squared(fft.ifft2(lines, norm="ortho")), (rows, 7), mode="wrap")


def _strongest_plane(samples: Samples) -> int:
    return int(samples.power.sum((1, 2)).argmax())


def _plane(samples: Samples, like: Samples) -> np.ndarray:
    """The measured part (ky, kx) of the plane and of the combination of coils that are strongest in `like`."""
    plane = _strongest_plane(like)
    part = (slice(None), plane, extent(like.measured[plane].any(1)), extent(like.measured[plane].any(0)))
    flat = like.data[part].reshape(len(like.data), -1) * like.gains[:, None]
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    return np.tensordot(strongest.conj() * like.gains, samples.data[part], 1)


def _strengths(lines: np.ndarray) -> np.ndarray:
    power = squared(lines).mean(1)
    return power / np.median(power[power > 0]) if power.any() else power


def _levelled(lines: np.ndarray) -> np.ndarray:
    """With the strong lines turned down, the image shows the object's edges."""
    return lines / np.sqrt((_strengths(lines) / _STRONG).clip(1))[:, None]


def _has_bars(lines: np.ndarray) -> bool:
    """Whether the power of the lines has a second peak, beyond a deep valley."""
    power = _strengths(lines)
    top = int(power.argmax())
    return any(
        ((side > 5 * np.minimum.accumulate(side)) & (side > 0.05 * power[top])).any()
        for side in (power[top:][power[top:] > 0], power[top::-1][power[top::-1] > 0])
    )


def _echo_count(lines: np.ndarray) -> int:
    """How many strong lines peak where the strongest does. Spikes and bursts fall anywhere."""
    power = ndimage.uniform_filter1d(squared(lines[_strengths(lines) > _STRONG]), 5)
    is_near = abs(power.argmax(1) - power.sum(0).argmax()) <= max(lines.shape[1] / 16, 2)
    return int((is_near & (power.max(1) > 10 * np.median(power, 1))).sum()) if len(power) else 0


def _sorted(lines: np.ndarray, middle: int) -> Iterator[np.ndarray]:
    """As if stored in the order of measuring: from one end or from the centre, and one echo train after the other."""
    if _echo_count(lines) < 2:
        return
    index, signal = np.arange(len(lines)), (_strengths(lines) - 1).clip(0)
    distance = abs(index - middle)
    shots = {-(-len(lines) // train) for train in range(1, min(_LONGEST_TRAIN, len(lines) // 2) + 1)}
    in_time = [np.argsort(index % count, kind="stable") for count in sorted(shots)]
    orders = np.array([order[times] for order in (index, np.argsort(distance, kind="stable")) for times in in_time])
    # The right order gathers the signal in the middle.
    widths = distance[orders] @ signal
    for best in np.argsort(widths)[:2]:
        if widths[best] < 0.8 * (distance @ signal):
            yield lines[np.argsort(orders[best])]


def _reversed(lines: np.ndarray) -> Iterator[np.ndarray]:
    """Every second line, about the middle of the readout or about the sample after it."""
    for step in (0, 1):
        other = lines.copy()
        other[1::2] = np.roll(lines[1::2, ::-1], step, 1)
        yield other


def _slipped(lines: np.ndarray) -> Iterator[np.ndarray]:
    """After lost samples, the echoes of all later lines lie at another place than those of the earlier ones."""
    power = squared(_levelled(lines))
    spectra = fft.rfft((power - 2 * np.median(power)).clip(0))
    before = np.cumsum(spectra, 0)[:-1]
    fits = fft.irfft(before * (spectra.sum(0) - before).conj(), lines.shape[1])
    gains = fits.max(1) - 1.1 * fits[:, [-1, 0, 1]].max(1)
    if gains.max() > 0:
        best = int(gains.argmax())
        for last, step in product(range(max(best - 2, 0), min(best + 3, len(gains))), (-1, 0, 1)):
            yield np.concatenate([lines[: last + 1], np.roll(lines[last + 1 :], fits[best].argmax() + step, 1)])


def _in_phase(lines: np.ndarray) -> np.ndarray:
    """Each line turned to the phase of the one before."""
    steps = np.angle((lines[1:] * lines[:-1].conj()).sum(1))
    return lines * np.exp(-1j * np.append(0, np.cumsum(steps))).astype(np.complex64)[:, None]
