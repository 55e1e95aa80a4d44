"""MaRGE's fit of the field: a sum of terms in x, y and z, metres in and tesla out. It is parsed, and never run."""

import io
import math
import re

import numpy as np

from ..core.distortion.field_map import MAX_ORDER, FieldMap, as_axes, coefficient_cube
from .errors import InputError

FRAME = "MaRGE"
VARIABLE = "polynomial_expression"
_HZ_PER_TESLA = 42.57747892e6
_SIGNS = re.compile(r"[-+\s]*")
_TIMES = re.compile(r"\s*\*\s*")
_FACTOR = re.compile(
    r"(?P<open>\(\s*)?"
    r"(?:(?P<number>[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)|(?P<axis>[xyz])(?:\s*\*\*\s*(?P<power>\d{1,3}))?)"
    r"(?(open)\s*\))\s*",
    re.ASCII,
)


def parse_polynomial(text: str) -> np.ndarray:
    """The coefficients, indexed by the powers of x, y and z."""
    text, position, terms, coefficients = text.strip(), 0, list[list[int]](), list[float]()
    while position < len(text) or not terms:
        signs = _SIGNS.match(text, position)
        if signs is None or (terms and not signs[0]):
            raise _no_polynomial(text, position)
        coefficient, powers, position = (-1.0) ** signs[0].count("-"), [0, 0, 0], signs.end()
        while True:
            if not (factor := _FACTOR.match(text, position)):
                raise _no_polynomial(text, position)
            if factor["axis"]:
                powers["xyz".index(factor["axis"])] += int(factor["power"] or 1)
            else:
                coefficient *= float(factor["number"])
            times = _TIMES.match(text, factor.end())
            position = (times or factor).end()
            if not times:
                break
        if sum(powers) > MAX_ORDER or not math.isfinite(coefficient):
            raise InputError(f"term {len(terms) + 1} of the polynomial is infinite, or of an order above {MAX_ORDER}")
        terms.append(powers)
        coefficients.append(coefficient)
    return coefficient_cube(np.array(terms), np.array(coefficients))


def marge_field(text: str) -> FieldMap:
    """MaRGE evaluates its polynomial at minus the place that its scans state."""
    cube = parse_polynomial(text)
    if cube.shape[2] == 1:
        raise InputError("the polynomial has no z, so MaRGE fitted it to one slice, with another sign; map a volume")
    return FieldMap(_HZ_PER_TESLA * cube, np.zeros(3), np.full(3, 1000.0), axes=as_axes(-np.eye(3)), frame=FRAME)


def polynomial_in_mat(content: bytes) -> str:
    """From the file that MaRGE's SPDS sequence saves."""
    from scipy.io import loadmat

    try:
        value = loadmat(io.BytesIO(content), variable_names=[VARIABLE]).get(VARIABLE)
    except Exception:  # scipy raises all kinds
        raise InputError("is a damaged MATLAB file, or one of version 7.3") from None
    if not (isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1):
        raise InputError(f"holds no {VARIABLE}, so it is not the result of MaRGE's SPDS sequence")
    return str(value.item())


def _no_polynomial(text: str, position: int) -> InputError:
    place = f"at {text[position : position + 20]!r}" if position < len(text) else "at its end"
    return InputError(f"is no field map, nor a sum of terms such as 2e-3*(x**2)*z as MaRGE writes it: it fails {place}")
