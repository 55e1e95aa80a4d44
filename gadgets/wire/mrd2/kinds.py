"""The types that a schema can describe, and the two kinds of value for which Python has no type."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Number:
    dtype: np.dtype

    @property
    def is_varint(self) -> bool:
        return self.dtype.kind in "iu" and self.dtype.itemsize > 1


@dataclass(frozen=True)
class Text:
    pass


@dataclass(frozen=True)
class Enumeration:
    """Flags too: the schema does not tell them apart."""

    base: Number
    symbols: Mapping[int, str]


@dataclass(frozen=True)
class Record:
    fields: Mapping[str, "Type"]  # by their names in lower case, since releases differ in that


@dataclass(frozen=True)
class Union:
    """Tags are in lower case. The value of an optional's one case has no tag, and the null case has no type."""

    cases: tuple[tuple[str | None, "Type | None"], ...]


@dataclass(frozen=True)
class Vector:
    items: "Type"
    length: int | None


@dataclass(frozen=True)
class Map:
    keys: "Type"
    values: "Type"


@dataclass(frozen=True)
class Array:
    items: "Type"
    sizes: tuple[int | None, ...] | None  # None for each size that the stream gives, or if it gives the rank too


Type = Number | Text | Enumeration | Record | Union | Vector | Map | Array


class Case(NamedTuple):
    """The value of a union."""

    tag: str
    value: Any


class Enumerated(int):
    """The value of an enumeration. A combination of flags has no symbol."""

    symbol: str | None = None
