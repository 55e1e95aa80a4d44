"""A phase that alternates between lines or echoes, and draws a ghost of the object.

The right phases empty the background. They minimise Σ log(P / (P + T)) over the image's local power P, where T is the
power of faint tissue. Each round of that is a quadratic form in the lines' phase factors. Noise is indifferent to the
phases, so only a ghost can lower it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import is_undersampled
from .samples import FEWEST, Repair, Samples, around, centred, extent, squared, taper, to_image, to_kspace

_LINE_REACH, _SAMPLE_REACH = 48, 12  # the part of k-space around the echo that is looked at
_MOST_COILS = 3  # combinations of them, the strongest first
_PERIODS = range(3, 9)
_LONGEST_TRAIN = 32
_FAINTEST = 1e-4  # of the image's peak power; ghosts below this are not pursued
_TISSUE = 0.1  # of the object's power; making brighter pixels fainter is no gain
_WORTH_A_LOOK = 0.02  # the share of the weighted power that the first round must promise to remove
_BLOCKS = "alternate blocks of"
_ROUNDS = 3
_SLOPES = np.linspace(-4 * np.pi, 4 * np.pi, 401)  # radians per field of view: delays of up to two samples


@dataclass(frozen=True)
class _Pattern:
    groups: np.ndarray  # of each line, from 0
    name: str
    has_slope: bool = False  # whether the phase of group 1 may change along the readout, as after a delay


@dataclass(frozen=True)
class _Fit:
    pattern: _Pattern
    phases: np.ndarray  # the correction of each group
    slope: float = 0.0

    @property
    def is_modest(self) -> bool:
        """In the richer patterns, phases of any size could rearrange the object itself."""
        return self.pattern.name == "alternate" or bool(np.ptp(self.phases) < 1.6)

    def factors(self, places: np.ndarray) -> np.ndarray:
        """(lines, places), for places along the readout in fields of view."""
        groups = self.pattern.groups
        angles = self.phases[groups][:, None] + self.slope * (groups[:, None] - 0.5) * places
        return np.exp(1j * angles).astype(np.complex64)


def remove_ghost(samples: Samples) -> Repair | None:
    if not samples.echo.profiles:
        return None
    accounts = []
    for axis, name in ((1, "lines"), (0, "partitions")):
        if repair := _along(samples, axis, name):
            samples = repair.samples
            accounts.append(repair.account)
    return Repair(samples, f"Removed a ghost: {'; '.join(accounts)}") if accounts else None


def _along(samples: Samples, axis: int, name: str) -> Repair | None:
    data, measured = np.moveaxis(samples.data, axis + 1, 2), np.moveaxis(samples.measured, axis, 1)
    plane = round(samples.echo.place[1 - axis]) % len(measured)
    present = measured[plane].any(-1)
    if present.sum() < FEWEST or is_undersampled(present, (0,)):
        return None
    rows = around(samples.echo.place[axis], _LINE_REACH, extent(present))
    columns = around(samples.echo.place[2], _SAMPLE_REACH, samples.columns)
    window = np.outer(
        *(
            taper(part.stop - part.start, np.clip(samples.echo.place[along], part.start, part.stop - 1) - part.start)
            for part, along in ((rows, axis), (columns, 2))
        )
    )
    block = data[:, :, rows, columns] * samples.gains[:, None, None, None]
    flat = block[:, plane].reshape(len(block), -1)
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1].T[::-1][:_MOST_COILS]
    hybrid = to_image(np.tensordot(strongest.conj(), block, 1) * window, (-1,)).swapaxes(0, 1)
    view = _View(hybrid[plane], rows)
    fit = view.best_fit(present)
    if fit is None:
        return None
    # A ghost repeats the object's edges too. A glow, as after clipping, comes from the central lines alone.
    fine = 1 - np.exp(-(((np.arange(rows.start, rows.stop) - samples.echo.place[axis]) / 4) ** 2))
    edges = _View(hybrid[plane] * fine[:, None].astype(np.float32), rows)
    if fit.pattern.name != _BLOCKS and edges.cost(fit) >= edges.cost(None):
        return None

    # In a slab, the pattern may turn over from each plane to the next.
    beside = [_View(hybrid[other], rows) for other in (plane - 1, plane + 1) if 0 <= other < len(hybrid)]
    turned = _Fit(fit.pattern, -fit.phases, -fit.slope)
    turns_over = sum(other.cost(turned) - other.cost(fit) for other in beside) < 0
    places = centred(data.shape[-1])
    is_turned = turns_over & ((np.arange(len(measured)) - plane) % 2 == 1)
    factors = np.where(is_turned[:, None, None], turned.factors(places), fit.factors(places))
    data = to_kspace(to_image(data, (-1,)) * factors, (-1,)) * measured if fit.slope else data * factors
    spread = np.abs(np.angle(np.exp(1j * (fit.phases - fit.phases[:, None])))).max()
    delay = f" and a delay of {abs(fit.slope) / (2 * np.pi):.2f} samples" if fit.slope else ""
    account = f"a phase of {spread:.2f} rad{delay} between {fit.pattern.name} {name}"
    return Repair(Samples(np.ascontiguousarray(np.moveaxis(data, 2, axis + 1)), samples.weights), account)


class _View:
    """The lines `rows` of one plane as (coils, lines, x), transformed along the readout at a low resolution."""

    def __init__(self, hybrid: np.ndarray, rows: slice) -> None:
        self.hybrid, self.rows = hybrid / (abs(hybrid).max() or 1), rows
        self.places = centred(hybrid.shape[-1])
        image = squared(fft.ifft(self.hybrid, axis=1)).sum(0)
        self.faintest = _FAINTEST * image.max() + 1e-20
        self.tissue = _TISSUE * _brightness(image + self.faintest)

    def power(self, fit: _Fit | None) -> np.ndarray:
        lines = self.hybrid if fit is None else self.hybrid * fit.factors(self.places)[self.rows]
        return (
            ndimage.uniform_filter(squared(fft.ifft(lines, axis=1)).sum(0), (5, 3), mode="wrap").clip(0) + self.faintest
        )

    def cost(self, fit: _Fit | None) -> float:
        return -float(np.log1p(self.tissue / self.power(fit)).mean())

    def best_fit(self, present: np.ndarray) -> _Fit | None:
        before = self.power(None)
        fits = [self._fitted(pattern, before) for pattern in self._promising(present, before)]
        fits = [fit for fit in fits if fit.is_modest]
        if not fits:
            return None
        if any(fit.pattern.name == _BLOCKS for fit in fits):
            # Blocks of nearly the same length are told apart once most of the ghost is gone.
            closer = self.power(min(fits, key=self.cost))
            more = [self._fitted(one, closer) for one in self._promising(present, closer) if one.name == _BLOCKS]
            fits += [fit for fit in more if fit.is_modest]
            fits.sort(
                key=lambda fit: (
                    len(fit.phases),
                    fit.pattern.name != "alternate",
                    fit.pattern.has_slope,
                    self.cost(fit),
                )
            )
        gains = self.cost(None) - np.array([self.cost(fit) for fit in fits])
        # The fits come with the fewest numbers first.
        fit = fits[int(np.argmax(gains >= gains.max() - 0.07 * abs(gains.max())))]
        after = self.power(fit)
        bright = _brightness(after)
        # The richer patterns could darken the inside of an object that fills the field. It has no empty row.
        if fit.pattern.name != "alternate" and after.max(1).min() > 0.1 * bright:
            return None
        # Interleaved sets draw separate copies, and a true repair gives their power back to the brightest place.
        if len(fit.phases) > 2 and after.max() < 0.9 * before.max():
            return None
        # A ghost stands out from the rest of the background. A faint glow all round the object does not.
        untouched = (after < 0.05 * bright) & (abs(before / after - 1) < 0.3)
        glow = np.median(after[untouched]) if untouched.mean() > 0.03 else 0
        emptied = ((before > 3 * np.maximum(after, glow)) & (after < 0.05 * bright)).sum()
        filled = ((after > 3 * before) & (before < 0.05 * bright)).sum()
        if emptied < max(0.1 * (after > 0.25 * bright).sum(), 0.015 * after.size, 10 * filled):
            return None
        # Bars and rows of vials can pass for copies of each other, but only a true copy leaves mere background.
        if np.median(after[before > 2 * after]) > 8 * np.quantile(after, 0.1):
            return None
        return self._with_object_in_the_middle(fit)

    def _promising(self, present: np.ndarray, power: np.ndarray) -> list[_Pattern]:
        """The patterns for which the first round promises a gain."""
        count, lines = self.hybrid.shape[1], np.arange(len(present))
        kernel = fft.fft(1 / power, axis=0) / count**2
        lags = np.subtract.outer(np.arange(count), np.arange(count)) % count
        form = np.einsum("lx,lmx,mx->lm", self.hybrid[0].conj(), kernel[lags], self.hybrid[0])
        least = _WORTH_A_LOOK * form.sum().real

        alternate, delayed = (_Pattern(lines % 2, "alternate", has_slope) for has_slope in (False, True))
        patterns = [alternate, delayed] if self._round(delayed, 1 / power)[1] > least else []
        span = extent(present)
        blocks = _echo_blocks(len(present), span.start, span.stop)
        inside = blocks[:, self.rows].astype(np.float32)
        cross = ((inside @ form) * (1 - inside)).sum(1)
        gains = 2 * (abs(cross) + cross.real)
        best = [index for index in np.argsort(-gains)[:3] if gains[index] > least]
        patterns += [_Pattern(blocks[index], _BLOCKS) for index in best]
        for period in _PERIODS:
            members = np.eye(period, dtype=np.float32)[lines[self.rows] % period]
            if count >= 4 * period and _least_phases(members.T @ form @ members)[1] > least:
                patterns.append(_Pattern(lines % period, f"{period} interleaved sets of"))
        return patterns

    def _fitted(self, pattern: _Pattern, power: np.ndarray) -> _Fit:
        # At first, a strong ghost is as bright as tissue.
        fit = self._round(pattern, 1 / power, is_first=True)[0]
        for _ in range(_ROUNDS):
            power = self.power(fit)
            fit = self._round(pattern, self.tissue / (power * (power + self.tissue)))[0]
        return fit

    def _round(self, pattern: _Pattern, weights: np.ndarray, is_first: bool = False) -> tuple[_Fit, float]:
        """The phases that minimise the image's weighted power, and by how much they lower it."""
        members = pattern.groups[self.rows] == np.arange(pattern.groups.max() + 1)[:, None]
        images = fft.ifft(self.hybrid * members[:, None, :, None], axis=2) * np.sqrt(weights)
        if not pattern.has_slope:
            flat = images.reshape(len(images), -1)
            phases, gain = _least_phases(flat.conj() @ flat.T)
            return _Fit(pattern, phases), gain
        cross = (images[0].conj() * images[1]).sum((0, 1))
        if is_first:
            # Where the ghost outshines the object, a column asks for half a turn more. Twice the phase is the same.
            sums = _slope_waves(len(cross)) ** 2 @ (cross**2 / (abs(cross) + 1e-30))
            phase = -np.angle(sums[best := int(abs(sums).argmax())]) / 2
            return _Fit(pattern, np.array([-phase / 2, phase / 2]), float(_SLOPES[best])), 0.0
        sums = _slope_waves(len(cross)) @ cross
        best = int(abs(sums).argmax())
        phase = np.angle(-sums[best].conj())
        fit = _Fit(pattern, np.array([-phase / 2, phase / 2]), float(_SLOPES[best]))
        return fit, 2 * float(abs(sums[best]) + cross.sum().real)

    def _with_object_in_the_middle(self, fit: _Fit) -> _Fit:
        """Half a turn more between alternate lines removes the ghost too, but moves the object by half the field."""
        if fit.pattern.name != "alternate" or (np.ptp(fit.phases) < 0.5 and abs(fit.slope) < 2):
            return fit
        profile = self.power(fit).sum(1)
        is_in_the_middle = profile[len(profile) // 2] < max(0.15 * profile.max(), 2 * profile[0])  # at index 0
        return fit if is_in_the_middle else _Fit(fit.pattern, fit.phases + np.array([-0.5, 0.5]) * np.pi, fit.slope)


def _brightness(power: np.ndarray) -> float:
    return float(np.median(power[power > 0.05 * power.max()]))


def _least_phases(form: np.ndarray) -> tuple[np.ndarray, float]:
    """The phases of the unit factors u, near 1, that minimise uᴴ form u, and by how much they lower it."""
    others, factors = form - np.diag(form.diagonal()), np.ones(len(form), complex)
    for _ in range(1 if len(form) == 2 else 4):
        for group, row in enumerate(others):
            pull = -row @ factors
            factors[group] = pull / abs(pull) if pull else 1
    gain = float((others.sum() - factors.conj() @ others @ factors).real)
    return np.angle(factors * factors.sum().conj()), gain


@lru_cache(maxsize=8)
def _slope_waves(count: int) -> np.ndarray:
    return np.exp(1j * np.outer(_SLOPES, centred(count)))


@lru_cache(maxsize=8)
def _echo_blocks(size: int, first: int, stop: int) -> np.ndarray:
    """Whether each line is of an odd echo (patterns, lines), for trains that fill k-space in order or centre-out."""
    lines, count = np.arange(size), stop - first
    patterns = []
    for echoes in range(2, min(_LONGEST_TRAIN, count // 2) + 1):
        for block in {count / echoes, count // echoes, -(-count // echoes), size / echoes}:
            from_middle = lines - size // 2 + 0.5
            patterns += [(lines - first) // block, from_middle // block, (from_middle + block / 2) // block]
            patterns += [abs(from_middle) // (block / 2), abs(lines - size // 2) // (block / 2)]
    return np.unique((np.array(patterns) % 2).astype(np.int8), axis=0)
