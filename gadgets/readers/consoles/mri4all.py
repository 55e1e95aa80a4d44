"""The tables that MRI4ALL saves beside `raw.npy`, whose lines are in the order of their acquisition."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....config.errors import InputError
from ...messages.limits import MAX_LINES
from ...sorting.lines import Report
from ..arrays.layout import ArrayLayout
from ..arrays.stored_array import StoredArray
from ..arrays.variables import Variable

SAMPLES_FILE, ORDER_FILE, PHASE_FILE = "raw.npy", "pe_order.npy", "adc_phase.npy"


@dataclass(frozen=True)
class LineTable:
    steps: np.ndarray  # (line, 2): phase and partition, counted downwards from the centre
    degrees: np.ndarray  # (line,): what RF spoiling has turned each line back by

    def likely_matrix(self, samples: int) -> str | None:
        length, rest = divmod(samples, len(self.steps))
        return None if rest else ",".join(map(str, [length, *np.ptp(self.steps, axis=0) + 1]))

    def sort(self, variable: Variable, matrix: tuple[int, int, int], report: Report) -> StoredArray:
        count, sizes = len(self.steps), np.array(matrix[1:])
        ArrayLayout("xyz", matrix)  # refuses absurd sizes
        if np.prod(variable.shape) != count * matrix[0] or (np.ptp(self.steps, axis=0) >= sizes).any():
            raise InputError(f"input.matrix does not fit the array and the {count} lines of {ORDER_FILE}")
        rows, planes = ((sizes // 2 - self.steps) % sizes).T
        visits, seen = np.zeros(count, int), np.zeros(matrix[1:], int)
        for line, place in enumerate(zip(rows, planes, strict=True)):
            visits[line] = seen[place]
            seen[place] += 1
        layout = ArrayLayout("azyx", (int(seen.max()), *matrix[::-1]))
        values = np.zeros(layout.shape, np.complex64)
        turns = np.exp(1j * np.deg2rad(self.degrees))[:, None]
        values[visits, planes, rows] = variable.load().reshape(count, -1) * turns
        spoiling = f", and undid the phases of {PHASE_FILE}" if self.degrees.any() else ""
        report(f"Sorted MRI4ALL's lines by {ORDER_FILE}{spoiling}.")
        return StoredArray(values, layout, is_console=True)


def line_table_beside(path: Path) -> LineTable | None:
    if not path.with_name(ORDER_FILE).is_file():
        return None
    steps = _numbers(path.with_name(ORDER_FILE))
    if steps.ndim != 2 or steps.shape[1] != 2 or (steps % 1).any():
        raise InputError(f"{ORDER_FILE} does not hold a phase step and a partition step for each line")
    phases = path.with_name(PHASE_FILE)
    degrees = _numbers(phases).ravel() if phases.is_file() else np.zeros(len(steps))
    if len(degrees) < len(steps):
        raise InputError(f"{PHASE_FILE} has {len(degrees)} phases for the {len(steps)} lines of {ORDER_FILE}")
    return LineTable(steps.astype(int), degrees[: len(steps)])


def _numbers(path: Path) -> np.ndarray:
    try:
        values = np.load(path, allow_pickle=False) if path.stat().st_size <= 32 * MAX_LINES else None
    except (ValueError, EOFError, MemoryError):
        values = None
    is_table = isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.size
    if values is None or not is_table or not (abs(values.astype(float)) < 2**31).all():
        raise InputError(f"{path.name} is damaged, or no table of numbers")
    return values.astype(float)
