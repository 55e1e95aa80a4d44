"""What a Pulseq file beside an array says about the scan. Nexus saves one, and `meta.json`, in each scan's folder."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ....config.input_settings import InputSettings, magnet_directions
from ....core.distortion.field_map import as_axes
from ...messages import Readout
from ...sorting.geometry import as_vector
from ...sorting.lines import Report
from ..arrays.layout import ArrayLayout, without_ones
from ..arrays.stored_array import Protocol, positive
from .nexus import noted, noted_dwell_us

DEFINITION_BYTES = 2**16  # the definitions come first


@dataclass(frozen=True)
class Sequence:
    name: str  # of the file
    definitions: dict[str, list[str]]
    frequency_hz: float
    # As Nexus noted them, or 0:
    dwell_us: float
    averages: float
    channels: float

    def axes_of(self, shape: tuple[int, ...], usual_axes: tuple[str, ...]) -> str | None:
        """The axes of an array that has the sequence's matrix. Nexus puts averages and coils before it."""
        sizes, matrix = without_ones(shape), self._matrix()
        if not matrix or min(matrix[:2]) < 2:
            return None
        if len(shape) == 5 and shape[2:] == matrix[::-1]:
            return "aczyx"
        encoded = without_ones(matrix)
        forwards = "xyz"[: len(encoded)]
        orders = {forwards[::-1]: encoded[::-1], forwards: encoded}
        for axes in sorted(orders, reverse=usual_axes[:1] != ("xy",)):  # in a cube, the format's habit decides
            if sizes == orders[axes]:
                return axes
        is_matlab = usual_axes[:1] == ("xy",) and sizes[: len(encoded)] == encoded
        if is_matlab or sizes[-len(encoded) :] != encoded[::-1]:
            return None
        outer = self._outer_axes(sizes[: -len(encoded)])
        return outer and outer + forwards[::-1]

    def _outer_axes(self, sizes: tuple[int, ...]) -> str | None:
        """What is left of (average, coil) after a script has removed the axes of length 1."""
        if sizes == (self.channels,) != (self.averages,):
            return "c"
        return "ac"[: len(sizes)] if len(sizes) <= 2 and self.averages in (0, sizes[0]) else None

    def protocol(self, layout: ArrayLayout, settings: InputSettings, report: Report) -> Protocol:
        matrix = self._matrix()
        if matrix and (matrix[:2] != layout.matrix[:2] or matrix[2] not in (layout.size("z"), layout.size("s"), 1)):
            stated = " × ".join(map(str, matrix))
            report(f"{self.name} has another matrix ({stated}) than the array, and was not used.")
            return Protocol()
        extent = [1000 * length for length in self._field_of_view()]
        if any(extent) and not settings.field_of_view:
            lengths = " × ".join(f"{length:g}" for length in extent)
            report(f"Took the field of view of {lengths} mm from {self.name} (input.field_of_view).")
        return Protocol(
            field_of_view=as_vector(extent),
            slice_thickness=1000 * self._number("SliceThickness") or extent[2] / layout.size("s"),
            oversampling=self._oversampling() if matrix else 1.0,
            sequence=" ".join(self.definitions.get("Name", ())),
            frequency_hz=self.frequency_hz,
            timing={name: 1000 * self._number(name) for name in ("TR", "TE", "TI") if self._number(name)},
            readout=self._readout(),
        )

    def _readout(self) -> Readout:
        rate, order = self._number("ro_bandwidth") * self._oversampling(), self._channel_order()
        axes = as_axes(magnet_directions(order)) if order else None
        return Readout(self.dwell_us or (rate and 1e6 / rate), axes, "Pulseq" if axes else "")

    def _channel_order(self) -> str:
        """The gradients of readout, phase and partition, or nothing."""
        order = [word.lower() for word in self.definitions.get("channel_order", ())]
        return "".join(order) if sorted(order) == list("xyz") else ""

    def _triple(self, name: str) -> list[float]:
        values = [positive(word) for word in self.definitions.get(name, ())]
        return [*values, 0.0][:3] if len(values) in (2, 3) else [0.0] * 3

    def _number(self, name: str) -> float:
        return positive(next(iter(self.definitions.get(name, ())), 0))

    def _oversampling(self) -> float:
        return max(self._number("ro_oversampling"), 1.0)

    def _matrix(self) -> tuple[int, ...] | None:
        readout, *others = self._triple("encoding_dim")
        return (round(readout * self._oversampling()), *map(round, others)) if readout and all(others) else None

    def _field_of_view(self) -> list[float]:
        """Pulseq's FOV is along the gradients x, y and z. Nexus says which of them encodes what."""
        if all(encoded := self._triple("encoding_fov")):
            return encoded
        return [self._triple("FOV")["xyz".index(axis)] for axis in self._channel_order() or "xyz"]


def sequence_beside(path: Path) -> Sequence | None:
    """The Pulseq file of the array's name, or else the only one in its folder."""
    try:
        own = path.with_suffix(".seq")
        files = [own] if own.is_file() else [file for file in path.parent.glob("[!.]*.seq") if file.is_file()]
        if len(files) != 1:
            return None
        with files[0].open("rb") as file:
            text = file.read(DEFINITION_BYTES).decode("latin-1")
    except OSError:
        return None
    lines = text.partition("[DEFINITIONS]")[2].split("\n")[:-1]  # the last may be cut short
    rows = (line.split() for line in takewhile(lambda line: not line.startswith("["), lines))
    definitions = {row[0]: row[1:] for row in rows if row and row[0][0] != "#"}
    if not definitions:
        return None
    return Sequence(
        files[0].name,
        definitions,
        frequency_hz=positive(noted(path, "acquisition_parameter", "larmor_frequency")),
        dwell_us=noted_dwell_us(path),
        averages=positive(noted(path, "acquisition_parameter", "num_averages")),
        channels=positive(noted(path, "RxCard", "num_channels")),
    )
