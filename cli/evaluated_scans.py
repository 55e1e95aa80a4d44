"""The raw files that `evaluate` is given, prepared as for `recon`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config.cleaning_settings import chosen_steps
from ..config.errors import InputError
from ..config.settings import Settings
from ..config.validation import naming
from ..gadgets.chain import Report, prepare
from ..gadgets.cleaning.stage import without_mended
from ..gadgets.messages import KSpace, RawScan
from ..gadgets.readers.folders import scans_in
from ..gadgets.readers.reading import read_scan
from ..gadgets.sorting.sorter import sort_scan
from ..training.evaluation.in_vivo import Scan
from ..training.evaluation.slabs import Slab, measured_slab
from .terminal import say

Repeat = list[KSpace]  # its slices or slabs


def read_single_coil(name: str, path: Path, settings: Settings) -> Scan:
    """Of a scan with several contrasts, phases or sets, the first."""
    return _prepared(name, path, _read(name, path, settings), settings)


def read_repeats(name: str, path: Path, settings: Settings) -> Scan:
    scan = read_single_coil(name, path, settings)
    if len(scan.kspace) < 2:
        raise InputError(f"{path} holds one repetition, and the gain needs two")
    if np.array_equal(scan.kspace[0], scan.kspace[1]):
        raise InputError(f"the first two repetitions of {path} are copies, and the gain needs independent noise")
    return scan


def read_series(name: str, folder: Path, settings: Settings) -> Slab:
    """The folder holds repeats of one 3D scan, as raw files or as a console's folders."""
    with naming(folder):
        paths = scans_in(folder, are_joined=True) if folder.is_dir() else [folder]
    raw = [repeat for path in paths for repeat in _read(name, path, settings)]
    if len({(len(repeat), repeat[0].data.shape) for repeat in raw}) > 1:
        raise InputError(f"the scans in {folder} differ in size; if some do not state their axes, set input.axes")
    if len(raw[0]) > 1 or raw[0][0].data.shape[1] == 1:
        raise InputError(f"the scans in {folder} are not single 3D slabs; if they are, set input.axes")
    if len({slab.data.tobytes() for (slab,) in raw}) < max(len(raw), 3):
        raise InputError(f"a series needs three or more repeats, none a copy of another, and {folder} has not")
    return measured_slab(name, _prepared(name, folder, raw, settings).kspace[:, 0])


def _reporter(name: str) -> Report:
    return lambda sentence: say(f"{name}: {sentence}")


def _read(name: str, path: Path, settings: Settings) -> list[Repeat]:
    """Sorted, but not yet cleaned."""
    report = _reporter(name)
    with naming(path):
        scan = read_scan(path, settings.input, report)
        slabs = list(sort_scan(scan, settings.input, without_mended(report, settings)))
        kinds = [(slab.counters.set, slab.counters.contrast, slab.counters.phase) for slab in slabs]
        if len(set(kinds)) > 1:
            report("Took the first of several contrasts, phases or sets.")
        first = min(kinds)
        places = {
            (slab.counters.repetition, slab.counters.slice): slab
            for slab, kind in zip(slabs, kinds, strict=True)
            if kind == first
        }
        repetitions, slices = (sorted(set(counter)) for counter in zip(*places, strict=True))
        if len(places) < len(repetitions) * len(slices) or len({slab.data.shape for slab in places.values()}) > 1:
            raise InputError("its slices or repetitions differ in size or number")
    return [[places[repetition, number] for number in slices] for repetition in repetitions]


def _prepared(name: str, path: Path, repeats: Sequence[Repeat], settings: Settings) -> Scan:
    with naming(path):
        slabs, notes = _through_chain(repeats, settings)
        if not _are_centred_alike(slabs, len(repeats[0])):
            steps = tuple(chosen_steps(settings.clean) - {"centre"})
            slabs, notes = _through_chain(repeats, settings.model_copy(update={"clean": steps}))
            notes.append("warning: The repeats disagree on the centre of k-space, so none was moved (input.center).")
        for sentence in notes:
            _reporter(name)(sentence)
        if (coils := max(len(slab.data) for slab in slabs)) > 1:  # only now, since cleaning takes the sensors out
            raise InputError(f"it has {coils} coils, and evaluate takes scans of one")
    kspace = np.array([slab.data[0] for slab in slabs])
    rows, columns = kspace.shape[-2:]
    width, height, _ = slabs[0].geometry.field_of_view
    return Scan(name, kspace.reshape(len(repeats), -1, *kspace.shape[1:]), (height / rows) / (width / columns))


def _through_chain(repeats: Sequence[Repeat], settings: Settings) -> tuple[list[KSpace], list[str]]:
    """As the repetitions of one scan, even if they come from several files, so that they share a matrix."""
    slabs = [
        replace(slab, counters=replace(slab.counters, repetition=number))
        for number, repeat in enumerate(repeats)
        for slab in repeat
    ]
    notes: list[str] = []
    # Each method checks the memory for its own solver.
    settings = settings.model_copy(update={"field_map": None})  # images are scored against the distorted repeats
    return list(prepare(RawScan(b"", slabs), settings, notes.append, use="plain")), notes


def _are_centred_alike(slabs: Sequence[KSpace], per_repeat: int) -> bool:
    """The finding states the move and the matrix, so equal findings mean equal grids."""
    moves = [slab.findings.get("centre") for slab in slabs]
    return moves[per_repeat:] == moves[:-per_repeat]
