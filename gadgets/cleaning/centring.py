"""Put the centre of k-space in the middle of the matrix, and keep one matrix for the slices of a scan."""

from dataclasses import replace

from ...core.cleaning.centre import Offsets, corner_axes, echo_offsets, from_corner, matrix_for, recentred
from ...core.cleaning.samples import FEWEST
from .work import AXIS_NAMES, Work


class Centring:
    """The first k-space of each size sets the matrix, since its image may be out before the next arrives.

    The shifted scan of a pair moves as the one before it did: the field moves its echo, and is measured by that.
    """

    def __init__(self) -> None:
        self._matrices: dict[tuple[int, ...], tuple[int, ...]] = {}
        self._offsets: dict[tuple[int, ...], Offsets] = {}
        self._last_corner: tuple[int, ...] = ()
        self._last_offsets: Offsets = (0, 0, 0)

    def leave_corner(self, work: Work) -> None:
        if not work.is_shifted:
            self._last_corner = corner_axes(work.mean) if _shows_its_echo(work) else ()
        if axes := self._last_corner:
            work.change([from_corner(part, axes) for part in work.parts])
            work.arrival = None
            names = " and ".join(AXIS_NAMES[axis] for axis in axes[::-1])
            work.find("centre", f"Moved the centre of k-space from the corner to the middle, along {names}")

    def __call__(self, work: Work) -> None:
        shape = work.mean.weights.shape
        expected = self._offsets.get(shape, (0, 0, 0))
        if not work.is_shifted:
            self._last_offsets = echo_offsets(work.mean, expected) if _shows_its_echo(work) else expected
        offsets = self._last_offsets
        self._offsets.setdefault(shape, offsets)
        matrix = self._matrices.setdefault(shape, matrix_for(shape, offsets))
        if not any(offsets) and matrix == shape:
            return
        samples, factor = recentred(work.mean, offsets, matrix)
        lost = 1 - samples.measured.sum() / max(work.mean.measured.sum(), 1)
        work.move(lambda part: samples if part is work.mean else recentred(part, offsets, matrix)[0])
        if work.noise_scan:
            work.noise_scan = replace(work.noise_scan, covariance=work.noise_scan.covariance * factor**2)
        moves = [
            f"{offset:+d} samples along {name}" for name, offset in zip(AXIS_NAMES, offsets, strict=True) if offset
        ]
        size = "×".join(str(length) for length in matrix[::-1] if length > 1)
        work.find(
            "centre",
            f"The echo lay {' and '.join(moves[::-1]) or '0 samples'} from the middle: centred it in a matrix of {size}"
            + (f", which leaves out {lost:.0%} of the samples" if lost else "")
            + " (input.center, input.matrix)",
        )


def _shows_its_echo(work: Work) -> bool:
    """An echo shows in fewer lines than the faults do."""
    measured = work.mean.measured
    lines, columns = measured.any((0, 2)).sum(), measured.any((0, 1)).sum()
    return bool(lines >= FEWEST // 2 and columns >= FEWEST and work.mean.data.any() and "lines" not in work.findings)
