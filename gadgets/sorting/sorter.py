"""Acquisitions in, sorted k-space out. Files and live streams take the same path."""

import hashlib
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import Acquisitions, Counters, KSpace, RawScan
from ..messages.header import parse_header
from ..messages.limits import ScanSize, check_kspace
from .completion import CompleteSlice, CompletionWatch
from .encoding import read_encoding
from .geometry import SliceStacker
from .layout import Layout
from .lines import Lines, Report, check_not_compressed, counted
from .noise_scan import NOISE_LINES


def sort_scan(scan: RawScan, settings: InputSettings, report: Report) -> Iterator[KSpace]:
    """The slices or slabs of a scan. `report` gets one sentence for each repair or assumption.

    A live scan gives each slice as soon as it is certainly complete. Should more of it arrive all the same,
    the slice comes again at the end, whole. If `scan.items` is a sequence, all is there, and each slice comes once.
    """
    sorter = _Sorter(scan, settings, _once_each(report))
    is_live, is_empty = not isinstance(scan.items, Sequence), True
    for item in scan.items:
        is_empty = False
        if isinstance(item, KSpace):
            yield item
            continue
        for complete in sorter.add(item):
            if is_live:
                yield from sorter.release(complete)
    if is_empty:
        raise InputError("the scan holds no acquisitions")
    yield from sorter.flush(scan.was_cut_off())


class _Sorter:
    def __init__(self, scan: RawScan, settings: InputSettings, report: Report) -> None:
        self._header, self._extent, self._is_epi = parse_header(scan.xml), scan.field_of_view, scan.is_epi
        self._settings, self._report = settings, report
        encoding = read_encoding(self._header, settings.encoding_space or 0)
        check_kspace(1, settings.matrix or encoding.matrix)
        self._watch = CompletionWatch(encoding, settings)
        self._heads = bytearray()  # grows in amortised constant time, however small the blocks are
        self._head_type = np.dtype(np.void)
        self._samples: list[np.ndarray] = []
        self._size = ScanSize()
        self._noise_lines: list[int] = []
        self._completed_at: dict[Counters, int] = {}
        self._released: dict[Counters, bytes] = {}
        self._holding = False
        self._stack_released = SliceStacker(report)

    def add(self, block: Acquisitions) -> list[CompleteSlice]:
        first = len(self._samples)
        lines = Lines(block.heads, block.samples, first + np.arange(len(block.samples)))
        check_not_compressed(block.heads)
        self._size.add(block)
        self._head_type = block.heads.dtype
        self._heads += block.heads.tobytes()
        self._samples += block.samples
        self._noise_lines += lines.arrival[lines.flagged("noise", settings=self._settings)].tolist()
        completed = list(self._watch.add(block.heads, first))
        self._completed_at.update({complete.counters: complete.lines[-1] for complete in completed})
        return completed

    def release(self, complete: CompleteSlice) -> Iterator[KSpace]:
        layout = None if self._holding else self._layout_alone(complete)
        self._holding = layout is None  # what follows waits too, to keep the order
        if layout:
            kspace = self._stack_released(layout.build(complete.counters, layout.images[0][1]))
            self._released[complete.counters] = _fingerprint(kspace)
            yield kspace

    def _layout_alone(self, complete: CompleteSlice) -> Layout | None:
        """The layout of one slice, unless it takes the whole scan to judge. The flush reports and refuses."""
        earlier = bisect(self._noise_lines, complete.lines[-1])
        chosen = sorted(complete.lines + self._noise_lines[max(earlier - NOISE_LINES, 0) : earlier])
        try:
            layout = Layout(self._lines(np.array(chosen)), self._header, self._extent, self._settings, lambda _: None)
        except InputError:
            return None
        return None if layout.guessed else layout

    def flush(self, was_cut_off: bool) -> Iterator[KSpace]:
        if not self._samples:
            return
        lines = self._lines(np.arange(len(self._samples)))
        self._heads.clear()
        layout = Layout(lines, self._header, self._extent, self._settings, self._report)
        del lines
        layout.report_cut_off(was_cut_off)
        stack, resent = SliceStacker(self._report), 0
        for counters, members in layout.images:
            kspace = stack(layout.build(counters, members, self._completed_at.get(counters)))
            if self._is_epi:
                kspace = replace(kspace, readout=replace(kspace.readout, is_epi=True))
            if counters not in self._released:
                yield kspace
            elif self._released[counters] != _fingerprint(kspace):
                resent += 1
                yield kspace
        if resent:
            self._report(
                f"More lines came than the header or the flags announced: {counted(resent, 'slice')} went out again, "
                "and the later image is the complete one."
            )

    def _lines(self, chosen: np.ndarray) -> Lines:
        heads = np.frombuffer(self._heads, self._head_type)[chosen]
        return Lines(heads, [self._samples[index] for index in chosen], chosen)


def _fingerprint(kspace: KSpace) -> bytes:
    digest = hashlib.sha256(repr(kspace.geometry).encode())
    for array in (kspace.data, kspace.averages):
        digest.update(array.tobytes())
    return digest.digest()


def _once_each(report: Report) -> Report:
    said: set[str] = set()

    def report_once(sentence: str) -> None:
        if sentence not in said:
            said.add(sentence)
            report(sentence)

    return report_once
