"""Place the counters of a phase-encoding axis in the matrix."""

from dataclasses import dataclass, replace

import numpy as np

from ...config.errors import InputError
from .encoding import Limit
from .energy import FarEcho, is_far, peak, profile
from .lines import Report


@dataclass(frozen=True)
class Axis:
    """Label `centre` lies at index size // 2."""

    size: int
    centre: int
    guessed: bool = False  # from the lines, so more lines may change it

    @classmethod
    def around(cls, centre: int, low: int, high: int, at_least: int = 0) -> "Axis":
        """An axis that holds the labels from `low` to `high`, enlarged if `at_least` is too small for them."""
        axis = cls(at_least, centre)
        return axis if axis.holds(low, high) else cls(2 * max(centre - low, high - centre + 1), centre)

    @property
    def offset(self) -> int:
        """What to add to a label to get its index."""
        return self.size // 2 - self.centre

    def holds(self, low: int, high: int) -> bool:
        return low + self.offset >= 0 and high + self.offset < self.size


def place_axis(
    name: str,
    labels: np.ndarray,
    energies: np.ndarray,
    size: int,
    limit: Limit | None,
    centre: int | None,
    report: Report,
) -> Axis:
    """`size` is the stated matrix size or 0, and `centre` is the user's. The energies decide where the header fails."""
    low, high = int(labels.min()), int(labels.max())
    span = high - low + 1
    if 0 < size < span:
        raise InputError(
            f"the {name} counters run from {low} to {high}, which exceeds the matrix size {size}; "
            "if the header is wrong, set input.matrix"
        )
    if centre is not None:
        return Axis.around(centre, low, high, size or span)
    distinct, means = profile(labels, energies)
    strongest = None if (index := peak(means)) is None else int(distinct[index])
    if axis := _stated_axis(name, low, high, size, limit, report):
        if strongest is not None and is_far(strongest, axis.centre, size):
            fact = f"The signal peaks at {name} counter {strongest}, but the header puts the centre at {axis.centre}"
            report(FarEcho(f"{fact}; if this is partial Fourier, set input.center and input.matrix."))
        return axis
    middle = low + span // 2
    if strongest is not None and (size > span or is_far(strongest, middle, span)):
        axis = Axis.around(strongest, low, high, size)
        reason = "where the signal peaks, as in partial Fourier"
    else:
        axis, reason = Axis(max(size, span), middle), "their middle"
    report(
        f"The header does not place the {name} counters {low} to {high}: took {axis.centre}, {reason}, "
        f"as the centre of {axis.size} (input.center, input.matrix)."
    )
    return replace(axis, guessed=True)


def _stated_axis(name: str, low: int, high: int, size: int, limit: Limit | None, report: Report) -> Axis | None:
    first, last = (limit.minimum, limit.maximum) if limit else (0, size - 1)
    from_one = int(low > first and high == last + 1)
    # Writers leave a centre that they do not know at 0.
    centres = [limit.center, size // 2] if limit and limit.center else [size // 2]
    for centre in centres:
        if (axis := Axis(size, centre + from_one)).holds(low, high):
            if from_one:
                report(f"The {name} counters start at 1, not at 0 as the header says.")
            if centre != centres[0]:
                report(f"The header's {name} centre {centres[0]} does not fit the lines: took {centre} (input.center).")
            return axis
    return None
