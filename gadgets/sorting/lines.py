"""Readouts with their headers, and what their flags mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings

Report = Callable[[str], None]

FLAG_NUMBERS = {
    "last-in-slice": (8,),
    "noise": (19,),
    "calibration": (20,),
    "calibration-and-imaging": (21,),
    "reverse": (22,),
    "navigator": (23,),
    "phase-correction": (24,),
    "dummy": (27,),
    "feedback": (26, 28),
    "coil-correction": (29,),
    "phase-stabilisation": (30, 31),
    "compressed": (53, 54, 55, 56),
}
AUXILIARY = ("navigator", "phase-correction", "dummy", "feedback", "coil-correction", "phase-stabilisation")


def flag_bits(*names: str, settings: InputSettings | None = None) -> int:
    """The bits of these flags, less those that the settings say to ignore."""
    ignored = settings.ignore_flags if settings else ()
    return sum(1 << (number - 1) for name in names if name not in ignored for number in FLAG_NUMBERS[name])


def check_not_compressed(heads: np.ndarray) -> None:
    if (heads["flags"] & np.uint64(flag_bits("compressed"))).any():
        raise InputError("compressed acquisitions are not supported; send or export the data without compression")


@dataclass(frozen=True)
class Lines:
    """Some lines of a scan. Selecting from them copies no samples."""

    heads: np.ndarray
    samples: Sequence[np.ndarray]  # per line (channels, samples)
    arrival: np.ndarray  # each line's place in the scan

    def __len__(self) -> int:
        return len(self.heads)

    def select(self, chosen: np.ndarray) -> "Lines":
        """The lines that a boolean mask or an index array picks."""
        indices = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Lines(self.heads[indices], [self.samples[index] for index in indices.tolist()], self.arrival[indices])

    def flagged(self, *names: str, settings: InputSettings | None = None) -> np.ndarray:
        return self.heads["flags"] & np.uint64(flag_bits(*names, settings=settings)) != 0

    def counter(self, name: str) -> np.ndarray:
        values = self.heads["idx"][name]
        # A negative encoding step wraps round in the unsigned field.
        return (values.astype(np.int16) if name.startswith("kspace") else values).astype(np.int64)

    @property
    def channels(self) -> np.ndarray:
        return np.array([line.shape[0] for line in self.samples], np.int64)

    @property
    def lengths(self) -> np.ndarray:
        return np.array([line.shape[1] for line in self.samples], np.int64)


def commonest(values: np.ndarray) -> int:
    """The most frequent value; the largest of them in a tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts == counts.max()][-1])


def combined(*columns: np.ndarray) -> np.ndarray:
    """One label from 0 for each distinct row of these integer columns, in lexical order."""
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        offsets = column.astype(np.int64) - int(column.min())
        labels = np.unique(labels * (offsets.max() + 1) + offsets, return_inverse=True)[1]
    return labels


def distinct(*columns: np.ndarray) -> int:
    return int(combined(*columns).max()) + 1


def counted(count: int, noun: str = "line") -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
