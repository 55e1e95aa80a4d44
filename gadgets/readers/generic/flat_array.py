"""K-space with all its samples in one row, as MaRCoS hands them over. `input.matrix` says where the lines end."""

import math
from pathlib import Path

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...sorting.lines import Report
from ..arrays.layout import ArrayLayout, without_ones
from ..arrays.stored_array import StoredArray
from ..arrays.variables import Variable
from ..consoles.mri4all import line_table_beside


def is_flat(variable: Variable) -> bool:
    return variable.is_complex and len(without_ones(variable.shape)) == 1 and all(variable.shape)


def load_flat(variable: Variable, settings: InputSettings, report: Report, path: Path | None = None) -> StoredArray:
    """`input.axes` lists the axes from the slowest to the fastest. Without it, MRI4ALL's table gives the order."""
    count, table = math.prod(variable.shape), line_table_beside(path) if path else None
    if not settings.matrix:
        matrix = (table and table.likely_matrix(count)) or "READOUT,PHASE,PARTITIONS"
        raise InputError(
            f"the array has its {count} samples in one row, which shows no spatial encoding; "
            f"if they are the lines of an image, add --set input.matrix={matrix}"
        )
    if table and not settings.axes:
        return table.sort(variable, settings.matrix, report)
    axes, sizes = settings.axes or "zyx", dict(zip("xyz", settings.matrix, strict=True))
    others = [letter for letter in axes if letter not in sizes]
    times, rest = divmod(count, math.prod(settings.matrix))
    if rest:
        matrix = " × ".join(map(str, settings.matrix))
        raise InputError(f"the row of {count} samples does not fill the input.matrix of {matrix}")
    if len(others) > 1 or (times > 1 and not others) or "p" in axes or (sizes["z"] > 1 and "z" not in axes):
        raise InputError(
            f"the row of {count} samples fills input.matrix {times} times; list its axes in input.axes from the "
            "slowest to the fastest, with one letter for what is repeated, such as azyx for averages"
        )
    layout = ArrayLayout(axes, tuple(sizes.get(letter, times) for letter in axes))
    report("The samples are in one row: cut it by input.matrix, and took the lines as sorted.")
    return StoredArray(variable.load().reshape(layout.shape), layout)
