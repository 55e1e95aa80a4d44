"""Tell the channels that only sense interference from the coils that hold the object."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .echo import Echo
from .regression import Regression, regress, with_taps
from .samples import Samples, around, squared

# The power at the echo over that elsewhere in its lines: of a channel that holds an object, and of one that may not.
_OBJECT, _EMPTY = 5.0, 3.0
# The same ratio for a channel's correlation with the best coil, which finds a far fainter object.
_UNRELATED = 4.0
# A sensor near the patient picks up a trace of the object, up to this share of the best coil's ratios.
_LEAK = 1e-2
# Only a sensor explains this much of the coils' broadband noise, as a factor in power.
_SURE_GAIN = 2.0
# Short of that, a channel that shows no object may be a faint coil. It counts as a sensor if it explains this much, in
# a scan that would have shown a coil this faint beside the best.
_EVIDENCE = ((1.15, 0.05), (0.0, 0.02))


@dataclass(frozen=True)
class Sensors:
    channels: list[int]
    fit: Regression | None = None  # of the coils on these channels, which it took to tell them


def find_sensors(
    samples: Samples, arrival: np.ndarray | None = None, coils: Sequence[int] | None = None
) -> Sensors | None:
    """None if no channel shows enough of an object to tell. `coils` are the imaging channels, if they are known."""
    core = _Core(samples, samples.echo)
    prominence = shown = core.prominence(core.lines)
    if is_drowned := prominence.max() < _OBJECT:
        # Interference can drown the object in every channel, but not in what the other channels leave unexplained.
        own = _unexplained(samples)
        core = _Core(samples, own.echo)
        prominence, shown = core.prominence(core.lines), core.prominence(core.lines_of(own))
    best = max(coils or range(len(shown)), key=lambda channel: shown[channel])
    if shown[best] < _OBJECT:
        return None
    is_faint = (prominence < max(_EMPTY, _LEAK * shown[best])) & (prominence - 1 < (shown[best] - 1) / 4)
    is_faint[[best, *(coils or ())]] = False
    suspects = np.flatnonzero(is_faint & (samples.gains > 0)).tolist()
    if not suspects:
        return Sensors([])

    def imaging(sensors: list[int]) -> list[int]:
        return sorted(set(coils) if coils else set(range(len(shown))) - set(sensors))

    fits: dict[tuple[int, ...], Regression] = {}

    def fitted(sensors: list[int]) -> Regression:
        if (key := tuple(sensors)) not in fits:
            fits[key] = regress(
                Samples(samples.data[imaging(sensors)], samples.weights), samples.data[sensors], arrival
            )
        return fits[key]

    def broad_gain(sensors: list[int]) -> float:
        return float(fitted(sensors).broad_gains[imaging(sensors).index(best)]) if sensors else 1.0

    # The template must be free of the interference, or every sensor would resemble it.
    template = core.cut(fitted(suspects).data)[imaging(suspects).index(best)] * samples.gains[best]
    pattern, sensitivity = core.pattern(template)
    likeness = core.likeness(core.lines, pattern)
    # Strong interference leaves some likeness by chance. There, what the other suspects do not explain decides.
    is_disturbed = broad_gain(suspects) > _SURE_GAIN
    limit = _UNRELATED * (6 if is_disturbed and len(suspects) > 1 else 1)
    empty = [one for one in suspects if likeness[one] < limit and prominence[one] < _EMPTY]
    empty = _without_drowned_coils(core, empty, pattern)
    sensors = [one for one in suspects if one in empty or likeness[one] < max(2 * _UNRELATED, _LEAK * likeness[best])]
    # A channel with a trace of the object is a sensor if it explains what no empty channel does, or if it stands
    # among sensors beside a single coil. In an array, it is a weak coil.
    is_among_sensors = bool(empty) and len(imaging(sensors)) == 1
    if is_drowned or not is_disturbed or not (is_among_sensors or broad_gain(sensors) > _SURE_GAIN * broad_gain(empty)):
        sensors = empty
    if not sensors:
        return Sensors([])
    fit = fitted(sensors)
    # The coils of an array have about the same noise. A far louder channel is another kind of receiver.
    is_loud = bool((samples.gains[sensors] < samples.gains[best] / 3).all())
    is_sure = any(
        (fit.gain > least or is_loud) and faintest**2 * sensitivity > 2 * _UNRELATED for least, faintest in _EVIDENCE
    )
    return Sensors(sensors, fit) if is_sure or coils or broad_gain(sensors) > _SURE_GAIN else Sensors([])


class _Core:
    """The lines around the echo, as (channels, kz, ky, kx)."""

    def __init__(self, samples: Samples, echo: Echo) -> None:
        depth, height, _ = samples.weights.shape
        self._box = (
            around(echo.place[0], 1, slice(0, depth)),
            around(echo.place[1], 8, slice(0, height)),
            samples.columns,
        )
        self.lines = self.lines_of(samples)
        self._row = echo.place[1] - self._box[1].start
        self._distance = abs(np.arange(samples.columns.start, samples.columns.stop) - echo.place[2])
        self.far = self._distance >= np.median(self._distance)

    def cut(self, data: np.ndarray) -> np.ndarray:
        return data[(slice(None), *self._box)]

    def lines_of(self, samples: Samples) -> np.ndarray:
        return self.cut(samples.data) * samples.gains[:, None, None, None]

    def prominence(self, lines: np.ndarray) -> np.ndarray:
        """Interference has the same power all along a line, however it changes from one line to the next."""
        power = squared(lines[:, :, around(self._row, 2, slice(0, lines.shape[2]))]).mean((1, 2))
        at_echo = power[:, self._distance <= self._distance.min() + 3].mean(1)
        return at_echo / np.maximum(np.median(power[:, self.far], 1), 1e-12 * at_echo + 1e-30)

    def pattern(self, template: np.ndarray) -> tuple[np.ndarray, float]:
        """The echo of one channel, and its energy in units of the noise of a `likeness`."""
        noise = np.median(squared(template[..., self.far])) / np.log(2) + 1e-20
        echo = template * (self._distance <= max(len(self.far) // 8, 3)) * (squared(template) > 4 * noise)
        return echo, float(squared(echo).sum() / noise / 9)

    def likeness(self, lines: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """Each channel's correlation with the pattern, over that with the pattern moved along the readout.

        Moves by one sample count as none, since a coil's sensitivity spreads the object that far.
        """
        spectra = fft.fft(lines * _damping(squared(lines[..., self.far]).mean(-1, keepdims=True)))
        spectra *= _damping(np.median(squared(spectra), (1, 2), keepdims=True))
        products = fft.fft(spectra, axis=2) * fft.fft2(pattern).conj()
        power = squared(fft.ifft2(products.sum(1))[:, [-1, 0, 1]]).mean(1)
        moves = abs(fft.fftfreq(len(self.far), 1 / len(self.far)))
        return power[:, moves <= 1].mean(1) / (power[:, moves >= len(moves) / 4].mean(1) + 1e-30)


def _damping(power: np.ndarray) -> np.ndarray:
    """Weights that keep a burst or a tone from hiding a faint object."""
    return 1 / (power / (3 * np.median(power, (1, 2, 3), keepdims=True) + 1e-20)).clip(1)


def _unexplained(samples: Samples) -> Samples:
    """Each channel less its least-squares prediction from the others."""
    count, width = len(samples.data), samples.data.shape[-1]
    lines = (samples.data * samples.gains[:, None, None, None]).reshape(count, -1, width).transpose(1, 2, 0)
    own = _less_the_others(lines, (slice(None, None, len(lines) // 48 | 1),))
    return Samples(own.reshape(samples.data.shape), samples.weights)


def _less_the_others(lines: np.ndarray, fitted_on: tuple) -> np.ndarray:
    """From (lines, samples, channels) to (channels, lines, samples), with a tap to each side."""
    count, terms = lines.shape[-1], with_taps(lines, 1)
    known = terms[fitted_on].reshape(-1, terms.shape[-1]).astype(complex)
    gram, mixing = known.conj().T @ known, np.eye(terms.shape[-1], count, dtype=np.complex64)
    gram += (1e-8 * gram.trace().real + 1e-20) * np.eye(len(gram))
    for channel in range(count):
        others = np.arange(len(gram)) % count != channel
        mixing[others, channel] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, channel])
    return np.ascontiguousarray((terms @ mixing).transpose(2, 0, 1))


def _without_drowned_coils(core: _Core, channels: list[int], pattern: np.ndarray) -> list[int]:
    """A weak coil under strong interference shows its object once the other channels have explained that away."""

    def likeness(some: list[int]) -> np.ndarray:
        lines = core.lines[some].reshape(len(some), -1, len(core.far)).transpose(1, 2, 0)
        own = _less_the_others(lines, (slice(None), core.far))
        return core.likeness(own.reshape(-1, *core.lines.shape[1:]), pattern)

    while channels and (own := likeness(channels)).max() > 2 * _UNRELATED:
        # A coil lends its object to the channels that it helps to explain. Without the coil, that ends.
        rests = [[other for other in channels if other != channels[one]] for one in np.argsort(-own)[:4]]
        channels = min(rests, key=lambda rest: np.log(likeness(rest).clip(_UNRELATED / 2)).sum() if rest else 0)
    return channels
