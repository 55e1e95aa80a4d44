"""Where an image lies in the patient, and which image of its scan it is."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Geometry:
    """Where a slice or slab lies. Lengths are mm; vectors are LPS; axes are (readout, phase, slice)."""

    field_of_view: Vector
    position: Vector = (0.0, 0.0, 0.0)  # of the voxel at index N//2 on each axis
    read_dir: Vector = (1.0, 0.0, 0.0)
    phase_dir: Vector = (0.0, 1.0, 0.0)
    slice_dir: Vector = (0.0, 0.0, 1.0)
    oriented: bool = False  # whether the vectors are known to be the patient's, and not the scanner's or stand-ins

    @property
    def directions(self) -> tuple[Vector, Vector, Vector]:
        return self.read_dir, self.phase_dir, self.slice_dir


@dataclass(frozen=True)
class Counters:
    """Which image of a scan this is. All count from 0."""

    slice: int = 0
    contrast: int = 0
    phase: int = 0
    repetition: int = 0
    set: int = 0

    def label(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in asdict(self).items() if value or name == "slice")


def label_of_all(counters: Iterable[Counters]) -> str:
    """Such as "slices 0 to 3 and 7; repetition 2"."""
    rows = [asdict(one) for one in counters]
    values = {name: {row[name] for row in rows} for name in rows[0]}
    return "; ".join(numbered(name, found) for name, found in values.items() if any(found) or name == "slice")


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Such as "column 4" or "columns 4, 9 to 12 and 20"."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if not runs or number > runs[-1][-1] + 1:
            runs.append([])
        runs[-1].append(number)
    *others, last = [text for run in runs for text in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run))]
    is_one = not others and len(runs[0]) == 1
    return f"{noun}{'s' * (not is_one)} " + (f"{', '.join(others)} and {last}" if others else last)
