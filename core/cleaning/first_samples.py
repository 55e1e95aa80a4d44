"""Samples that are bad in every line: the receiver's settling at the start, or a switching edge further on."""

import numpy as np
from scipy import ndimage

from .samples import FEWEST, Repair, Samples, around, distrusted, squared

# Powers over the usual one: of a bad column, of bad ones at an end, and of their tail. Cutting off the readout's
# oversampling leaves up to 5 at the ends of a good scan.
_BAD, _BAD_END, _TAIL = 3.0, 7.0, 1.6
_MOST_LINES = 256


def mend_first_samples(samples: Samples) -> Repair | None:
    planes, rows = (indices[:_MOST_LINES] for indices in samples.outer_lines)
    span = samples.columns
    level = np.median(samples.power[planes, rows, span], 0)
    # The median of few lines is uncertain.
    limit = max(_BAD, 1 + 14 / len(rows) ** 0.5)
    # A small matrix has no quiet rim: its outer lines hold the object's lobes, and the nulls between them.
    least = 0.2 if len(rows) >= FEWEST else 1.5
    usual, at_ends = ndimage.median_filter(level, 11, mode="mirror").clip(least), np.zeros(len(level), bool)
    places = np.arange(span.start, span.stop)
    is_clear_of_echo = abs(places - samples.echo.place[2]) > max(len(level) / 8, 4)
    reach = max(len(level) // 8, 3)
    for inwards in (slice(None), slice(None, None, -1)):
        inner = max(float(np.median(level[inwards][reach : 2 * reach])), least)
        run = int(np.argmin(np.append(level[inwards][:reach] > _TAIL * inner, False)))
        if (
            run
            and level[inwards][:run].max() > max(limit, _BAD_END) * inner
            and is_clear_of_echo[inwards][:reach].all()
        ):
            at_ends[inwards][:run], usual[inwards][:run] = True, inner
    # Next to the echo of an asymmetric readout, the central lines are stronger by right.
    excess = 8 if at_ends[0] and at_ends[-1] else 30
    if at_ends.any() and _near_the_echo(samples, places[at_ends]) > excess * level[at_ends].mean():
        at_ends[:] = False
    # Stripes in the object raise two opposite columns.
    opposite = samples.echo.opposite(2, places) - span.start
    twin = ndimage.maximum_filter1d(level, 5)[opposite.clip(0, len(level) - 1)]
    has_twin = (opposite >= 0) & (opposite <= len(level))
    is_inside = ndimage.minimum_filter1d(samples.measured[planes, rows, span].mean(0) > 0.9, 7, mode="constant")
    bad = at_ends | ((level > limit * usual) & (level > 2 * twin) & has_twin & is_clear_of_echo & is_inside)
    # The object's own ridges fade with the distance from the echo.
    thirds = [
        np.median(part, 0) for part in np.array_split(samples.power[planes, rows][:, places[bad]], 3) if len(part)
    ]
    bad[bad] = at_ends[bad] | (np.min(thirds, 0) > 0.6 * level[bad])
    if not bad.any():
        return None

    columns = places[bad]
    values = samples.data[:, planes[:, None], rows[:, None], columns]
    steady = values.mean(1, keepdims=True)
    left = np.median(squared((values - steady) * samples.gains[:, None, None]).mean(0), 0) / usual[bad]
    # What is the same in every line can be subtracted, and the samples stay good.
    is_steady = left < _TAIL
    data, weights = samples.data.copy(), samples.weights.copy()
    data[..., columns] -= (steady * (left < 0.8 * level[bad] / usual[bad]))[:, None] * samples.measured[..., columns]
    lost, doubtful = columns[~is_steady & at_ends[bad]], ~is_steady & ~at_ends[bad]
    data[..., lost], weights[..., lost] = 0, 0
    mended = Samples(data, weights)
    if doubtful.any():
        mended = _with_less_weight(mended, columns[doubtful], ((left - 1) * usual[bad])[doubtful], samples.power)
    deeds = {
        "subtracted a steady error from": columns[is_steady],
        "left out": lost,
        "gave less weight to": columns[doubtful],
    }
    done = " and ".join(f"{verb} {_named(some)}" for verb, some in deeds.items() if len(some))
    size = (level / usual)[bad].max() ** 0.5
    return Repair(mended, f"{done.capitalize()} of each line, which had up to {size:.1f} times the usual size")


def _named(columns: np.ndarray) -> str:
    if len(columns) == 1:
        return f"sample {columns[0]}"
    is_run = np.ptp(columns) < len(columns)
    return f"samples {columns[0]} to {columns[-1]}" if is_run else f"samples {', '.join(map(str, columns))}"


def _near_the_echo(samples: Samples, columns: np.ndarray) -> float:
    """The power of these columns in the central lines. That of an object's finest stripes peaks there."""
    depth, height, _ = samples.weights.shape
    plane, rows = round(samples.echo.place[0]) % depth, around(samples.echo.place[1], 2, slice(0, height))
    return float(samples.power[plane, rows][:, columns].mean())


def _with_less_weight(samples: Samples, columns: np.ndarray, added: np.ndarray, power: np.ndarray) -> Samples:
    width = power.shape[-1]
    beside = np.minimum(power[..., (columns - 2) % width], power[..., (columns + 2) % width])
    usual = (2 * ndimage.uniform_filter1d(beside, 5, axis=1)).clip(1)
    return distrusted(samples, np.ix_(*map(np.arange, power.shape[:2]), columns), added, usual)
