"""The schema at the start of a stream, as a tree of types. It is untrusted, and so its size and depth are bounded.

Every type takes at least one byte of the stream, so no schema can make values out of nothing.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....config.errors import InputError
from .kinds import Array, Enumeration, Map, Number, Record, Text, Type, Union, Vector

MAX_SCHEMA_BYTES = 1 << 20
MAX_DEPTH = 48  # of types within types, with each use of a name
MAX_PARTS = 20_000  # with each name written out wherever it is used. Real schemas have about 2000
MAX_NAME_LENGTH = 128
MAX_RANK = 16
MAX_CASES = 256  # one byte holds the index

_DTYPES = {
    **{name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")},
    **{name: name for name in ("bool", "float32", "float64")},
    **{"size": "uint64", "complexfloat32": "complex64", "complexfloat64": "complex128"},
    **dict.fromkeys(("date", "time", "datetime"), "int64"),  # days since 1970, or nanoseconds
}
_PRIMITIVES: dict[str, Type] = {name: Number(np.dtype(dtype).newbyteorder("<")) for name, dtype in _DTYPES.items()}
_PRIMITIVES["string"] = Text()


@dataclass(frozen=True)
class Schema:
    header: Type
    item: Union  # of the stream that follows the header


def parse_schema(text: bytes) -> Schema:
    try:
        document = json.loads(text)
        steps = document["protocol"]["sequence"]
        if [step["name"] for step in steps] != ["header", "data"]:
            raise InputError("it does not describe a header and data")
        resolver = _Resolver(document["types"])
        header = resolver.resolve(steps[0]["type"], {}, 0)
        item = resolver.resolve(steps[1]["type"]["stream"]["items"], {}, 0)
        if not isinstance(item, Union) or any(tag is None for tag, _ in item.cases):
            raise InputError("its data are not of several named kinds")
    except InputError as error:
        raise InputError(f"the MRD 2 schema cannot be used: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):  # JSON of any other form
        raise InputError("the MRD 2 schema is damaged") from None
    return Schema(header, item)


class _Resolver:
    def __init__(self, definitions: list[dict[str, Any]]) -> None:
        self._definitions: dict[str, dict[str, Any]] = {}
        self._parts = 0
        for definition in definitions:  # real schemas repeat some
            if self._definitions.setdefault(definition["name"], definition) != definition:
                raise InputError(f"it defines {definition['name']!r:.80} in two ways")

    def resolve(self, node: Any, bound: Mapping[str, Type], depth: int) -> Type:
        """`bound` has the arguments of the generic type that `node` is a part of."""
        self._count(1)
        if depth > MAX_DEPTH:
            raise InputError(f"its types are nested more than {MAX_DEPTH} deep, or contain themselves")

        def part(child: Any) -> Type:
            return self.resolve(child, bound, depth + 1)

        match node:
            case str() if node in bound:
                return self._used_again(bound[node], depth)
            case str():
                return _PRIMITIVES.get(node) or self._named(node, [], depth)
            case {"name": str(name), "typeArguments": list(arguments)}:
                return self._named(name, list(map(part, arguments)), depth)
            case [None, only] if not (isinstance(only, dict) and "tag" in only):
                return Union(((None, None), (None, part(only))))
            case list() if 0 < len(node) <= MAX_CASES:
                self._count(len(node))
                return Union(
                    tuple((_short(one["tag"]).lower(), part(one["type"])) if one else (None, None) for one in node)
                )
            case {"vector": vector}:
                return Vector(part(vector["items"]), _fixed_size(vector))
            case {"array": array}:
                return Array(part(array["items"]), _sizes(array.get("dimensions")))
            case {"map": entries} if isinstance(keys := part(entries["keys"]), Number | Text | Enumeration):
                return Map(keys, part(entries["values"]))
        raise InputError("it has a kind of type that MRD does not use")

    def _named(self, name: str, arguments: list[Type], depth: int) -> Type:
        definition = self._definitions.get(_short(name).rpartition(".")[2])
        if definition is None:
            raise InputError(f"it does not define {name!r}")
        bound = dict(zip(definition.get("typeParameters", ()), arguments, strict=True))
        if "fields" in definition:
            fields = {
                _short(one["name"]).lower(): self.resolve(one["type"], bound, depth + 1) for one in definition["fields"]
            }
            if not 0 < len(fields) == len(definition["fields"]):
                raise InputError(f"{name!r} has no fields, or two of one name")
            return Record(fields)
        if "values" in definition:
            base = self.resolve(definition.get("base", "int32"), {}, depth + 1)
            if not isinstance(base, Number) or base.dtype.kind not in "iu":
                raise InputError(f"the values of {name!r} are not integers")
            self._count(len(definition["values"]))
            return Enumeration(base, {one["value"]: _short(one["symbol"]).lower() for one in definition["values"]})
        return self.resolve(definition["type"], bound, depth + 1)

    def _used_again(self, kind: Type, depth: int) -> Type:
        """An argument counts anew wherever it is used, or generics could nest and multiply it without bound."""
        self._count(1)
        if depth > MAX_DEPTH:
            raise InputError(f"its types are nested more than {MAX_DEPTH} deep")
        for child in _children(kind):
            self._used_again(child, depth + 1)
        return kind

    def _count(self, parts: int) -> None:
        self._parts += parts
        if self._parts > MAX_PARTS:
            raise InputError(f"it has more than {MAX_PARTS} parts")


def _children(kind: Type) -> list[Type]:
    match kind:
        case Record():
            return list(kind.fields.values())
        case Union():
            return [case for _, case in kind.cases if case]
        case Vector() | Array():
            return [kind.items]
        case Map():
            return [kind.keys, kind.values]
    return []


def _short(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"it has a name of more than {MAX_NAME_LENGTH} characters")
    return name


def _fixed_size(node: Mapping[str, Any]) -> int | None:
    size = node.get("length")
    if size is not None and not (type(size) is int and 0 < size < 2**32):
        raise InputError("it has a fixed length that is out of range")
    return size


def _sizes(dimensions: Any) -> tuple[int | None, ...] | None:
    """`dimensions` is absent, a rank, or a list."""
    if dimensions is None:
        return None
    is_rank = isinstance(dimensions, int)
    if not 0 < (dimensions if is_rank else len(dimensions)) <= MAX_RANK:
        raise InputError(f"it has an array without 1 to {MAX_RANK} dimensions")
    return (None,) * dimensions if is_rank else tuple(map(_fixed_size, dimensions))
