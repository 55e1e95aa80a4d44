"""What each axis of a stored array is."""

import math
from dataclasses import dataclass

from ....config.errors import InputError
from ....config.input_settings import AXIS_LETTERS
from ...messages.limits import MAX_SCAN_SAMPLES, check_kspace, check_limit


class AmbiguousAxes(InputError):
    """Neither the format nor the user says what the axes are."""


@dataclass(frozen=True)
class ArrayLayout:
    """Making one checks the limits, so make it before loading the array."""

    axes: str
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if min(self.shape) < 1:
            raise InputError(f"the array of shape {self.shape} is empty")
        if min(self.size("x"), self.size("y")) < 2:
            raise InputError(
                f"with axes '{self.axes}' the array of shape {self.shape} has no spatial encoding along x or y; "
                "input.axes gives another order"
            )
        check_kspace(self.size("c"), self.matrix, self.size("res"))
        check_limit("the number of samples in the scan", math.prod(self.shape), MAX_SCAN_SAMPLES)

    def size(self, letters: str) -> int:
        return math.prod(size for letter, size in zip(self.axes, self.shape, strict=True) if letter in letters)

    @property
    def matrix(self) -> tuple[int, int, int]:
        return self.size("x"), self.size("y"), self.size("z")

    def squeezed(self) -> "ArrayLayout":
        axes = "".join(letter for letter in self.axes if self.size(letter) > 1)
        return ArrayLayout(axes, without_ones(self.shape))

    def __str__(self) -> str:
        return " × ".join(f"{size} {AXIS_LETTERS[letter]}" for letter, size in zip(self.axes, self.shape, strict=True))


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def choose_layout(shape: tuple[int, ...], usual_axes: tuple[str, ...], given: str | None) -> ArrayLayout:
    """The user's axes, or the format's usual ones for this rank. Axes of length 1 need no letter."""
    if len(shape) < 2:
        raise InputError(f"the array of shape {shape} has no spatial encoding: k-space needs at least two axes")
    choices = (given,) if given else usual_axes
    if fits := [(axes, sizes) for sizes in (shape, without_ones(shape)) for axes in choices if len(axes) == len(sizes)]:
        planes = ((axes, sizes) for axes, sizes in fits if min(sizes[axes.index("x")], sizes[axes.index("y")]) > 1)
        return ArrayLayout(*next(planes, fits[0]))
    if given:
        raise InputError(f"input.axes '{given}' does not fit the array of shape {shape}")
    letters = ", ".join(f"{letter} {name}" for letter, name in AXIS_LETTERS.items())
    raise AmbiguousAxes(f"the axes of an array of shape {shape} are ambiguous; name them in input.axes ({letters})")
