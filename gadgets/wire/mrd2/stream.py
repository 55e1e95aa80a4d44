"""An MRD 2 stream: its start, its header and its items, and the reply that answers it with an image."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....config.errors import InputError
from ..framing import Cursor, CutOff, Readable
from .decoding import Decoder
from .encoding import encode, varint
from .kinds import Case, Record
from .schema import MAX_SCHEMA_BYTES, Schema, parse_schema

MAGIC = b"yardl"
STARTS = (MAGIC, b'{"' + MAGIC)  # of the binary form and the JSON form
MAX_BANNER_BYTES = 1 << 16

_VERSION = 1
_IMAGE = "imagefloat"


class NotMrd2(InputError):
    """The bytes are of another format."""


@dataclass(frozen=True)
class Mrd2Stream:
    schema: Schema
    header: Mapping[str, Any]  # empty if the stream has none
    opening: bytes  # from the magic word to the end of the header
    items: Iterator[Case]  # lazy, and read once. Raises `CutOff` after the last whole item of a stream that ends early


def open_stream(source: Readable, report: Callable[[str], None]) -> Mrd2Stream:
    """Read up to the end of the header. Whatever follows the stream's own end is never read."""
    if banner := _skip_to_magic(source):
        report(f"Skipped {banner} bytes before the MRD 2 stream, such as a container prints at its start.")
    recorder = _Recorder(source)
    try:
        if (version := Cursor(recorder).number("i")) != _VERSION:
            raise InputError(f"the MRD 2 stream has version {version} of its encoding, and only {_VERSION} is known")
        text = Decoder(recorder).string(MAX_SCHEMA_BYTES)
    except CutOff:
        raise CutOff("the MRD 2 stream ends inside its schema") from None
    schema = parse_schema(text)
    try:
        header = Decoder(recorder).value(schema.header)
    except CutOff:
        raise CutOff("the MRD 2 stream ends before its header is complete, and holds no data") from None
    if not isinstance(header, dict | None):
        raise InputError("the MRD 2 schema cannot be used: its header has no fields")
    return Mrd2Stream(schema, header or {}, MAGIC + recorder.taken, _items(source, schema))


def image_reply(request: Mrd2Stream, magnitude: np.ndarray, **head: Any) -> bytes:
    """A stream in the request's schema and with its header, whose one item is this image (channel, z, y, x).

    `head` has further fields of the image's header, by their names in lower case.
    """
    kind = dict(request.schema.item.cases).get(_IMAGE)
    if not isinstance(kind, Record) or "data" not in kind.fields:
        raise InputError("the MRD 2 schema has no ImageFloat to reply with")
    head = {"imagetype": "magnitude", **head}
    image = {**head, "head": head, "data": magnitude}  # schema 2.0 has the header's fields at the top level
    try:
        return request.opening + varint(1) + encode(request.schema.item, Case(_IMAGE, image)) + varint(0)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the MRD 2 schema's ImageFloat cannot hold the reply: {error}") from None


def _skip_to_magic(source: Readable) -> int:
    """How many bytes came before it."""
    seen = bytearray()
    while not seen.endswith(MAGIC):
        if not (byte := source.read(1)) or len(seen) >= MAX_BANNER_BYTES + len(MAGIC):
            raise NotMrd2("this is not an MRD 2 stream")
        seen += byte
    if seen.endswith(STARTS[1]):
        raise InputError("it is MRD 2 in its JSON form; only the binary form is read")
    return len(seen) - len(MAGIC)


def _items(source: Readable, schema: Schema) -> Iterator[Case]:
    while count := Decoder(source).varint():
        for _ in range(count):
            yield Decoder(source).value(schema.item)


class _Recorder:
    def __init__(self, source: Readable) -> None:
        self.taken = bytearray()
        self._source = source

    def read(self, size: int, /) -> bytes:
        chunk = self._source.read(size)
        self.taken += chunk
        return chunk
