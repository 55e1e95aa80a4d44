"""Tell, line by line, when a slice is certainly complete."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...config.input_settings import InputSettings
from ..messages import Counters
from .encoding import Encoding, Limit
from .grouping import IMAGE_COUNTERS
from .lines import AUXILIARY, flag_bits
from .navigators import differ_in_timing

STEPS = ("kspace_encode_step_1", "kspace_encode_step_2")
Key = tuple[int, ...]  # the values of IMAGE_COUNTERS


@dataclass(frozen=True)
class CompleteSlice:
    counters: Counters
    lines: list[int]  # places in the scan; the last one completed the slice


@dataclass
class _Tally:
    lines: list[int] = field(default_factory=list)
    visits: Counter[tuple[int, int]] = field(default_factory=Counter)
    most_visits: int = 0
    complete: bool = False


class CompletionWatch:
    """A slice is complete when it has every line within the header's limits, as often as the header's averages say.

    If the header gives no averages, the last line must carry the last-in-slice flag. The first line that
    contradicts header or flags ends the watch, and all that is left waits for the end of the scan.
    Slices are handed out in the order in which a file would give them.
    """

    def __init__(self, encoding: Encoding, settings: InputSettings) -> None:
        self._limits = encoding.limits
        self._steps = [
            encoding.limits.get(name, Limit(0, max(size, 1) - 1, 0))
            for name, size in zip(STEPS, encoding.matrix[1:], strict=True)
        ]
        self._places = self._steps[0].size * self._steps[1].size
        self._averages = encoding.limits["average"].size if "average" in encoding.limits else None
        self._not_imaging = flag_bits("noise", *AUXILIARY, settings=settings)
        self._last_in_slice = flag_bits("last-in-slice")
        self._space = settings.encoding_space or 0
        self._first = tuple(self._limits[name].minimum if name in self._limits else 0 for name in IMAGE_COUNTERS)
        self._next = [self._first]
        self._tallies: dict[Key, _Tally] = defaultdict(_Tally)
        self._usual: tuple[int, int, float] | None = None  # the first line's channels, length and dwell time
        self._trusted = (
            self._steps[0].size > 1
            and not encoding.is_absent
            and (self._steps[1].size > 1) == (encoding.matrix[2] > 1)
            and not (settings.merge_counters or settings.matrix or settings.slice_counter == "partitions")
        )

    def add(self, heads: np.ndarray, first_line: int) -> Iterator[CompleteSlice]:
        """The slices that these lines complete. `first_line` is the place of the first of them in the scan."""
        shapes = heads[["active_channels", "number_of_samples", "sample_time_us"]].tolist()
        columns = [heads["flags"].tolist(), heads["encoding_space_ref"].tolist(), shapes]
        columns += [heads["idx"][name].tolist() for name in (*STEPS, *IMAGE_COUNTERS)]
        for line, (flags, space, shape, row, plane, *key) in enumerate(zip(*columns, strict=True), first_line):
            if not self._trusted:
                return
            if flags & self._not_imaging or space != self._space:
                continue
            self._usual = usual = self._usual or shape
            # It takes the whole scan to tell which of two unlike lines belongs in the image.
            is_alike = shape[0] == usual[0] and not differ_in_timing(shape[1], shape[2], *usual[1:])
            self._trusted = is_alike and self._count(tuple(key), (row, plane), flags, line)
            if self._trusted:
                yield from self._release()

    def _count(self, key: Key, place: tuple[int, int], flags: int, line: int) -> bool:
        """Note a line, and say whether it agrees with what was promised."""
        tally = self._tallies[key]
        inside = all(limit.minimum <= step <= limit.maximum for step, limit in zip(place, self._steps, strict=True))
        if tally.complete or not inside:
            return False
        tally.lines.append(line)
        tally.visits[place] += 1
        tally.most_visits = max(tally.most_visits, tally.visits[place])
        if self._averages:
            tally.complete = len(tally.lines) == self._places * self._averages
            return tally.most_visits <= self._averages
        tally.complete = bool(flags & self._last_in_slice)
        return not tally.complete or len(tally.lines) == self._places * tally.most_visits

    def _release(self) -> Iterator[CompleteSlice]:
        while key := next((key for key in self._next if key in self._tallies and self._tallies[key].complete), None):
            self._next = list(self._successors(key))
            self._tallies[key].visits.clear()
            counters = {
                name: value - first for name, value, first in zip(IMAGE_COUNTERS, key, self._first, strict=True)
            }
            yield CompleteSlice(Counters(**counters), self._tallies[key].lines)

    def _successors(self, key: Key) -> Iterator[Key]:
        """What can follow `key`. A counter without limits may go on, or may be at its end."""
        for level in reversed(range(len(key))):
            limit = self._limits.get(IMAGE_COUNTERS[level])
            if limit is None or key[level] < limit.maximum:
                yield (*key[:level], key[level] + 1, *self._first[level + 1 :])
                if limit:
                    return
