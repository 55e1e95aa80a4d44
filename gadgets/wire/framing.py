"""Where each MRD message ends. A message has no overall length, so its body has to be walked field by field."""

import math
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

from ...config.errors import InputError

MAX_MESSAGE_BYTES = 1 << 30
MAX_TEXT_BYTES = 1 << 22
CONFIG_NAME_BYTES = 1024
ACQUISITION_HEADER_BYTES = 340
IMAGE_HEADER_BYTES = 198
SAMPLING_RECORD_BYTES = 56

_MAX_RANK = 16
_CHUNK_BYTES = 1 << 20
_COMPRESSION_FLAGS = 0b1111 << 52
_ELEMENT_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}


class Kind(IntEnum):
    """The message ids."""

    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    ERROR = 8
    ACQUISITION = 1008
    DICOM = 1018
    DEPENDENCY_REPLY = 1019
    IMAGE = 1022
    RECON_DATA = 1023
    IMAGE_ARRAY = 1024
    WAVEFORM = 1026
    ARRAY = 1030
    BUCKET = 1050


class CutOff(InputError):
    """The stream ended before its close message."""


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Cursor:
    """Reads the fields of one message and keeps its bytes. Memory grows only with what has really arrived."""

    def __init__(self, stream: Readable, limit: int = MAX_MESSAGE_BYTES) -> None:
        self.taken = bytearray()
        self._stream = stream
        self._limit = limit

    def skip(self, size: int) -> None:
        end = len(self.taken) + size
        if end > self._limit:
            raise InputError(f"a message is larger than the limit of {self._limit} bytes")
        while len(self.taken) < end:
            chunk = self._stream.read(min(end - len(self.taken), _CHUNK_BYTES))
            if not chunk:
                raise CutOff("the stream ends inside a message")
            self.taken += chunk

    def unpack(self, layout: str) -> tuple[int, ...]:
        start = len(self.taken)
        self.skip(struct.calcsize("<" + layout))
        return struct.unpack_from("<" + layout, self.taken, start)

    def number(self, layout: str = "Q") -> int:
        return self.unpack(layout)[0]

    def text(self, count_layout: str = "Q") -> None:
        size = self.number(count_layout)
        if size > MAX_TEXT_BYTES:
            raise InputError(f"a text is larger than the limit of {MAX_TEXT_BYTES} bytes")
        self.skip(size)

    def array(self, element_bytes: int, rank_layout: str = "Q") -> tuple[tuple[int, ...], int]:
        """Pass a rank, the dimensions and the elements. Returns the dimensions and where the elements start."""
        rank = self.number(rank_layout)
        if rank > _MAX_RANK:
            raise InputError(f"an array claims {rank} dimensions")
        shape = self.unpack(f"{rank}Q")
        start = len(self.taken)
        self.skip(element_bytes * math.prod(shape) if shape else 0)
        return shape, start


def _element_bytes(data_type: int) -> int:
    if data_type not in _ELEMENT_BYTES:
        raise InputError(f"an image or array has the unknown data type {data_type}")
    return _ELEMENT_BYTES[data_type]


def _acquisition(cursor: Cursor) -> None:
    flags, samples, channels, trajectory_dimensions = cursor.unpack("2x Q 24x H 2x H 136x H 162x")
    if flags & _COMPRESSION_FLAGS:
        raise InputError("compressed acquisitions are not supported; send them without the client's -P or -T")
    cursor.skip(samples * (4 * trajectory_dimensions + 8 * channels))


def _image(cursor: Cursor) -> None:
    data_type, *shape = cursor.unpack("2x H 12x 3H 12x H 162x")
    size = _element_bytes(data_type) * math.prod(shape)
    cursor.text()
    cursor.skip(size)


def _dicom(cursor: Cursor) -> None:
    cursor.skip(cursor.number("I"))
    for _ in ("file name", "meta attributes"):
        cursor.text()


def _waveform(cursor: Cursor) -> None:
    samples, channels = cursor.unpack("28x H H 8x")
    cursor.skip(4 * samples * channels)


def _array(cursor: Cursor) -> None:
    cursor.array(_element_bytes(cursor.number("H 2x")), "H")


def _text_after(size: int) -> Callable[[Cursor], None]:
    def walk(cursor: Cursor) -> None:
        cursor.skip(size)
        cursor.text()

    return walk


def recon_buffers(cursor: Cursor) -> list[tuple[bool, tuple[int, ...], int, tuple[int, ...], int]]:
    """Walk ReconData. Per buffer: whether it is a reference, then shape and start of its samples and of its headers."""

    def buffer(is_reference: bool) -> tuple[bool, tuple[int, ...], int, tuple[int, ...], int]:
        samples = cursor.array(8)
        for _ in ("trajectory", "density"):
            if cursor.number("B"):
                cursor.array(4)
        headers = cursor.array(ACQUISITION_HEADER_BYTES)
        cursor.skip(SAMPLING_RECORD_BYTES)
        return is_reference, *samples, *headers

    buffers = []
    for _ in range(cursor.number()):
        buffers.append(buffer(False))
        if cursor.number("B"):
            buffers.append(buffer(True))
    return buffers


def _image_array(cursor: Cursor) -> None:
    cursor.array(8)
    cursor.array(IMAGE_HEADER_BYTES)
    for _ in range(cursor.number()):
        cursor.text()
    if cursor.number("B"):
        for _ in range(cursor.number()):
            _waveform(cursor)
    if cursor.number("B"):
        cursor.array(ACQUISITION_HEADER_BYTES)


def _bucket(cursor: Cursor) -> None:
    sizes = cursor.unpack("13Q")
    for line_bytes in (sizes[1:4], sizes[5:8]):  # imaging, then reference
        cursor.skip(sum(line_bytes))
        for _ in range(9 * cursor.number()):  # per encoding space, the values of nine counters
            cursor.skip(2 * cursor.number())
    cursor.skip(sum(sizes[11:]))  # waveforms


BODIES: dict[Kind, Callable[[Cursor], object]] = {
    Kind.CONFIG_NAME: lambda cursor: cursor.skip(CONFIG_NAME_BYTES),
    Kind.CONFIG_TEXT: lambda cursor: cursor.text("I"),
    Kind.HEADER: lambda cursor: cursor.text("I"),
    Kind.CLOSE: lambda cursor: None,
    Kind.TEXT: lambda cursor: cursor.text("I"),
    Kind.QUERY: _text_after(16),
    Kind.RESPONSE: _text_after(8),
    Kind.ERROR: Cursor.text,
    Kind.ACQUISITION: _acquisition,
    Kind.DICOM: _dicom,
    Kind.DEPENDENCY_REPLY: Cursor.text,
    Kind.IMAGE: _image,
    Kind.RECON_DATA: recon_buffers,
    Kind.IMAGE_ARRAY: _image_array,
    Kind.WAVEFORM: _waveform,
    Kind.ARRAY: _array,
    Kind.BUCKET: _bucket,
}
