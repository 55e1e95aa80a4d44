"""What the header says about one encoding space. Any of it may be missing."""

from dataclasses import dataclass
from typing import NamedTuple

from ...config.input_settings import InputSettings
from ..messages import Vector
from ..messages.header import Header

LIMIT_TAGS = {
    "kspace_encode_step_1": "kspace_encoding_step_1",
    "kspace_encode_step_2": "kspace_encoding_step_2",
    **{name: name for name in ("average", "slice", "contrast", "phase", "repetition", "set")},
}


class Limit(NamedTuple):
    minimum: int
    maximum: int
    center: int

    @property
    def size(self) -> int:
        return self.maximum - self.minimum + 1


@dataclass(frozen=True)
class Encoding:
    """Sizes and lengths are (readout, phase, partition), and 0 where the header has none."""

    matrix: tuple[int, int, int]
    field_of_view: Vector  # in the header's units, without the readout oversampling
    oversampling: float
    limits: dict[str, Limit]  # by the name of the acquisition counter
    trajectory: str
    separate_calibration: bool

    @property
    def is_absent(self) -> bool:
        return not any(self.matrix)

    def image_extent(self, settings: InputSettings) -> Vector:
        """The field of view that is left when the settings remove another oversampling than the header's."""
        length, breadth, thickness = self.field_of_view
        if settings.readout_oversampling and self.oversampling > 1:
            length *= self.oversampling / settings.readout_oversampling
        return length, breadth, thickness

    def varies(self, counter: str) -> bool:
        """Whether the header gives this counter more than one value."""
        return counter in self.limits and self.limits[counter].size > 1


def read_encoding(header: Header, space: int = 0) -> Encoding:
    root = f"encoding[{space + 1}]" if header.has(f"encoding[{space + 1}]") else "encoding[1]"

    def triple(path: str) -> list[float]:
        return [max(header.number(f"{root}/{path}/{axis}") or 0.0, 0.0) for axis in "xyz"]

    encoded, recon = triple("encodedSpace/matrixSize"), triple("reconSpace/matrixSize")
    encoded_fov, recon_fov = triple("encodedSpace/fieldOfView_mm"), triple("reconSpace/fieldOfView_mm")
    fov = [first or second for first, second in zip(encoded_fov, recon_fov, strict=True)]
    fov[2] = (encoded[2] == recon[2] == 1 and recon_fov[2]) or fov[2]  # fastMRI's encoded slice is 1.5 times too thick
    oversampling = 1.0
    if 0 < 1.001 * recon_fov[0] < encoded_fov[0]:
        oversampling, fov[0] = encoded_fov[0] / recon_fov[0], recon_fov[0]
    elif 0 < recon[0] < encoded[0]:  # raw2ismrmrd gives both spaces the FOV of the image
        oversampling = encoded[0] / recon[0]
    return Encoding(
        matrix=(round(encoded[0]), round(encoded[1]), round(encoded[2])),
        field_of_view=(fov[0], fov[1], fov[2]),
        oversampling=oversampling,
        limits=_read_limits(header, f"{root}/encodingLimits"),
        trajectory=(header.text(f"{root}/trajectory") or "cartesian").lower(),
        separate_calibration=header.text(f"{root}/parallelImaging/calibrationMode") in ("separate", "external"),
    )


def _read_limits(header: Header, root: str) -> dict[str, Limit]:
    limits = {}
    for counter, tag in LIMIT_TAGS.items():
        minimum, maximum, center = (header.number(f"{root}/{tag}/{field}") for field in Limit._fields)
        if maximum is not None and 0 <= (minimum or 0) <= maximum:
            limits[counter] = Limit(round(minimum or 0), round(maximum), round(center or 0))
    return limits
