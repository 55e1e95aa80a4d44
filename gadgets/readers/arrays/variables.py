"""Find the k-space among the arrays of a file, also where its real and imaginary parts are stored apart."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages.limits import MAX_SCAN_SAMPLES, check_limit
from ...sorting.lines import Report
from .layout import without_ones
from .stored_array import NoScan

KSPACE_NAMES = ("k", "ksp", "kspace", "kdata", "raw", "rawdata")
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Variable:
    """An array that is not loaded yet."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or _part_fields(self.dtype) is not None

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    def load(self) -> np.ndarray:
        values, fields = self.read(), _part_fields(self.dtype)
        return from_parts(values[fields[0]], values[fields[1]]) if fields else values


def in_memory(name: str, array: np.ndarray) -> Variable:
    return Variable(name, array.shape, array.dtype, lambda: array)


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, np.complex64)
    with np.errstate(over="ignore"):  # what overflows is then refused as infinite
        values.real, values.imag = real, imaginary
    return values


def is_matrix(shape: tuple[int, ...]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def has_kspace_name(name: str) -> bool:
    """Also `scan.k_space` and, for a pair of parts, `k_re+k_im`."""
    word = re.split(r"[./]", name.partition("+")[0])[-1].replace("_", "").lower()
    return (re.sub("real|re", "", word, count=1) if "+" in name else word) in KSPACE_NAMES


def choose_variables(found: list[Variable], settings: InputSettings, report: Report, kind: str) -> list[Variable]:
    """One variable, or with `input.join` all those that make up the scan. `kind` names the format in a refusal."""
    matrices = [variable for variable in found if is_matrix(variable.shape)]
    reals = [variable for variable in matrices if variable.is_real]
    whole, pairs = [variable for variable in matrices if variable.is_complex], list(_pairs(reals))
    stacked = [variable for variable in reals if part_axis(variable.shape, settings.axes) is not None]
    ranks = [reals] if settings.join == "parts" else [whole, pairs, stacked]
    if settings.key:
        chosen = _by_key([variable for rank in ranks for variable in rank], settings)
    elif any(ranks):
        chosen = _likeliest(ranks, settings, kind)
    else:
        raise NoScan(f"the {kind} holds no complex array with two or more axes, so no k-space{_parts_advice(reals)}")
    if len(chosen) > 1:
        check_limit("the number of samples in the scan", sum(math.prod(one.shape) for one in chosen), MAX_SCAN_SAMPLES)
    for variable in chosen:
        if variable in pairs:
            report("Took '{}' and '{}' as the real and the imaginary part.".format(*variable.name.split("+", 1)))
    return chosen


def _likeliest(ranks: list[list[Variable]], settings: InputSettings, kind: str) -> list[Variable]:
    """A name such as `kspace` counts first, and then the rank. A real array is the last resort, whatever its name."""
    best = next(filter(None, ranks))
    if settings.join and len(alike := _of_commonest_shape(best)) > 1:
        return alike
    named = ([variable for variable in rank if has_kspace_name(variable.name)] for rank in (*ranks[:2], best))
    chosen = next(filter(None, named), best)
    if len(chosen) > 1:
        raise InputError(f"the {kind} holds several complex arrays ({_listing(chosen)}); {_advice(chosen)}")
    return chosen


def part_axis(shape: tuple[int, ...], axes: str | None) -> int | None:
    """Which of a real array's axes holds the two parts. Axes of length 1 are not counted."""
    sizes = without_ones(shape)
    if axes and "p" in axes:
        if len(axes) == len(shape):
            axes = "".join(letter for letter, size in zip(axes, shape, strict=True) if size != 1 or letter == "p")
        return axes.index("p") if len(axes) == len(sizes) and sizes[axes.index("p")] == 2 else None
    if len(sizes) < 3 or 2 not in sizes or (axes and len(axes) == len(shape)):
        return None
    return len(sizes) - 1 if sizes[-1] == 2 else sizes.index(2)


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pair = next((pair for pair in PART_NAMES if set(pair) == set(names)), None)
    return (names[pair[0]], names[pair[1]]) if pair and len(dtype.names or ()) == 2 else None


def _pairs(reals: list[Variable]) -> Iterator[Variable]:
    """Variables whose names differ in a word such as `re` and `im`, as one complex variable called `re+im`."""
    by_name = {variable.name.lower(): variable for variable in reals}
    for name, real in by_name.items():
        for other in _imaginary_names(name):
            if other in by_name and by_name[other].shape == real.shape:
                yield _paired(real, by_name[other])
                break


def _imaginary_names(name: str) -> Iterator[str]:
    for first, second in PART_NAMES:
        # One letter must be a word of its own, or `air` and `aii` would be a pair.
        for match in re.finditer(first if len(first) > 1 else rf"(?<![a-z]){first}(?![a-z])", name):
            yield name[: match.start()] + second + name[match.end() :]


def _paired(real: Variable, imaginary: Variable) -> Variable:
    name = f"{real.name}+{imaginary.name}"
    return Variable(name, real.shape, np.dtype(np.complex64), lambda: from_parts(real.load(), imaginary.load()))


def _by_key(usable: list[Variable], settings: InputSettings) -> list[Variable]:
    """The key is one name, or a list of names and patterns in the order of joining."""
    key = (settings.key or "").strip("/")
    if exact := [variable for variable in usable if key in (variable.name, variable.name.partition("+")[0])]:
        return exact[:1]
    chosen = []
    for pattern in key.split(","):
        matches = [variable for variable in usable if fnmatchcase(variable.name, pattern.strip(" /"))]
        if not matches:
            what = "real" if settings.join == "parts" else "complex"
            raise InputError(f"input.key '{pattern}' is not a {what} array of the file (it has: {_listing(usable)})")
        chosen += [variable for variable in matches if variable not in chosen]
    if len(chosen) > 1 and not settings.join:
        raise InputError(f"input.key names several arrays ({_listing(chosen)}); {_advice(chosen)}")
    return chosen


def _of_commonest_shape(variables: list[Variable]) -> list[Variable]:
    groups: dict[tuple[int, ...], list[Variable]] = {}
    for variable in variables:
        groups.setdefault(variable.shape, []).append(variable)
    return max(groups.values(), key=len)


def _listing(variables: list[Variable]) -> str:
    return ", ".join(variable.name for variable in variables) or "none"


def _advice(candidates: list[Variable]) -> str:
    alike = len(_of_commonest_shape(candidates)) > 1
    joining = ", or read those of one shape as one scan with --join channels or --join averages" if alike else ""
    return f"choose one with input.key{joining}"


def _parts_advice(reals: list[Variable]) -> str:
    if len(reals) < 2 or len(alike := _of_commonest_shape(reals)) != 2:
        return ""
    first, second = (variable.name for variable in alike)
    return f"; if these are its real and imaginary part, add --join parts --set input.key={first},{second}"
