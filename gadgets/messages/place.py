"""Where an image lies in the patient, and which image of its scan it is."""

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
