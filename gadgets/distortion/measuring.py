"""The stage that finds the field from a cleaned pair, and averages its two scans."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.cleaning.samples import Samples
from ...core.cleaning.wrap import shifted
from ...core.distortion.pair import PairField, find_field
from ...core.distortion.pictures import displacement, noise_variance, tissue, to_image, to_kspace
from ...core.distortion.unwrapping import turn
from ..messages import KSpace
from .mapping import Mapper
from .places import seconds_per_sample, voxel_places

Report = Callable[[str], None]
Pair = tuple[KSpace, KSpace]

_COMPARED_SIDE = 96  # pixels
_LEAST_ALIKE = 0.85  # the correlation of the two magnitudes
_LEAST_COHERENT = 0.8
# In measured pixels:
_NOTABLE_DRIFT, _MOST_MOTION = 0.15, 0.75
_DOUBTFUL, _USELESS = 0.5, 2.0  # the uncertainty of the shifts
_NO_FIELD = 0.25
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
        yield from _joined(pairs, settings.input.echo_shift_us or 0.0, report)


def _joined(pairs: list[Pair], echo_shift_us: float, report: Report) -> Iterator[KSpace]:
    leader = pairs[0][0]
    if any(one.data.shape != other.data.shape for one, other in pairs):
        raise InputError("cleaning left the two scans of the pair with different channels; set input.channels")
    pixels_per_hertz = seconds_per_sample(leader.readout) * leader.data.shape[-1]
    if drift := _drift(pairs):
        report(f"The shifted scan lay {drift:+.2f} pixels further along the readout, as after a drift: moved it back.")
        pairs = [(one, _moved(other, -drift)) for one, other in pairs]

    # Contrasts and repetitions measure the same field, so they are summed in their planes.
    heights = [voxel_places(one)[0].round(3) for one, _ in pairs]
    levels, unit = np.unique(heights), np.float32(max(abs(one.data).max() for one, _ in pairs))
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
    mapper, largest = Mapper(replace(field, date=date.today().isoformat()), record, report, is_own=True), 0.0
    for (one, other), own in zip(pairs, heights, strict=True):
        kspace = mapper(_averaged(one, other, found.phase[np.searchsorted(levels, own)]))
        largest = max(largest, kspace.distortion.largest_shift if kspace.distortion else 0.0)
        yield kspace
    mapper.sum_up()
    if largest < _NO_FIELD:
        report("warning: The pair shows next to no field. Check that the sequence did shift the second readout.")


def _drift(pairs: list[Pair]) -> float:
    """Of the second scan along the readout, in pixels. Scans that differ in any other way are refused."""
    first, second = (
        np.concatenate([tissue(kspace.data, _COMPARED_SIDE) for kspace in scan]) for scan in zip(*pairs, strict=True)
    )
    for name, picture in (("first", first), ("second", second)):
        if np.count_nonzero(picture) < 0.002 * picture.size:
            raise InputError(f"the {name} scan of the pair has too little signal to give a field; {_MORE_SIGNAL}")
    moves = [displacement(first, second, axis) for axis in range(3)]
    across = np.abs(moves[:2]) * [len(first) >= 8, pairs[0][0].data.shape[-2] / first.shape[1]]
    aligned = np.roll(second, -np.rint(moves).astype(int), (0, 1, 2))
    alike = float(np.vdot(first, aligned) / np.linalg.norm(first) / np.linalg.norm(aligned))
    if alike < _LEAST_ALIKE:
        raise InputError(
            f"the two scans of the pair do not show the same object, or have too little signal: their images "
            f"correlate by only {alike:.2f}"
        )
    if across.max() > _MOST_MOTION:
        raise InputError(f"the object moved by {across.max():.1f} pixels between the two scans; measure the pair again")
    drift = moves[2] * pairs[0][0].data.shape[-1] / first.shape[2]
    return drift if abs(drift) > _NOTABLE_DRIFT else 0.0


def _moved(kspace: KSpace, pixels: float) -> KSpace:
    samples = shifted(Samples(kspace.data, kspace.averages), (0, 0, pixels / kspace.data.shape[-1]))
    return replace(kspace, data=samples.data)


def _judge(found: PairField, pixels_per_hertz: float, echo_shift_us: float, report: Report) -> None:
    if found.coherence < _LEAST_COHERENT:
        raise InputError(
            "the phase between the two scans is not that of a smooth field; they may be no pair, "
            "or the echo shift may be too long to unwrap"
        )
    doubt = found.uncertainty_hz * pixels_per_hertz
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
