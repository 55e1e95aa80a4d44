"""Bytes to values. Memory grows only with what has really arrived, and nothing beyond a value is read."""

import math
from typing import Any

import numpy as np

from ....config.errors import InputError
from ..framing import MAX_MESSAGE_BYTES, MAX_TEXT_BYTES, Cursor, CutOff, Readable
from .kinds import Array, Case, Enumerated, Enumeration, Map, Number, Record, Text, Type, Union, Vector
from .schema import MAX_RANK

# In the header or in one item. An array of numbers counts as one, and an acquisition has some dozens.
MAX_VALUES = 2_000_000

_CUT_OFF = "the MRD 2 stream ends early"


class Decoder:
    """For the header or for one item, to each of which the limits apply."""

    def __init__(self, stream: Readable) -> None:
        self._stream = stream
        self._bytes_left, self._values_left = MAX_MESSAGE_BYTES, MAX_VALUES

    def value(self, kind: Type) -> Any:
        """A record is a dict, a vector a list, an array a numpy array, and a null case None."""
        self._values_left -= 1
        if self._values_left < 0:
            raise _damaged(f"an item has more than {MAX_VALUES} values")
        match kind:
            case Union():
                return self._case(kind)
            case Number():
                return self._integer(kind) if kind.is_varint else self._numbers(kind, 1).item()
            case Record():
                return {name: self.value(field) for name, field in kind.fields.items()}
            case Array():
                return self._array(kind)
            case Vector():
                return [self.value(kind.items) for _ in range(kind.length or self.varint())]
            case Text():
                return self.string(MAX_TEXT_BYTES).decode(errors="replace")
            case Map():
                return {self.value(kind.keys): self.value(kind.values) for _ in range(self.varint())}
            case Enumeration():
                number = Enumerated(self.value(kind.base))
                number.symbol = kind.symbols.get(number)
                return number

    def varint(self) -> int:
        number = 0
        for shift in range(0, 64, 7):
            byte = self._byte()
            number |= (byte & 0x7F) << shift
            if byte < 0x80 and number < 2**64:
                return number
        raise _damaged("an integer has more than 64 bits")

    def string(self, limit: int) -> bytes:
        if (size := self.varint()) > limit:
            raise _damaged(f"a text is larger than the limit of {limit} bytes")
        return bytes(self._bytes(size))

    def _case(self, kind: Union) -> Any:
        if (index := self._byte()) >= len(kind.cases):
            raise _damaged(f"a value has case {index}, and its type has only {len(kind.cases)}")
        tag, case = kind.cases[index]
        value = None if case is None else self.value(case)
        return value if tag is None else Case(tag, value)

    def _integer(self, kind: Number) -> int:
        number = self.varint()
        if number >> 8 * kind.dtype.itemsize:
            raise _damaged(f"an integer does not fit its type {kind.dtype.name}")
        return number if kind.dtype.kind == "u" else (number >> 1) ^ -(number & 1)

    def _array(self, kind: Array) -> np.ndarray:
        sizes = kind.sizes
        if sizes is None:
            if (rank := self.varint()) > MAX_RANK:
                raise _damaged(f"an array claims {rank} dimensions")
            sizes = (None,) * rank
        shape = [size or self.varint() for size in sizes]
        if math.prod(filter(None, shape)) > MAX_MESSAGE_BYTES:
            raise _damaged(f"an array claims the shape {tuple(shape)}")
        count = math.prod(shape)
        if isinstance(kind.items, Number):
            return self._numbers(kind.items, count).reshape(shape)
        return np.fromiter((self.value(kind.items) for _ in range(count)), object).reshape(shape)

    def _numbers(self, kind: Number, count: int) -> np.ndarray:
        self._spend(count * kind.dtype.itemsize)
        if kind.is_varint:
            return np.fromiter((self._integer(kind) for _ in range(count)), kind.dtype)
        return np.frombuffer(self._read(count * kind.dtype.itemsize), kind.dtype)

    def _byte(self) -> int:
        if not (byte := self._stream.read(1)):
            raise CutOff(_CUT_OFF)
        return byte[0]

    def _bytes(self, size: int) -> bytearray:
        self._spend(size)
        return self._read(size)

    def _read(self, size: int) -> bytearray:
        cursor = Cursor(self._stream)
        try:
            cursor.skip(size)
        except CutOff:
            raise CutOff(_CUT_OFF) from None
        return cursor.taken

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise _damaged(f"an item is larger than the limit of {MAX_MESSAGE_BYTES} bytes")


def _damaged(cause: str) -> InputError:
    return InputError(f"the MRD 2 stream is damaged: {cause}")
