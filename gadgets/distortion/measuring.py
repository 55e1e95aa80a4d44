"""The stage that finds the field from a cleaned pair, and averages its two scans."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import scipy  # loads its modules on first use

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.cleaning.samples import Samples
from ...core.cleaning.wrap import shifted
from ...core.distortion.likeness import Likeness, displacement, mismatch
from ...core.distortion.pair import PairField, find_field
from ...core.distortion.pictures import noise_variance, to_image, to_kspace
from ...core.distortion.unwrapping import turn
from ..messages import KSpace
from .mapping import Mapper
from .places import seconds_per_sample, voxel_places

Report = Callable[[str], None]
Pair = tuple[KSpace, KSpace]

_LEAST_TISSUE = 0.002  # of the voxels
_NOTABLY_UNLIKE, _MOST_UNLIKE = 0.005, 0.03
_LEAST_COHERENT = 0.8
# In measured pixels:
_NOTABLE_DRIFT, _MOST_MOTION = 0.15, 0.75
_DOUBTFUL, _USELESS = 0.5, 2.0  # the uncertainty of the shifts
_NO_FIELD = 0.5  # from the lowest shift to the highest
_MORE_SIGNAL = "use more averages, larger voxels or a longer echo shift"


def measure_field(kspaces: Iterable[KSpace], settings: Settings, report: Report) -> Iterator[KSpace]:
    """`kspaces` alternate as `pair_up` left them. The field needs all slices, so a pair does not stream."""
    rest = iter(kspaces)
    for first in rest:
        if not first.in_pair:
            yield first
            continue
        every = [first, *rest]
        pairs = list(zip(every[::2], every[1::2], strict=True))
        del every
        yield from _joined(pairs, settings.input.echo_shift_us or first.readout.echo_shift_us, report)


def _joined(pairs: list[Pair], echo_shift_us: float, report: Report) -> Iterator[KSpace]:
    leader = pairs[0][0]
    if any(one.data.shape != other.data.shape for one, other in pairs):
        raise InputError("cleaning left the two scans of the pair with different channels; set input.channels")
    pixels_per_hertz = seconds_per_sample(leader.readout) * leader.data.shape[-1]
    unit = np.float32(max(abs(kspace.data).max() for pair in pairs for kspace in pair) or 1)  # no square overflows
    if drift := _drift(pairs, unit, report):
        report(f"The shifted scan lay {drift:+.2f} pixels further along the readout, as after a drift: moved it back.")
        pairs = [(one, _moved(other, -drift)) for one, other in pairs]

    # Contrasts and repetitions measure the same field, so they are summed in their planes.
    heights = [voxel_places(one)[0].round(3) for one, _ in pairs]
    levels = np.unique(heights)
    product = np.zeros((len(levels), *leader.data.shape[-2:]), np.complex64)
    for (one, other), own in zip(pairs, heights, strict=True):
        product[np.searchsorted(levels, own)] += (to_image(other.data / unit) * to_image(one.data / unit).conj()).sum(0)
    variance = np.median([noise_variance(kspace.data) for pair in pairs for kspace in pair]) / float(unit) ** 2
    variance *= np.sqrt(np.size(heights) / len(levels))
    voxel = np.divide(leader.geometry.field_of_view, leader.data.shape[:0:-1])
    places, delay = (levels, *voxel_places(leader)[1:]), 1e-6 * echo_shift_us
    found = find_field(product, places, voxel, variance, delay, voxel[0] * pixels_per_hertz, drift / pixels_per_hertz)
    if found is None:
        raise InputError(f"the pair has too little signal to give a field; {_MORE_SIGNAL}")
    _judge(found, abs(pixels_per_hertz), echo_shift_us, report)

    readout = leader.readout
    field = replace(found.field_map, axes=readout.axes, frame=readout.frame, has_lengths=readout.has_lengths)
    record = {"field_map": "measured by this pair", "field_map_order": str(found.order)}
    mapper = Mapper(replace(field, date=date.today().isoformat()), record, report, is_own=True)
    for (one, other), own in zip(pairs, heights, strict=True):
        yield mapper(_averaged(one, other, found.phase[np.searchsorted(levels, own)]))
    mapper.sum_up()
    if mapper.spread < _NO_FIELD:
        report("warning: The pair shows next to no field. Check that the sequence did shift the second readout.")


def _drift(pairs: list[Pair], unit: np.float32, report: Report) -> float:
    """Of the second scan along the readout, in pixels. Scans that differ in any other way are refused."""
    first, second = (Likeness.of([kspace.data / unit for kspace in scan]) for scan in zip(*pairs, strict=True))
    for name, scan in (("first", first), ("second", second)):
        if scan.is_tissue.mean() < _LEAST_TISSUE:
            raise InputError(f"the {name} scan of the pair has too little signal to give a field; {_MORE_SIGNAL}")
    moves = np.array([displacement(first, second, axis) for axis in range(3)])
    aligned = scipy.ndimage.shift(second.magnitude, -moves, order=1, mode="grid-wrap") if moves.any() else None
    unlike = mismatch(first, second if aligned is None else replace(second, magnitude=aligned))
    if unlike > _MOST_UNLIKE:
        raise InputError(
            f"the two scans of the pair do not match: their images differ by {unlike:.0%} of their energy, "
            "as with another object, contrast or gain, after motion, or with folds and a long echo shift"
        )
    if (motion := abs(moves[:2]).max()) > _MOST_MOTION:
        raise InputError(f"the object moved by {motion:.1f} pixels between the two scans; measure the pair again")
    if unlike > _NOTABLY_UNLIKE:
        report(
            f"warning: The two scans differ by {unlike:.1%} of their energy, as after motion or in a fold, so their "
            "mean may be wrong in places. Compare them one by one."
        )
    return float(moves[2]) if abs(moves[2]) > _NOTABLE_DRIFT else 0.0


def _moved(kspace: KSpace, pixels: float) -> KSpace:
    samples = shifted(Samples(kspace.data, kspace.averages), (0, 0, pixels / kspace.data.shape[-1]))
    return replace(kspace, data=samples.data)


def _judge(found: PairField, pixels_per_hertz: float, echo_shift_us: float, report: Report) -> None:
    if found.coherence < _LEAST_COHERENT:
        raise InputError(
            "the phase between the two scans is not that of a smooth field; they may be no pair, "
            "or the echo shift may be too long to unwrap"
        )
    doubt = max(found.uncertainty_hz * pixels_per_hertz, 0.01)
    if doubt > _USELESS:
        raise InputError(
            f"the pair has too little signal: its shifts are uncertain by {doubt:.1f} pixels; {_MORE_SIGNAL}"
        )
    report(
        f"Found the field from the pair, and averaged its scans. A fit of order {found.order} misses measurements "
        f"that were held out by {found.held_out_hz:.0f} Hz RMS, and its shifts are uncertain by {doubt:.2f} pixels."
    )
    if found.does_wrap:
        limit = 5e5 / abs(echo_shift_us)
        report(
            f"Unwrapped the phase, and assumed that the scanner was tuned to within {limit:.0f} Hz at the isocentre."
        )
    if doubt > _DOUBTFUL:
        report(f"warning: The field is too uncertain for shapes to be right within half a pixel; {_MORE_SIGNAL}.")


def _averaged(one: KSpace, other: KSpace, phase: np.ndarray) -> KSpace:
    """Turning moves k-space. So only the difference is turned, and samples that were not measured add nothing."""
    turned, measured = turn(phase), one.averages > 0
    misfit = (other.data - to_kspace(to_image(one.data) * turned)) * (other.averages > 0)
    averages = (one.averages + other.averages) * measured
    share = other.averages * measured / np.where(measured, averages, np.float32(1))
    data = one.data + share * to_kspace(to_image(misfit) * turned.conj())
    findings = {**other.findings, **one.findings}
    noise_scan = one.noise_scan if other.noise_scan else None
    return replace(
        one, data=data, averages=averages, findings=findings, noise_scan=noise_scan, difference=None, in_pair=""
    )
