"""Name the slices in which a scan stopped. Their missing lines would otherwise pass for undersampling."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..messages import Counters
from ..messages.place import label_of_all
from .completion import STEPS
from .encoding import Encoding
from .lines import Lines


class _Measured(NamedTuple):
    counters: Counters
    steps: np.ndarray  # (lines, 2), in the order of their arrival
    first: int  # the places of its lines in the scan
    last: int

    def begins(self, other: "_Measured") -> bool:
        return len(self.steps) < len(other.steps) and np.array_equal(self.steps, other.steps[: len(self.steps)])


def cut_off_warning(
    lines: Lines, images: Sequence[tuple[Counters, np.ndarray]], encoding: Encoding, is_known: bool
) -> str | None:
    """`is_known` says that the stream broke off. Without that, the lines have to show it."""
    steps = np.stack([lines.counter(name) for name in STEPS], -1)
    # Some scans calibrate only once, which makes their first image longer.
    is_counted = ~lines.flagged("calibration") | lines.flagged("calibration-and-imaging")
    own_lines = ((counters, own[is_counted[own]]) for counters, own in images)
    measured = [_Measured(counters, steps[own], own[0], own[-1]) for counters, own in own_lines if len(own)]
    latest_start = max((one.first for one in measured), default=0)
    series: dict[tuple[int, int], list[_Measured]] = {}
    for one in measured:  # contrasts and sets may be sampled each in its own way
        series.setdefault((one.counters.contrast, one.counters.set), []).append(one)
    announced = _announced_lines(encoding, has_partitions=bool(np.ptp(steps[:, 1])))
    short: list[tuple[_Measured, int]] = []
    for alike in series.values():
        finished = [one for one in alike if one.last < latest_start]
        under_way = [one for one in alike if one.last >= latest_start]
        model = min(finished, key=_count) if finished else max(under_way, key=_count)
        if is_known or any(one.begins(model) or _stops_before_centre(one, encoding) for one in under_way):
            whole = _count(model) if finished else max(_count(model), announced)
            short += [(one, whole) for one in under_way if _count(one) < whole]
    if not short:
        return None
    fewest, whole = min(short, key=lambda both: _count(both[0]) / both[1])
    label, has = label_of_all(one.counters for one, _ in short), "it has" if len(short) == 1 else "one has as few as"
    return (
        f"warning: The scan was cut off in {label}: {has} {_count(fewest)} of {whole} lines, "
        "and may be blurred, folded or noisier than it should be."
    )


def _count(image: _Measured) -> int:
    return len(image.steps)


def _announced_lines(encoding: Encoding, has_partitions: bool) -> int:
    """Without limits the matrix counts, whose third size may be the number of slices."""
    _, rows, depth = encoding.matrix
    sizes = zip((*STEPS, "average"), (rows, depth if has_partitions else 1, 1), strict=True)
    return math.prod(encoding.limits[name].size if name in encoding.limits else size for name, size in sizes)


def _stops_before_centre(image: _Measured, encoding: Encoding) -> bool:
    """Partial Fourier leaves out late lines too, but never the centre."""
    limits = (encoding.limits.get(name) for name in STEPS)
    return any(
        limit is not None and limit.minimum == along.min() < along.max() < limit.center <= limit.maximum
        for limit, along in zip(limits, image.steps.T, strict=True)
    )
