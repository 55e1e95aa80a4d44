"""Values to bytes, as `Decoder` gives them. What is None or left out becomes absent, zero or empty."""

import math
from typing import Any

import numpy as np

from .kinds import Array, Case, Enumeration, Map, Number, Record, Text, Type, Union, Vector

MAX_FILLERS = 65_536  # values that are left out. The schema is the peer's, and may ask for any number of them


def encode(kind: Type, value: Any) -> bytes:
    """Raises ValueError, TypeError or OverflowError for a value that its type cannot hold."""
    return _Encoder().value(kind, value)


def varint(number: int) -> bytes:
    encoded = bytearray()
    while number >= 0x80:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


class _Encoder:
    def __init__(self) -> None:
        self._fillers_left = MAX_FILLERS

    def value(self, kind: Type, value: Any) -> bytes:
        self._fill(value is None)
        match kind:
            case Number():
                return _numbers(kind, np.array(0 if value is None else value, kind.dtype).reshape(()))
            case Enumeration():
                return self.value(kind.base, _number_of(kind, value) if isinstance(value, str) else value)
            case Text():
                text = str.encode(value or "")
                return varint(len(text)) + text
            case Record():
                given = dict(value or {})
                return b"".join(self.value(field, given.get(name)) for name, field in kind.fields.items())
            case Union():
                return self._case(kind, value)
            case Vector():
                return self._vector(kind, value)
            case Map():
                entries = dict(value or {}).items()
                pairs = (self.value(kind.keys, key) + self.value(kind.values, item) for key, item in entries)
                return varint(len(entries)) + b"".join(pairs)
            case Array():
                return self._array(kind, value)

    def _case(self, kind: Union, value: Any) -> bytes:
        tag, content = value if isinstance(value, Case) else (None, value)
        for index, (own_tag, case) in enumerate(kind.cases):
            if own_tag == tag and (case is None) == (value is None):
                return bytes([index]) + (b"" if case is None else self.value(case, content))
        raise ValueError(f"there is no case {tag}")

    def _vector(self, kind: Vector, value: Any) -> bytes:
        if value is None:
            return b"".join(self.value(kind.items, None) for _ in range(kind.length)) if kind.length else varint(0)
        if kind.length not in (None, len(value)):
            raise ValueError(f"a vector must have {kind.length} items")
        return (b"" if kind.length else varint(len(value))) + b"".join(self.value(kind.items, item) for item in value)

    def _array(self, kind: Array, value: Any) -> bytes:
        dtype = kind.items.dtype if isinstance(kind.items, Number) else np.dtype(object)
        if value is None:
            shape = [size or 0 for size in kind.sizes or [None]]
            self._fill(math.prod(shape))
            value = np.full(shape, None if dtype.hasobject else 0)
        array = np.asarray(value, dtype)
        pairs = list(zip(kind.sizes or [None] * array.ndim, array.shape, strict=True))
        if any(fixed not in (None, size) for fixed, size in pairs):
            raise ValueError(f"an array cannot have the shape {array.shape}")
        stated = [array.ndim] * (kind.sizes is None) + [size for fixed, size in pairs if fixed is None]
        if isinstance(kind.items, Number):
            return b"".join([*map(varint, stated), _numbers(kind.items, array)])
        return b"".join([*map(varint, stated), *(self.value(kind.items, item) for item in array.flat)])

    def _fill(self, count: int) -> None:
        self._fillers_left -= count
        if self._fillers_left < 0:
            raise ValueError("too many values are missing")


def _numbers(kind: Number, array: np.ndarray) -> bytes:
    if not kind.is_varint:
        return array.tobytes()
    numbers = array.ravel().tolist()
    return b"".join(map(varint, numbers if kind.dtype.kind == "u" else (n << 1 ^ n >> 63 for n in numbers)))


def _number_of(kind: Enumeration, symbol: str) -> int:
    return list(kind.symbols)[list(kind.symbols.values()).index(symbol)]
