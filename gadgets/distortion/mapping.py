"""The stage that gives each k-space its field, and says what correcting it will and will not do."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ...config.errors import InputError
from ...config.field_map_file import MapFile, read_field_map
from ...config.settings import Settings
from ...core.distortion.field_map import FieldMap
from ...core.distortion.pictures import tissue
from ...core.distortion.warp import NODE_PLACES, Warp
from ..messages import Distortion, KSpace
from .doubts import judge
from .places import frame_of, middle_of, seconds_per_sample, voxel_places

Report = Callable[[str], None]

_NO_FIT = "boFit_default.txt"  # MaRGE stores this name if the user chose no fit
_NO_LENGTHS = (
    "warning: Neither the scan nor the field map has a field of view, so the image is right only if it has "
    "the matrix and the field of view of the map's pair (input.field_of_view)."
)
_JUDGED_SIDE = 48  # pixels
_MOSTLY = 0.5


def map_field(kspaces: Iterable[KSpace], settings: Settings, report: Report) -> Iterator[KSpace]:
    """The file is read once for each scan, so all of its images have one map, and the next scan has the newest."""
    mapper: Mapper | None = None
    for index, kspace in enumerate(kspaces):
        if index == 0 and settings.field_map:
            if kspace.distortion:
                report("The pair gave its own field, so field_map was not used.")
            elif file := _file_for(kspace, Path(settings.field_map).expanduser(), report):
                dated = {"field_map_date": file.field_map.date} if file.field_map.date else {}
                record = {"field_map": file.name, "field_map_sha256": file.digest, **dated}
                mapper = Mapper(file.field_map, record, report)
        yield mapper(kspace) if mapper else kspace
    if mapper:
        mapper.sum_up()


def _file_for(kspace: KSpace, path: Path, report: Report) -> MapFile | None:
    if not path.is_dir():
        return read_field_map(path)
    name = PureWindowsPath(kspace.readout.fit_name).name  # no folder or drive, so a scan cannot lead out of `path`
    if not name:
        raise InputError("field_map is a folder, and the scan names no fit in it as MaRGE's do; give the file itself")
    if name == _NO_FIT and not (path / name).exists():
        report(f"warning: The distortion was not corrected: the scan names no fit but {name}, which does not exist.")
        return None
    return read_field_map(path / name)


class Mapper:
    """Lays one field map over the k-spaces of a scan. Each sentence is said once."""

    def __init__(self, field: FieldMap, record: dict[str, str], report: Report, is_own: bool = False) -> None:
        """A field that `is_own` was measured by these very k-spaces."""
        self._field, self._record, self._report, self._is_own = field, record, report, is_own
        self._said: set[str] = set()
        self._pixels: list[float] = []
        self._millimetres = 0.0

    def __call__(self, kspace: KSpace) -> KSpace:
        seconds, turn, geometry = seconds_per_sample(kspace.readout), np.eye(3), kspace.geometry
        if not self._is_own:
            frame = frame_of(kspace.readout, self._field)
            turn = frame.turn
            self._say(frame.assumption, frame.assumption)
            if not self._field.has_lengths:
                self._say("lengths", _NO_LENGTHS)
        middle, lengths = middle_of(geometry), geometry.field_of_view
        x, y = (middle[axis] + lengths[axis] * NODE_PLACES for axis in (0, 1))
        places = np.stack(np.meshgrid(voxel_places(kspace)[0], y, x, indexing="ij")[::-1], -1) @ turn
        with np.errstate(over="ignore", invalid="ignore"):
            hertz = np.nan_to_num(np.array([self._field.hertz(plane) for plane in places])).clip(-1e12, 1e12)
        # Lines are traced outwards from the middle of the map, or as near to it as the image goes.
        start = float(((turn @ self._field.centre)[0] - middle[0]) / lengths[0])
        picture = tissue(kspace.data, _JUDGED_SIDE)
        doubts = judge(picture, Warp(seconds * hertz, picture.shape, start), self._field.reach(places))
        if doubts.shares.get("lost", 0) > _MOSTLY and kspace.data.shape[1] > 1:
            raise InputError(
                "the field map would move most of the object out of the image; "
                "check that it belongs to this magnet, and input.dwell_us and input.field_of_view"
            )
        label = kspace.counters.label()
        for cause, sentence in doubts.warnings.items():
            self._say(cause, f"warning: {sentence}{'' if label == 'slice 0' else f' (first in {label})'}.")
        shifts = doubts.shifts or ()
        largest = max(map(abs, shifts), default=0.0)
        self._pixels += [shift * kspace.data.shape[-1] for shift in shifts]
        self._millimetres = max(self._millimetres, largest * lengths[0] * kspace.readout.has_lengths)
        record = self._record | {"dwell_us": f"{kspace.readout.dwell_us:.6g}"}
        record |= {"field_map_warnings": ", ".join(doubts.warnings)} if doubts.warnings else {}
        distortion = Distortion(self._field, hertz, start, largest * kspace.data.shape[-1], record)
        return replace(kspace, distortion=distortion)

    @property
    def spread(self) -> float:
        """From the lowest shift in tissue so far to the highest, in measured pixels."""
        return max(self._pixels, default=0.0) - min(self._pixels, default=0.0)

    def sum_up(self) -> None:
        source = "the pair's own field" if self._is_own else self._record["field_map"]
        source += f" of {self._field.date}" if self._field.date and not self._is_own else ""
        sentence = f"Corrected the distortion with {source}"
        if self._pixels:
            sentence += f": it had moved tissue by {min(self._pixels):+.1f} to {max(self._pixels):+.1f} measured pixels"
            sentence += f", or up to {self._millimetres:.1f} mm" * bool(self._millimetres)
        unknown = " MaRGE's fit does not say where it holds: trust it only as far as its phantom reached."
        self._report(f"{sentence}.{unknown * (self._field.faces is None)}")

    def _say(self, cause: str, sentence: str) -> None:
        if sentence and cause not in self._said:
            self._said.add(cause)
            self._report(sentence)
