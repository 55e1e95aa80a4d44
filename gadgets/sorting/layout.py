"""Work out where every line of a scan belongs, then build its slices one at a time."""

from dataclasses import replace

import numpy as np

from ...config.input_settings import InputSettings
from ..messages import Counters, KSpace, NoiseScan, Repeat, Vector
from ..messages.header import Header
from ..messages.limits import check_kspace
from . import magnet
from .axes import Axis, place_axis
from .cut_off import cut_off_warning
from .encoding import read_encoding
from .geometry import field_of_view, line_geometry
from .grouping import group_lines, is_marge
from .line_kinds import imaging_lines, without_separate_calibration
from .lines import AUXILIARY, Lines, Report, combined, distinct
from .navigators import without_navigators
from .noise_scan import NOISE_LINES, measure_noise
from .oversampling import cropped_size, remove_oversampling
from .readout import place_readouts
from .trajectory import check_declared_trajectory, check_not_radial, check_spatial_encoding

# Averages are kept apart only if that takes no more than this many times the memory of their lines.
SPARSEST_REPEATS = 8


class Layout:
    """All checks run in the constructor, so a scan is refused before any k-space is allocated."""

    def __init__(
        self, lines: Lines, header: Header, known_extent: Vector | None, settings: InputSettings, report: Report
    ) -> None:
        self._header, self._settings, self._report = header, settings, report
        self._noise = lines.select(lines.flagged("noise", settings=settings))
        self._noise_scans: dict[tuple[int, float], NoiseScan | None] = {}
        imaging = imaging_lines(lines, settings, report)
        self._encoding = encoding = read_encoding(header, int(imaging.heads["encoding_space_ref"][0]))
        if settings.trajectory == "auto":
            check_declared_trajectory(encoding)
        has_trailer = lines.flagged("noise", *AUXILIARY, settings=settings)[-1]
        if "navigator" not in settings.ignore_flags:
            last = imaging.arrival[-1]
            imaging = without_navigators(imaging, (settings.matrix or encoding.matrix)[0], report)
            has_trailer |= imaging.arrival[-1] < last == lines.arrival[-1]
        check_spatial_encoding(imaging)
        if encoding.is_absent and not settings.matrix:
            report("The header gives no matrix size: worked it out from the lines (input.matrix).")
        if encoding.separate_calibration:
            imaging = without_separate_calibration(imaging, report)

        trailer_length = lines.samples[-1].shape[1] if has_trailer else None
        self._readouts = readouts = place_readouts(imaging, encoding, trailer_length, settings, report)
        if settings.trajectory == "auto":
            check_not_radial(readouts)
        grouping = group_lines(readouts.lines, readouts.energies, encoding, settings, report)
        self.images = grouping.images
        self._marge = is_marge(readouts.lines, encoding)
        self._vendor = header.text("acquisitionSystemInformation/systemVendor") or ""
        steps = readouts.lines.counter("kspace_encode_step_1")
        rows, planes = self._place(1, "phase", steps), self._place(2, "partition", grouping.partitions)
        self._rows, self._planes = steps + rows.offset, grouping.partitions + planes.offset
        self.guessed = readouts.guessed or rows.guessed or planes.guessed
        self._shape = (len(readouts.lines.samples[0]), planes.size, rows.size, readouts.size)
        check_kspace(self._shape[0], (readouts.size, rows.size, planes.size), len(self.images))
        stated = known_extent or encoding.image_extent(settings)
        self._extent, self._has_lengths = self._field_of_view(stated), magnet.states_lengths(stated, planes.size > 1)

    def build(self, counters: Counters, members: np.ndarray, noise_before: int | None = None) -> KSpace:
        """One entry of `images`. Only the noise scans that arrived before line `noise_before` count."""
        lines, whole = self._readouts.lines, self._placed(members)
        if whole.averages.max() > 1:
            self._report("Averaged the lines that were measured more than once.")
        data, averages = remove_oversampling(whole.data, whole.averages, self._readouts.oversampling)
        repeats = tuple(map(self._placed, self._by_average(members)))
        if not repeats and data.shape != whole.data.shape:
            repeats = (whole,)
        arrival = np.zeros(self._shape[1:3], np.int64)
        arrival[self._planes[members[::-1]], self._rows[members[::-1]]] = np.arange(len(members))[::-1]
        head = lines.heads[members[:1]][0]
        geometry = line_geometry(head, self._extent, self._marge, self._vendor, self._report)
        noise_scan = self._noise_scan(float(head["sample_time_us"]), noise_before)
        stated = magnet.of_lines(lines.select(members), self._header, geometry, self._settings)
        readout = magnet.settled(stated, self._shape[-1] / data.shape[-1], self._has_lengths, self._settings)
        kspace = KSpace(data, averages, geometry, counters, noise_scan, head, repeats, arrival=arrival, readout=readout)
        if magnet.is_pair(self._header):
            return replace(kspace, in_pair="shifted" if counters.set % 2 else "unshifted")
        return kspace

    def report_cut_off(self, is_known: bool) -> None:
        if warning := cut_off_warning(self._readouts.lines, self.images, self._encoding, is_known):
            self._report(warning)

    def _by_average(self, members: np.ndarray) -> list[np.ndarray]:
        """The lines of each average, or nothing if there is one, or if most would be nearly empty."""
        places = combined(self._planes[members], self._rows[members])
        visits = np.bincount(places)
        if visits.max() == 1:
            return []
        numbers = combined(self._readouts.lines.heads["idx"]["average"][members])
        if numbers.max() + 1 != visits.max() or distinct(places, numbers) < len(members):
            # The counter does not tell the averages apart, so the n-th visit to a line belongs to the n-th.
            order = np.argsort(places, kind="stable")
            numbers[order] = np.arange(len(members)) - np.repeat(np.cumsum(visits) - visits, visits)
        if visits.max() * self._shape[1] * self._shape[2] > SPARSEST_REPEATS * len(members):
            return []
        return [members[numbers == number] for number in range(visits.max())]

    def _placed(self, members: np.ndarray) -> Repeat:
        lines, starts = self._readouts.lines, self._readouts.starts
        data, averages = np.zeros(self._shape, np.complex64), np.zeros(self._shape[1:], np.float32)
        for index in members:
            samples, start = lines.samples[index], starts[index]
            place = (self._planes[index], self._rows[index], slice(start, start + samples.shape[1]))
            data[(slice(None), *place)] += samples
            averages[place] += 1
        if averages.max() > 1:
            data /= np.maximum(averages, 1)
        return Repeat(data, averages)

    def _place(self, axis: int, name: str, labels: np.ndarray) -> Axis:
        settings, encoding = self._settings, self._encoding
        counter = f"kspace_encode_step_{axis}"
        if not np.ptp(labels):
            if encoding.varies(counter) and settings.slice_counter == "auto":
                self._report(f"The header announces several {name}s, but the lines have only one.")
            return Axis(1, int(labels[0]))
        size = (settings.matrix or encoding.matrix)[axis]
        if size == 1 and settings.slice_counter == "partitions":
            size = 0
        centre = settings.center[axis] if settings.center else None
        limit = encoding.limits.get(counter)
        return place_axis(name, labels, self._readouts.energies, size, limit, centre, self._report)

    def _field_of_view(self, stated: Vector) -> Vector:
        _, depth, height, full_width = self._shape
        width = cropped_size(full_width, self._readouts.oversampling)
        if width != full_width:
            self._report(f"Removed readout oversampling: {full_width} to {width} samples (input.readout_oversampling).")
        length, breadth, thickness = stated
        if depth == 1:  # some headers describe the whole stack of slices
            thickness /= max(self._encoding.matrix[2], 1)
        return field_of_view((length, breadth, thickness), (width, height, depth), self._settings, self._report)

    def _noise_scan(self, dwell: float, before: int | None) -> NoiseScan | None:
        count = len(self._noise) if before is None else int(np.searchsorted(self._noise.arrival, before))
        if count < len(self._noise):
            self._report("A slice that was already complete does not use the noise scans that came after it.")
        if (count, dwell) not in self._noise_scans:
            noise = self._noise.select(np.arange(count)[-NOISE_LINES:])
            self._noise_scans[count, dwell] = measure_noise(noise, dwell, self._readouts, self._report)
        return self._noise_scans[count, dwell]
